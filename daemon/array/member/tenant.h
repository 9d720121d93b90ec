/* A tenant is a disk that the label lists for a member, whether it is there or not. */
#pragma once

#include "daemon/array/drive/batch.h"
#include "daemon/array/format/label.h"

/* presence.c's: how it has come and gone. */
struct attendance {
    bool was_attached;
    bool left_full;      /* it was dropped for lack of space, and has not caught up since */
    uint64_t ran_out_in; /* the count of transactions, plus one, when it last found no space */
    char reason[160];
    char identity[DISK_IDENTITY_BYTES]; /* of the drive that it had last */
    uint32_t faults;
    uint64_t out_since, retry_at, attached_at;
};

/* log.c's: the positions that are written, applied and checkpointed. */
struct log_ring {
    uint64_t head, retired, reusable;
};

/* note_ring.c's. The ring is used a half at a time. */
struct note_ring {
    uint64_t head;     /* a block */
    uint32_t half;     /* the one that is being filled */
    uint64_t until[2]; /* the notes in each half are numbered below this */
};

/* lease.c's. */
struct tenant_lease {
    uint64_t until;
    uint64_t unclaimed_at;            /* when its labels last showed that nobody had taken over */
    uint64_t stale_beat, stale_since; /* of another's record that it came back with */
    uint32_t failed_renewals;
    bool renewing;
};

/* sore.c's: the latest runs of blocks. */
struct sore_runs {
    struct {
        uint64_t first;
        uint32_t count;
        struct bitset left; /* of its blocks, those not yet taken */
    } runs[16];
    uint32_t next, used;
};

/* The rebuild moves these on; to the rest they say where the tenant is up to date. */
struct catching_up {
    uint64_t cursor;        /* ahead of the record's */
    bool in_window;         /* the rebuild's current step serves it */
    struct batch writeback; /* a flush that nobody waits for */
    uint32_t unflushed_blocks;
};

/* The structure lasts as long as the array is open, and may stand for one disk after another. */
struct tenant {
    struct array *array;
    uint16_t id;
    struct tenant_record record; /* what the next label will say */
    struct drive *drive;         /* NULL while it is absent */
    uint32_t epoch;              /* changes when the drive or its tables do */
    uint64_t seed;
    bool counted;  /* current in the last durable label */
    bool retiring; /* replaced, but still counted, until the label that says so has reached it too */
    struct overlay *overlay; /* blocks to be read from the log, while nothing may be written */
    struct member_counters counters;
    struct catching_up rebuild;

    /* Each of these is private to one source. */
    struct attendance attendance;
    struct log_ring log;
    struct note_ring notes;
    struct tenant_lease lease;
    struct sore_runs sore;
    struct list dirty[TABLE_MAX_LEVELS];   /* table.c */
    uint32_t preloaded_epoch;              /* preload.c */
    bool sounding;                         /* sounding.c */
    uint32_t recent_reads;                 /* latency.c */
    struct error_counts errors_cleared;    /* errors.c */
    uint32_t next_label_end;               /* labels.c */
    uint64_t scrub_repaired, scrub_failed; /* scrub.c */
};

/* Fibers at once, where each tenant gets one. */
enum { TENANT_CREW = 256 };

static inline bool tenant_takes_part(const struct tenant *tenant)
{
    return tenant->drive && tenant->record.sync != SYNC_OUT;
}

static inline bool tenant_current(const struct tenant *tenant)
{
    return tenant->drive && tenant->record.sync == SYNC_CURRENT;
}

static inline bool tenant_rebuilding(const struct tenant *tenant)
{
    return tenant->drive && tenant->record.sync == SYNC_REBUILDING;
}
