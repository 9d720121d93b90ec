/* One line of the control protocol, parsed and checked. Pure: it touches neither sockets nor the array.
 * docs/control.md describes the protocol. */
#pragma once

#include "daemon/array/admin.h"
#include "io/fault.h"

enum { CONTROL_MAX_LINE = 256 << 10 };

enum control_command {
    CONTROL_PING,
    CONTROL_STATUS,
    CONTROL_EVENTS,
    CONTROL_LOCATE,
    CONTROL_WAIT,
    CONTROL_FAIL,
    CONTROL_ONLINE,
    CONTROL_REPLACE,
    CONTROL_CANCEL,
    CONTROL_GROW,
    CONTROL_RESHAPE,
    CONTROL_SCRUB,
    CONTROL_BALANCE,
    CONTROL_INJECT,
    CONTROL_UPGRADE,
    CONTROL_PAUSE,
    CONTROL_RESUME,
    CONTROL_CLEAR,
    CONTROL_HISTORY,
    CONTROL_IOSTAT,
    CONTROL_ALERT,
    CONTROL_COMMANDS
};

static const struct fault control_default_fault = {.probability = 1, .seed = 1, .delay = 100 * MILLISECOND};

struct control_request {
    enum control_command command;
    char *disk_path; /* NULL if the disk is given by its index */
    uint64_t disk_index;
    bool has_disk;
    enum task_kind task;    /* TASK_KINDS if none is named */
    struct path_list paths; /* absolute, or URIs; one for `replace`, at least one for `grow` */
    bool force, dry_run;
    uint64_t offset;
    uint64_t timeout; /* UINT64_MAX for none */
    struct fault fault;
    struct reshape_order order; /* but for `force`, `dry_run` and the disks to add, which are `paths` */
};

/* Whatever the outcome, end with control_request_free. */
int control_request_parse(const char *bytes, size_t length, struct control_request *request,
                          struct error *error);
void control_request_free(struct control_request *request);

enum task_kind task_named(const char *name); /* TASK_KINDS if there is none */
const char *task_names(void);                /* "rebuild, scrub or balance" */
