/* The engine: opening, closing and client requests. admin.h has the operator's side.
 * Everything runs on the runtime's thread. No callback runs inside the call that arranged it. */
#pragma once

#include "common/log.h"
#include "common/path_list.h"
#include "io/disk.h"
#include "io/runtime.h"
#include "layout/layout.h"

enum {
    ARRAY_FORMAT_VERSION = 1,
    ARRAY_NAME_MAX = 64,
    ARRAY_MAX_READ = 32 << 20,
    ARRAY_MAX_WRITE = 1 << 20, /* longer writes come in parts, so a stalled client holds little */
    ARRAY_MAX_EXTENTS = 256,
    ARRAY_MAX_ZONES = 12,
};

#define ARRAY_MIN_CACHE (8 * MIB)
#define ARRAY_MIN_MEMBER (8 * MIB)

struct array;

/* An operation that takes time. The caller keeps this alive until `done`; error.errnum is 0 on success. */
struct array_call {
    struct error error;
    void (*done)(struct array_call *call);
};

struct array_event {
    const char *type; /* such as "member-failed"; docs/monitoring.md lists them */
    enum log_level level;
    int member;       /* -1 if it concerns none */
    const char *path; /* or NULL */
    const char *message;
};

/* What may change while the array runs. */
struct array_tunables {
    uint64_t disk_timeout;
    uint64_t spare_delay;   /* how long a member that dropped out has to return before a spare takes over */
    uint64_t rebuild_limit; /* bytes a second; 0 for no cap */
};

/* What the disks are to those that their label was written to. */
enum array_standing {
    STANDING_ORIGINAL,  /* the same, perhaps under other names */
    STANDING_UNCERTAIN, /* others, it seems, but the first ones are not to be found */
    STANDING_COPY,
};

/* Which stage holds the last writes is known only once the labels are. Each run of an array has a token. */
struct stage_review {
    uint8_t uuid[16]; /* the array's */
    enum array_standing standing;
    uint64_t token;         /* of the last run */
    const uint64_t *outrun; /* earlier ones, whose stages can be of no more use to anybody */
    size_t outrun_count;

    void *stage; /* the answer: another to take the place of the one given, or NULL */
    size_t stage_bytes;
};

struct array_options {
    struct runtime *runtime;
    struct disk_source *source;
    const char *name;
    const char *owner; /* names this process to others: "host (pid 12)" */
    struct array_tunables tunables;

    /* Where to look for members, and the hot spares. Asked again while members are missing. Always
     * called in a fiber, and may wait. */
    struct path_list (*disks)(void *context);
    struct path_list (*hot_spares)(void *context);
    void (*event)(void *context, const struct array_event *event); /* the engine also logs it */
    /* Optional. Sees the labels before anything is written; an error refuses the array. */
    int (*accept)(void *context, const struct layout *layout, uint32_t chunk_bytes, bool reshaped,
                  struct error *error);
    /* Optional. Called before the stage is used; an error refuses the array. The stage that results is
     * carried on if it is of the last run, and emptied if not. */
    int (*review_stage)(void *context, struct stage_review *review, struct error *error);
    void *context;

    /* Memory that outlives the process but not the boot, held by this process alone, aligned to 4,096.
     * Zeroes make an empty stage. A stage that holds writes must be given back at its old size.
     * A read-only array is given a private copy. */
    void *stage;
    size_t stage_bytes;   /* array_stage_bytes(cache_bytes) for a new one */
    bool stage_is_copy;   /* so holding it does not show that the process which filled it has ended */
    uint64_t cache_bytes; /* bounds the stage, the tables and the transactions together */

    uint64_t wait_for_disks;
    bool read_only;     /* writes nothing to any member */
    bool force;         /* starts without a majority */
    bool write_through; /* every write is answered as if it had FUA, for the stage may be left behind */
    bool shared;        /* other hosts can reach the members, even those that look local */
};

/* The cache that suits these disks, on a machine with this much memory. Files take the least. */
uint64_t array_default_cache(uint32_t members, uint64_t member_bytes, uint64_t machine_bytes);
size_t array_stage_bytes(uint64_t cache_bytes);
/* These only read the stage. */
bool array_stage_holds_writes(const void *stage, size_t bytes);
bool array_stage_is_of_run(const void *stage, uint64_t token);

/* Finds the members, recovers and starts. The options' strings must outlive the array. An array beyond
 * recovery opens, in the failed state. Whatever the outcome, end with array_close. */
struct array *array_open(const struct array_options *options, struct array_call *call);

/* Drains the stage, closes the members and frees the array; may be called while it is still opening.
 * Every request must have been released. On success the stage is empty and may be removed; -EAGAIN
 * means that it still holds writes. A hung member's memory is freed when its I/O ends. */
void array_close(struct array *array, struct array_call *call);

uint64_t array_size(const struct array *array); /* a multiple of 4,096; shrinks only by a reshape */
void array_tune(struct array *array, const struct array_tunables *tunables);

enum array_op {
    ARRAY_READ,
    ARRAY_WRITE,
    ARRAY_ZERO, /* also serves for trim: always fast, always reads back as zeroes */
    ARRAY_FLUSH,
    ARRAY_CACHE,   /* loads the range's checksum tables */
    ARRAY_EXTENTS, /* describes a prefix of the range, of at least one byte */
};

struct array_extent {
    uint64_t length;
    bool zero;
};

/* Starts zeroed. But for a flush the range is not empty, and past the end it is an error; any alignment will
 * do. Overlapping writes take effect in the order in which they were submitted. */
struct array_request {
    enum array_op op;
    bool fua;
    bool unmap; /* lets ARRAY_ZERO give the space back to what is under the members */
    uint64_t offset, length;
    void (*done)(struct array_request *request);

    int result;    /* 0, -EIO, -ENOSPC or -EPERM */
    uint8_t *data; /* the engine's memory, until release: what was read, or where to put a payload */
    const struct array_extent *extents;
    uint32_t extent_count;

    struct request_state *state; /* the engine's own */
};

/* A write first takes room in the stage. True: `data` is set, or `result` is an error. False: the stage
 * is full, and `done` will be called when one of those is so. Then fill `data` and submit. */
bool array_reserve(struct array *array, struct array_request *request);

void array_submit(struct array *array, struct array_request *request);

/* Ends every request: after its `done`, or in place of submitting a reserved or waiting write. */
void array_release(struct array *array, struct array_request *request);
