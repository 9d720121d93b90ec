/* The daemon's sockets: those that systemd passed, and those that the config adds. */
#pragma once

#include "daemon/config/config.h"

/* Starts zeroed. */
struct listeners {
    int control;
    bool owns_control; /* we bound it, and so remove it */
    int *inherited;    /* for NBD */
    size_t inherited_count;
    struct path_list addresses; /* for NBD: the config's, less those that a passed socket covers */
};

/* Makes the folders, and listens on the control socket, which keeps out a second daemon of this config.
 * Call it before threads. Whatever the outcome, end with listeners_close. */
int listeners_open(struct listeners *listeners, const struct config *config, struct error *error);
void listeners_close(struct listeners *listeners, const struct config *config);

struct nbd_options listeners_nbd_options(const struct listeners *listeners, const struct config *config);
