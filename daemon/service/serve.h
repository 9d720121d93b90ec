/* The way into this folder: one call that runs the daemon from start to stop. */
#pragma once

#include "daemon/config/config.h"

struct serve_options {
    bool read_only, write_through, force;
    uint64_t wait_for_disks; /* nanoseconds */
    const char *run;         /* a shell command whose end stops the daemon; or NULL */
    /* If set, nothing is served: the array is opened for this one call, and gives up on no absent member. */
    void (*errand)(struct array *array, struct array_call *call);
};

/* Returns the process's exit status, having logged any failure; or, with `error` set, a negative errno if the
 * daemon could not begin. A reload changes `config`. */
int serve_array(struct config *config, const struct serve_options *options, struct error *error);
