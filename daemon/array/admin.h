/* The operator's side of the engine: creating, inspecting and changing an array. Members are numbered
 * as in the layout. Arguments are copied, except where a comment says otherwise. */
#pragma once

#include "daemon/array/array.h"
#include "daemon/array/format/chronicle.h"
#include "daemon/array/format/feature.h"

enum { UUID_BYTES = 16 };

struct zone_shape {
    char code[96];
    enum placement_kind placement;
    uint32_t disks, tolerates;
};

struct reshape_shape {
    uint64_t size;
    uint32_t disks, tolerates, zone_count;
    double annual_loss; /* by the planner's model */
    struct zone_shape zones[ARRAY_MAX_ZONES];
};

/* Offline. Arguments must stay valid until the call is done. */

struct array_creation {
    struct runtime *runtime;
    struct disk_source *source;
    const char *name;
    const struct layout *layout;
    const struct layout_request *zoning; /* if set, it made `layout`, and larger disks get more zones */
    const char *const *paths;            /* one for each member of the layout */
    uint32_t chunk_bytes;                /* a power of two, from 4 KiB to 1 MiB */
    uint64_t file_bytes;                 /* makes missing files of this size; 0 refuses them */
    uint64_t disk_timeout;
    bool force;      /* overwrites signatures and labels, but never a disk in use */
    bool compatible; /* leaves out the features that an upgrade brings, as release 1 did */

    /* Results. */
    uint64_t size, member_bytes, unused_bytes;
    struct reshape_shape shape; /* with no chance of loss */
};

/* Writes to no disk unless all of them are acceptable. */
void array_create(struct array_creation *creation, struct array_call *call);

struct zone_view {
    const struct layout *layout;
    struct bitset members; /* in ascending order, they are the layout's */
    uint64_t size;         /* of the export, that it holds */
    uint32_t tolerates;
    bool leaving, coming; /* in a reshape */
};

struct label_member_report {
    char *path; /* where it was last seen */
    uint8_t uuid[UUID_BYTES];
    uint8_t successor_uuid[UUID_BYTES]; /* zero if no disk is taking over */
    bool in_sync;
};

struct label_report {
    uint32_t format_version;
    struct feature_set features;
    const struct chronicle *history; /* lasts as long as the layout */
    uint8_t array_uuid[UUID_BYTES], member_uuid[UUID_BYTES];
    char name[ARRAY_NAME_MAX + 1];
    char owner[128]; /* who last ran the array */
    int member;      /* -1 if the array no longer lists this disk */
    bool in_sync, clean, is_file;
    uint32_t valid_copies;                 /* of two */
    uint64_t generation, created, updated; /* the last two in Unix time */
    uint64_t size, member_bytes;
    uint64_t disk_bytes, needed_bytes; /* what this disk has, and what a member must have */
    uint64_t lost_blocks;
    char buried_under[DISK_CONTENTS_BYTES]; /* what has taken the first label's place, so that the disk is
                                               left alone; or "" */
    uint32_t chunk_bytes;
    struct label *label;         /* the engine's own */
    const struct layout *layout; /* of the largest zone */
    bool reshaped;
    uint32_t member_count, zone_count;
    struct zone_view zones[ARRAY_MAX_ZONES];
    struct label_member_report *members;
    struct losses spared; /* only says which members distributed spares hold whole */
};

/* As for one layout, and for all the zones together. */
bool label_report_survives(const struct label_report *report, const struct losses *losses);
uint32_t label_report_tolerates(const struct label_report *report, const struct losses *losses,
                                struct bitset *fatal_next);
void label_report_free(struct label_report *report);

struct label_access {
    struct runtime *runtime;
    struct disk_source *source;
    const char *path;
    uint64_t disk_timeout;
    bool probe; /* finds `start` too */

    struct label_report report; /* results of array_examine */
    enum disk_start start;
};

struct hot_spare_needs {
    uint8_t array_uuid[UUID_BYTES];
    uint64_t bytes;
};

struct hot_spare_trial {
    struct runtime *runtime;
    struct disk_source *source;
    const char *path;
    uint64_t disk_timeout;
    struct hot_spare_needs needs;
};

/* Fails as the disk would, if it had to take over now. Writes nothing. */
void array_try_hot_spare(struct hot_spare_trial *trial, struct array_call *call);

/* ENODATA if the disk has no label. */
void array_examine(struct label_access *access, struct array_call *call);
/* Clears both labels. Refuses a disk in use, and one with no trace of a label. */
void array_wipe(struct label_access *access, struct array_call *call);

/* Online, once array_open has succeeded. */

enum array_state { ARRAY_HEALTHY, ARRAY_DEGRADED, ARRAY_REBUILDING, ARRAY_FAILED };
enum member_state { MEMBER_ONLINE, MEMBER_FAILED, MEMBER_MISSING, MEMBER_STALE, MEMBER_REBUILDING };
enum hot_spare_state {
    HOT_SPARE_READY,
    HOT_SPARE_ACTIVE,
    HOT_SPARE_UNCHECKED,
    HOT_SPARE_MISSING,
    HOT_SPARE_UNUSABLE
};
/* Labels store these numbers. */
enum task_kind { TASK_REBUILD, TASK_SCRUB, TASK_BALANCE, TASK_RESHAPE, TASK_KINDS };

const char *array_state_name(enum array_state state);
const char *member_state_name(enum member_state state);
const char *hot_spare_state_name(enum hot_spare_state state);
const char *task_name(enum task_kind kind);

static inline uint64_t task_bit(enum task_kind kind)
{
    return (uint64_t)1 << kind;
}

enum timed_op { TIMED_READ, TIMED_WRITE, TIMED_FLUSH, TIMED_OPS };

/* Operations that have ended, and the sum of the times that they took. */
struct op_times {
    uint64_t count, time;
};

/* Labels store these numbers. */
enum error_kind {
    ERRORS_READ,
    ERRORS_WRITE,
    ERRORS_FLUSH,
    ERRORS_TIMEOUT,
    ERRORS_CHECKSUM,
    ERRORS_REPAIRED,
    ERROR_KINDS
};

struct error_counts {
    uint64_t of[ERROR_KINDS];
};

/* Since the array was opened. */
struct member_counters {
    struct op_times times[TIMED_OPS]; /* without reads that the page cache answered at once */
    uint64_t read_bytes, write_bytes; /* all I/O */
    uint64_t reads, writes, flushes;
    uint64_t block_read_bytes, block_write_bytes, log_write_bytes; /* chunks in place; the log */
    uint64_t read_errors, write_errors, flush_errors, timeouts;
    uint64_t checksum_errors, repaired; /* blocks, table pages and labels */
};

struct member_status {
    const char *path;
    const char *replacing; /* the path of the disk that `path` is taking over from, or NULL */
    const char *successor; /* the path of the new disk of a replacement, even if it is out; or NULL */
    const char *reason;    /* why it is out, or "" */
    const uint8_t *uuid, *replacing_uuid; /* of those two disks */
    uint64_t attached_at;                 /* when it was last opened; 0 while it is out */
    bool rotational;
    enum member_state state;
    bool spared;                           /* its cells are whole in distributed spare space */
    bool fatal_next;                       /* losing it now would make data unavailable */
    bool slow;                             /* reads avoid it */
    bool label_weak;                       /* a label is damaged, and rewriting it did not help */
    uint64_t latency;                      /* of recent reads */
    uint64_t scrub_repaired, scrub_failed; /* in the running or latest scrub */
    struct member_counters counters;
    struct error_counts lifetime; /* since the disk joined, or they were cleared */
    uint32_t pending;             /* operations that are queued or with the disk */
};

struct hot_spare_status {
    const char *path;
    enum hot_spare_state state;
    const char *reason, *remedy; /* "" unless it is missing or unusable */
};

struct task_status {
    bool active;
    bool paused; /* by the operator, or waiting for members or space */
    bool paused_by_operator;
    bool cancelled;       /* the latest one; it may still be coming to a stop */
    uint64_t done, total; /* bytes of the export */
    uint64_t rate;        /* of `done`, a second */
    uint64_t seconds_left;
    uint64_t written_bytes; /* rebuilt, repaired or moved, by the running or latest task */
    const char *error;      /* why the latest one stopped short, or NULL */
};

struct array_counters {
    struct op_times times[TIMED_OPS]; /* zeroing counts as writing */
    uint64_t pending;                 /* of those */
    uint64_t reads, writes, zeroes, flushes, read_bytes, write_bytes, errors;
    uint64_t reconstructed_blocks, hedged_reads, read_ahead_bytes, noted_writes, transactions, checkpoints;
};

struct byte_range {
    uint64_t offset, length;
};

/* The bytes of the cache that are in use. The stage's are reserved from the start. */
struct memory_status {
    uint64_t stage, tables, transactions, read_ahead;
};

/* Points into the engine: use it before returning to the loop, and end with array_status_free. */
struct array_status {
    enum array_state state;
    const char *reason; /* why nothing can be written, or else that blocks are lost, or "" */
    bool no_space, read_only;
    bool settling; /* it has halted, and is assembling itself again */
    const char *name;
    const uint8_t *uuid;
    const struct layout *layout; /* of the largest zone */
    uint32_t zone_count;
    struct zone_view zones[ARRAY_MAX_ZONES];
    uint64_t size, member_bytes;
    struct feature_set features; /* as of the last durable label */
    uint64_t reshapes;           /* begun, ever */
    bool reshaping, label_lags;  /* the second: what is shown may not be durable yet */
    uint64_t unused_bytes;       /* on all members together, that a reshape could use */
    uint32_t chunk_bytes, tolerates;
    uint32_t member_count, free_distributed_spares;
    struct member_status *members;
    uint32_t hot_spare_count;
    struct hot_spare_status *hot_spares;
    struct task_status tasks[TASK_KINDS];
    struct {
        uint64_t repaired, lost, failed; /* blocks; `failed` counts repairs that did not stick */
        uint64_t finished;               /* Unix time, or 0 */
    } scrub;
    const struct byte_range *lost; /* known to give EIO; the list is capped */
    uint32_t lost_count;
    uint64_t lost_blocks; /* in the list */
    struct array_counters counters;
    uint64_t staged_bytes;
    struct memory_status memory;
    bool seeks; /* work is shaped for hard disks */
};

void array_status(struct array *array, struct array_status *status);
void array_status_free(struct array_status *status);

/* Parts of the status, which cost next to nothing even on a large array. `fatal_next` is left false. */
uint32_t array_member_count(const struct array *array);
struct member_status array_member_status(const struct array *array, uint32_t member);
struct array_counters array_counters(const struct array *array);
const struct chronicle *array_history(const struct array *array);
/* Adds an event of the caller's own to the history. */
void array_remember(struct array *array, const char *type, const char *message);

/* Cheap. True while a task is active or about to be, unless the operator has paused it. */
bool array_busy(const struct array *array);

/* Sets `member` to the one that a path names, under any of its names; -1 if none. */
void array_look_up(struct array *array, const char *path, int *member, struct array_call *call);

/* Each is done when the change is durable; the rebuild that may follow runs in the background. A member has
 * two disks while one replaces the other: `disk`, if not NULL, is the path of the one that is meant. */
void array_fail(struct array *array, uint32_t member, const char *disk, struct array_call *call);
void array_online(struct array *array, uint32_t member, const char *disk, struct array_call *call);
/* Gives up the member's replacement. The old disk stays as it is. */
void array_cancel(struct array *array, uint32_t member, struct array_call *call);
/* A missing file is made, of `file_bytes` or, if that is 0, of a size that suits the member. */
void array_replace(struct array *array, uint32_t member, const char *path, uint64_t file_bytes, bool force,
                   struct array_call *call);
/* The same onto a hot spare, for a member that is in sync: the disk must be as blank as any hot spare. */
void array_copy_to_hot_spare(struct array *array, uint32_t member, const char *path, struct array_call *call);
void array_grow(struct array *array, const char *const *paths, uint32_t count, uint64_t file_bytes,
                bool force, struct array_call *call);

/* Resets the lifetime counts: of the member's disks, or of the one that is meant; or of all disks. */
void array_clear(struct array *array, uint32_t member, const char *disk, struct array_call *call);
void array_clear_all(struct array *array, struct array_call *call);
/* Turns on the features that the array lacks. */
void array_upgrade(struct array *array, struct array_call *call);

struct named_domain {
    char *name;
    struct path_list disks;
};

/* With nothing set, it puts all the room on the members to use. */
struct reshape_order {
    char *code; /* NULL keeps the one that there is, or its like */
    enum placement_kind placement;
    uint32_t distributed_spares;
    bool placement_given, spares_given;
    struct path_list add, remove_paths;
    struct bitset remove;
    uint64_t size; /* rounded up to whole chunks; 0 for all that there is room for */
    struct named_domain *domains;
    uint32_t domain_count;
    uint64_t file_bytes; /* as for array_replace */
    bool force, dry_run;
    bool wait; /* the call is done only when the reshape is */
    bool odds; /* works out the chances of loss, which takes a while */

    /* Results. */
    bool joined; /* one was under way already, and the rest is not set */
    bool changes, drains;
    struct reshape_shape before, after;
    uint64_t move_bytes, seconds; /* at most, and about */
};

/* The order must stay valid until the call is done. A refusal has written nothing. */
void array_reshape(struct array *array, struct reshape_order *order, struct array_call *call);
bool array_grows_by_reshaping(const struct array *array); /* array_grow would refuse it */

enum member_change { CHANGE_FAIL, CHANGE_REPLACE, CHANGE_CANCEL };

/* Why a change that is allowed is probably a slip. */
struct doubts {
    uint32_t count;
    struct error list[3];
};

/* Changes nothing. `disk` is as for array_fail, or the path for array_replace. `doubts` must stay valid. */
void array_review(struct array *array, enum member_change change, uint32_t member, const char *disk,
                  struct doubts *doubts, struct array_call *call);

/* These start the task, or join the one that is under way, and resume it if it is paused. */
void array_scrub(struct array *array, struct array_call *call);
void array_balance(struct array *array, struct array_call *call);

/* TASK_KINDS stands for all that are under way. A pause lasts until it is resumed or the task has nothing
 * left to do. Known damage is repaired even while the scrub is paused. */
void array_pause(struct array *array, enum task_kind kind, struct array_call *call);
void array_resume(struct array *array, enum task_kind kind, struct array_call *call);
/* The task ends at the next point where the array can stay. A rebuild has none, but see array_cancel. */
void array_cancel_task(struct array *array, enum task_kind kind, struct array_call *call);

/* What a balance would do now. The loads have an element for each member. Returns the bytes to move. */
uint64_t array_balance_preview(struct array *array, double *load_before, double *load_after);

struct block_address {
    const struct layout *layout; /* of its zone; valid until the loop is returned to */
    uint64_t row;                /* counted across the zones */

    uint32_t cell;
    uint32_t offset_in_chunk;
};

struct member_address {
    uint32_t member;
    uint64_t offset;       /* of the byte */
    uint64_t table_offset; /* of the table page that holds its checksum */
};

/* Which cell holds a byte of the export; and where that byte of any cell of the row is. */
struct block_address array_locate(const struct array *array, uint64_t offset);
struct member_address array_place(const struct array *array, struct block_address address);
