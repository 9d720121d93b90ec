/* The labels of a config's array, for commands that also work while no daemon serves it. */
#pragma once

#include "daemon/host/survey.h"

/* Starts zeroed. */
struct stopped_array {
    struct machine machine;
    struct survey survey;
};

#define SCOPED_STOPPED __attribute__((cleanup(stopped_array_end)))

/* Returns the newest label, which lasts until the end; or NULL. It claims no disk, and writes nothing. */
const struct label_report *stopped_array_read(struct stopped_array *array, const struct config *config,
                                              struct error *error);
void stopped_array_end(struct stopped_array *array);
