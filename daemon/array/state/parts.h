/* What every part of the engine may use, and where each finds its own state. docs/architecture.md explains
 * how the parts work together.
 *
 * Three rules hold everywhere:
 * - Whenever a fiber waits, any tenant may drop out and the array may halt. Nobody handles a failed write:
 *   the drive has by then dropped its tenant or halted the array, so callers check those two things.
 * - A halted array never continues from memory. It is assembled again from the members, as after a crash.
 * - Work that uses the label or the tables across a wait is an activity; assembly and growth wait for all
 *   activities to end. */
#pragma once

#include "daemon/array/drive/drive.h"
#include "daemon/array/format/label.h"
#include "daemon/array/state/stage.h"

/* The few things that a room must tell those built on it. Each is called at once, and must not wait. */
struct observer {
    void (*halted)(struct array *array);
    void (*resumed)(struct array *array); /* after a pause */
    void (*dropped)(struct array *array); /* a tenant is out */
    void (*tables_crowded)(struct array *array);
    void (*page_loaded)(struct array *array);
    void (*committed)(struct array *array, bool data_lost);
    void (*stage_relieved)(struct array *array);
    bool (*waiting_for_stage)(const struct array *array);
};

struct array {
    struct array_options options;
    struct scheduler scheduler;
    struct drive_set drives;
    struct signal changed; /* for everything that is waited for seldom */
    const struct observer *observer;

    struct label *label; /* what the next one will say, but for the tenants */
    uint64_t seed;
    uint64_t size; /* as of the last durable label */
    struct stage stage;
    struct stage *noted; /* what notes hold, while they cannot be written in place. It lies under the stage */
    struct array_counters counters;

    /* Each is defined in the source of that name, and seen nowhere else. */
    struct life *life;
    struct halt *halt;
    struct activity *activity;
    struct ticks *ticks;
    struct durable *durable;
    struct stamps *stamps;
    struct heat *heat;
    struct event *event;
    struct memory *memory;

    struct roster *roster;
    struct spare *spare;
    struct health *health;
    struct latency *latency;
    struct table *table;
    struct preload *preload;
    struct unknown *unknown;
    struct lease *lease;
    struct lookout *lookout;

    struct pipeline *pipeline;
    struct labels *labels;
    struct checkpoint *checkpoint;
    struct dispatch *dispatch;
    struct notes *notes;
    struct lock *lock;
    struct watch *watch;
    struct shadowing *shadowing;

    struct request *request;
    struct read_quick *read_quick;
    struct read_careful *read_careful;
    struct read_ahead *read_ahead;
    struct extents *extents;

    struct task *task;
    struct scrub *scrub;
    struct merge *merge;
    struct reshape *reshape;

    struct search *search;
    struct whereabouts *whereabouts;
    struct engage *engage;
    struct standby *standby;
    struct patrol *patrol;
    struct supervisor *supervisor;

    struct list parts;
};

static inline uint64_t array_now(const struct array *array)
{
    return scheduler_now(&array->scheduler);
}

static inline uint32_t region_of(const struct array *array, uint64_t stripe)
{
    return label_region(array->label, stripe);
}

static inline const struct coding *coding_of(const struct array *array, uint64_t stripe)
{
    return &zone_of(array->label, stripe)->coding;
}

/* For estimates that must suit the whole array: the zone that is on every member, or was. */
static inline const struct zone *first_zone(const struct array *array)
{
    return array->label->zones;
}

void array_random(const struct array *array, void *bytes, size_t length);

/* Zeroed memory for a part's state, which lasts until parts_free. */
void *state_new(struct array *array, size_t bytes);
void parts_free(struct array *array);
