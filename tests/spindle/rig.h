/* An array on a shelf of modelled disks, and its operator. Each call runs the clock until it is done, and any
 * failure ends the process. */
#pragma once

#include "daemon/array/admin.h"
#include "tests/spindle/shelf.h"

struct rig_options {
    struct shelf_options shelf;
    const struct layout *layout;
    uint64_t chunk_bytes;
    uint64_t cache_bytes; /* 0 for the default */
};

enum { RIG_NEW_DISKS = 2 }; /* on the shelf after the members, for replacements */

struct rig {
    const struct rig_options *options;
    struct shelf *shelf;
    struct array *array; /* while it is open */
    uint64_t size;

    uint32_t disks_used; /* the rest is the rig's own */
    uint32_t member_0;
    void *stage;
    size_t stage_bytes;
};

void rig_create(struct rig *rig, const struct rig_options *options);
void rig_destroy(struct rig *rig);
void rig_open(struct rig *rig);
void rig_close(struct rig *rig);

/* These act on member 0. */
void rig_fail(struct rig *rig);
void rig_online(struct rig *rig);
void rig_replace(struct rig *rig);

void rig_scrub(struct rig *rig);
void rig_await_tasks(struct rig *rig);
void rig_await_disks(struct rig *rig);
void rig_step(void); /* one event */
