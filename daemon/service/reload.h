/* Reading the config again, on a thread, since its filesystem may hang. */
#pragma once

#include "daemon/config/config.h"
#include "io/loop.h"

/* Starts zeroed but for the first two fields. */
struct reload {
    struct loop *loop;
    /* Once for each reload_start. `fresh` is borrowed, and NULL if there is an error. */
    void (*done)(struct reload *reload, struct config *fresh, const struct error *error);
    struct reading *reading; /* until its thread returns */
    struct timer timeout;
};

static inline bool reload_running(const struct reload *reload)
{
    return reload->timeout.armed;
}

void reload_start(struct reload *reload, const struct config *config); /* not while one is running */
void reload_end(struct reload *reload);                                /* `done` is not called */
