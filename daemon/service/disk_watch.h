/* Keeps a dossier on each member and hot spare, and has a failing disk copied to a hot spare. Whatever can
 * block is done off the loop, and nothing waits for it. */
#pragma once

#include "daemon/config/config.h"
#include "daemon/control/json.h"
#include "io/loop.h"

struct disk_watch;

struct disk_watch_options {
    struct loop *loop;
    const struct config *config; /* consulted each time, so it may be reloaded */
    void (*event)(void *context, const struct array_event *event);
    void *context;
};

/* Before any disk is opened. Free it after the array has closed. */
struct disk_watch *disk_watch_new(const struct disk_watch_options *options);
void disk_watch_free(struct disk_watch *watch);

void disk_watch_start(struct disk_watch *watch, struct array *array);
void disk_watch_stop(struct disk_watch *watch);

void disk_watch_outdate(struct disk_watch *watch); /* the members may have changed */
void disk_watch_refresh(struct disk_watch *watch); /* asks every disk again, soon */
void disk_watch_collect(struct disk_watch *watch); /* after SIGCHLD */

/* Adds to the disks and hot spares of a status. */
void disk_watch_describe(struct disk_watch *watch, struct json_object *status);
