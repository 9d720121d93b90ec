/* An open disk with a queue, deadlines and counters. Every I/O ends for its caller within the deadline,
 * even if the disk never answers: the drive then lingers, with its buffers, until the disk does. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/array/drive/seeks.h"
#include "io/arena.h"
#include "io/fiber.h"

enum drive_fault {
    DRIVE_GONE,
    DRIVE_HUNG,
    DRIVE_WRITE_FAILED,
    DRIVE_FLUSH_FAILED,
    DRIVE_UNREADABLE,
    DRIVE_FULL
};

/* What an I/O is for, which decides its counter and whether it may jump the queue. */
enum io_purpose { IO_METADATA, IO_BLOCKS, IO_CLIENT_READ, IO_LOG, IO_OWNER, IO_STREAM, IO_STREAM_LEAVES };

struct drive;

struct drive_hooks {
    void (*fault)(struct drive *drive, enum drive_fault fault); /* must close the drive */
    void (*no_space)(struct drive *drive);
    bool (*may_write)(struct drive *drive); /* if not, writes wait for drive_resume */
    bool (*patient)(struct drive *drive);   /* whether an overdue drive gets more time */
    /* A read of blocks that nobody waits for has failed; or one is about to cost the drive its place. */
    void (*unheard_error)(struct drive *drive, uint64_t offset, uint64_t length, bool slow);
};

/* precedence.c's. */
struct precedence {
    uint64_t bulk_done, stream_bytes;
    bool streams_yield, blocks_yield, stream_disordered;
};

/* What the drives of one array share. */
struct drive_set {
    struct scheduler *scheduler;
    struct disk_source *source;
    uint64_t timeout;
    struct list lingering;
    volatile int64_t *unanswered; /* optional; in memory that outlives the process */
};

struct drive {
    struct drive_set *set;
    struct disk *disk;
    char *path;
    char identity[DISK_IDENTITY_BYTES];
    const struct drive_hooks *hooks; /* without them a fault just fails all I/O from then on */
    void *owner;
    struct member_counters *counters, own_counters;

    struct list active, queued, link;
    uint32_t active_count, queued_count;
    uint32_t dequeued;  /* active ones that have waited */
    struct arena *kept; /* for its I/O, while it lingers */
    struct timer deadline;
    uint64_t deadline_due, excused_until;
    bool broken, closed, flushing;
    const struct io *retry; /* the one under way, or next */
    uint32_t holds;
    uint64_t writes_done, writes_flushed;
    struct precedence precedence;

    struct seeks seeks;
    uint64_t latency, slow_until;
    uint32_t lagging;                   /* reads that were given up on and have not come back */
    uint32_t peek_pause, peeks_to_skip; /* after a miss */
};

struct io {
    struct disk_io request;
    struct drive *drive;
    struct list link;
    struct arena *memory;
    enum io_purpose purpose;
    uint64_t started, covers, bulk_done; /* the last two are the drive's counts, as it started */
    uint8_t attempts;
    bool dequeued, lagging, retry;
    /* Once. Unless `settled`, the disk may still use the buffers. */
    void (*finish)(void *context, int result, bool settled);
    void *context;
    struct iovec segments[];
};

void drive_set_init(struct drive_set *set, struct scheduler *scheduler, struct disk_source *source,
                    uint64_t timeout);
void drive_set_end(struct drive_set *set);
/* For memory that I/O may use without holding it, and of which there is one lot at a time. */
void drive_set_keep(struct drive_set *set, struct arena *memory);
/* Whether old I/O to this disk is still out, so that it must not be opened again. */
bool drive_set_lingers(const struct drive_set *set, const char *identity);

/* Waits. The caller fills in the opening's path, access and wishes. NULL on failure. */
struct drive *drive_open(struct drive_set *set, struct disk_opening *opening);
void drive_close(struct drive *drive); /* fails what is pending; NULL is ignored */
/* A drive may be closed whenever a fiber waits. One that is held stays valid, and fails all I/O. */
struct drive *drive_hold(struct drive *drive);
void drive_release(struct drive *drive);
/* From now on the hooks hear of its faults, and it counts in `counters`, which gain its traffic so far. */
void drive_hand_over(struct drive *drive, void *owner, const struct drive_hooks *hooks,
                     struct member_counters *counters);
void add_traffic(struct member_counters *to, const struct member_counters *from); /* but not the errors */
void drive_count_read(const struct drive *drive, enum io_purpose purpose, uint64_t length);
void drive_report_fault(struct drive *drive, enum drive_fault fault);
void drive_resume(struct drive *drive);
void drive_cancel_queued(struct drive *drive);
bool drive_overdue(const struct drive *drive, uint64_t age);
bool drive_slow(const struct drive *drive);
uint64_t drive_latency(const struct drive *drive); /* of recent reads */
bool drive_seeks(const struct drive *drive);
uint64_t drive_seek_time(const struct drive *drive);
uint64_t drive_silence(const struct drive *drive); /* for how long it has owed an answer and given none */
bool drive_wrote_within(const struct drive *drive, uint64_t time); /* so it may be emptying its cache */
uint32_t drive_backlog(const struct drive *drive);
const char *drive_fault_text(enum drive_fault fault);

struct io *drive_start_read(struct drive *drive, enum io_purpose purpose, struct arena *memory,
                            uint64_t offset, uint8_t *data, size_t length, void (*finish)(void *, int, bool),
                            void *context);
/* Reads one block after an error. The kernel merges neighbouring requests, which then fail together, so this
 * one is kept apart from them. */
struct io *drive_start_retry(struct drive *drive, enum io_purpose purpose, struct arena *memory,
                             uint64_t offset, uint8_t *data, void (*finish)(void *, int, bool),
                             void *context);
/* Whether the disk has taken so long that it must have tried all it can. Asking again would stall it again.
 */
bool io_was_slow(const struct io *io);
/* Gives up on a lagging read: `finish` will not be called, and the drive counts as slow. */
void drive_forsake(struct io *io);

/* For batch.c. The caller fills in the request, and `finish`. */
struct io *drive_new_io(struct drive *drive, enum disk_op op, enum io_purpose purpose, struct arena *memory,
                        uint32_t segment_count);
void drive_submit(struct drive *drive, struct io *io);
