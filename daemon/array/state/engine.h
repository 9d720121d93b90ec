/* The engine's shared state. docs/architecture.md explains how the parts work together.
 *
 * Three rules hold everywhere:
 * - Whenever a fiber waits, any tenant may drop out and the array may halt. Nobody handles a failed write:
 *   the drive has by then dropped its tenant or halted the array, so callers check those two things.
 * - A halted array never continues from memory. It is assembled again from the members, as after a crash.
 * - Work that uses the label or the tables across a wait is an activity; assembly and growth wait for all
 *   activities to end. */
#pragma once

#include "daemon/array/drive/label_io.h"
#include "daemon/array/state/stage.h"

/* Why nothing may be written. */
enum halt { HALT_NONE, HALT_READ_ONLY, HALT_NO_SPACE, HALT_FAILED, HALT_FENCED };

/* A disk that the label lists. The structure lasts as long as the array is open. */
struct tenant {
    struct array *array;
    uint16_t id;
    struct tenant_record record; /* what the next label will say */
    struct drive *drive;         /* NULL while it is absent */
    uint32_t epoch;              /* changes when the drive or its tables do */
    uint64_t seed;
    uint64_t cursor;        /* the rebuild's, ahead of the record's */
    struct batch writeback; /* the rebuild's flush, which nobody waits for */
    uint32_t unflushed_blocks;
    bool in_window; /* the rebuild's current step serves it */
    bool counted;   /* current in the last durable label */
    bool retiring;  /* replaced, but still counted, until the label that says so has reached it too */
    uint32_t next_label_end;

    uint64_t log_head, log_retired, log_reusable; /* positions: written, applied, checkpointed */
    struct overlay *overlay; /* blocks to be read from the log, while nothing may be written */
    struct list dirty[TABLE_MAX_LEVELS];

    uint64_t lease_until;
    uint64_t unclaimed_at; /* when its labels last showed that nobody had taken over */
    uint32_t failed_renewals;
    bool renewing, testing;
    uint32_t recent_reads;

    bool was_attached;
    char reason[160];
    uint32_t faults;
    uint64_t out_since, retry_at, attached_at;
    struct member_counters counters;
    uint64_t scrub_repaired, scrub_failed;
};

enum { NO_SPARE = -1 };

struct member {
    struct tenant *own, *successor;
    int spare; /* the distributed spare that stands in for it */
};

struct tables {
    struct list *buckets, unused; /* `unused` holds clean, unpinned pages, the least recent first */
    uint32_t bucket_mask, count, dirty, capacity;
};

struct task {
    bool running; /* its fiber exists */
    bool active;
    uint64_t started, start_cursor, cursor, written_bytes;
    uint64_t step; /* stripes to lock next time */
    const char *error;
};

struct array {
    struct array_options options;
    struct scheduler scheduler;
    struct drive_set drives;
    struct signal changed; /* for everything that is waited for seldom */
    struct signal attention, checkpoint_due, stopping;
    struct array_call *open_call, *close_call;
    bool opened, closing, stopped;

    struct label *label;
    const struct code *code;
    struct plan_cache *plans;
    struct bitset check_cells;
    uint32_t most_dependents, cells_per_member;
    uint64_t seed, clock;
    uint64_t size; /* as of the last durable label */
    bool has_copies;
    struct tenant *tenants[MAX_TENANTS];
    uint32_t tenant_count;
    struct member members[LAYOUT_MAX_MEMBERS];
    uint64_t spare_cursor[LAYOUT_MAX_SPARES];
    bool spare_in_window[LAYOUT_MAX_SPARES];
    uint64_t spare_filled_by[LAYOUT_MAX_SPARES]; /* the first label generation to say that it is filled */

    enum halt halt;
    char halt_reason[256];
    bool failed;                            /* the members at hand do not suffice */
    bool no_space;                          /* stays set until a transaction has committed again */
    bool reassemble, assembling, disturbed; /* the last: a tenant dropped out during assembly */
    uint32_t paused, activities;
    struct mutex membership_lock; /* assembly takes it too, so its holder needs no activity */

    struct mutex label_lock, checkpoint_lock;
    uint64_t label_wanted, label_written; /* counts of changes that must be durable before the next commit */
    struct label_image durable_label;
    uint64_t durable_stamps[MAX_REGIONS];
    uint64_t checkpoints_begun, checkpoints_ended, checkpoint_time, logged_blocks;
    bool checkpoint_wanted, unsaved;

    struct tables tables;
    struct stage stage;
    bool stage_outdated; /* left alone until we take the array over */
    bool region_staged[MAX_REGIONS];
    struct list transactions, range_locks;
    uint64_t sequence; /* of the last transaction that began to log */
    struct timer dispatch;
    bool dispatch_soon, write_lost;
    uint64_t drain_order; /* staged writes up to this one are wanted durable now */

    struct list reservations, admissions, flushes, finished;
    struct timer finish, hedge, match;
    struct list quick_reads, unmatched_reads, careful_reads, readers;
    uint64_t careful_bytes, typical_latency, last_request;

    struct list probes, candidates, reported;
    struct error refusal; /* why a disk that is ours could not be used */
    uint64_t next_search, next_assembly, assembly_backoff, next_spare, candidates_since;
    enum array_state announced;
    bool leased; /* members are shared, so writing needs the owner record renewed */
    uint64_t owner_base, owner_beat, sole_owner_until;

    struct task tasks[TASK_KINDS];
    uint64_t metadata_cursor; /* the scrub's, in directories */
    bool heal_turn;
    float *read_heat, *write_heat;
    uint64_t heat_time;
    struct array_counters counters;
};

static inline uint64_t array_now(const struct array *array)
{
    return scheduler_now(&array->scheduler);
}

static inline uint32_t region_of(const struct array *array, uint64_t stripe)
{
    return (uint32_t)(stripe / array->label->stripes_per_region);
}

static inline bool tenant_takes_part(const struct tenant *tenant)
{
    return tenant->drive && tenant->record.sync != SYNC_OUT;
}

static inline bool tenant_current(const struct tenant *tenant)
{
    return tenant->drive && tenant->record.sync == SYNC_CURRENT;
}

/* No durable label says so yet, so the operator must not count on it. */
static inline bool tenant_becoming_current(const struct tenant *tenant)
{
    return tenant_current(tenant) && !tenant->counted && !tenant->array->halt;
}

/* Fibers at once, where each tenant gets one. */
enum { TENANT_CREW = 256 };

/* array.c */
void array_event(struct array *array, const char *type, enum log_level level, const struct tenant *tenant,
                 const char *format, ...) PRINTF_LIKE(5, 6);
void array_halt(struct array *array, enum halt halt, const char *format, ...) PRINTF_LIKE(3, 4);
int array_write_error(const struct array *array); /* what a client that writes now is told */
int array_refuse_if_halted(const struct array *array, struct error *error);
void array_note_no_space(struct array *array, bool no_space);
enum array_state array_state(const struct array *array);
void array_announce(struct array *array); /* reports a change of state */
void array_random(const struct array *array, void *bytes, size_t length);
void activity_end(struct array *array);
void array_unpause(struct array *array);
/* These wait. */
void activity_begin(struct array *array);
void array_pause(struct array *array);
void array_sleep(struct array *array, uint64_t time); /* cut short by closing */
