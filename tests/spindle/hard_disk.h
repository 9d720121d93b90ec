/* The timing of a hard disk; it stores nothing. The caller supplies the time, so that the same model runs on
 * the simulator's clock and on the real one. docs/performance.md describes it. */
#pragma once

#include "common/list.h"

#define HARD_DISK_IDLE UINT64_MAX

struct hard_disk_traits {
    uint64_t capacity_bytes, rpm, bytes_per_second;
    uint64_t settle_time,
        stroke_time; /* a seek takes the first, and the second times the root of its share */
    uint64_t queue_depth;
    uint64_t cache_bytes, cache_runs; /* for writes */
    uint64_t read_ahead_bytes;
};

extern const struct hard_disk_traits usual_hard_disk;

enum command_kind { COMMAND_READ, COMMAND_WRITE, COMMAND_WRITE_THROUGH, COMMAND_FLUSH };

struct command {
    enum command_kind kind;
    uint64_t offset, length;
    void (*done)(struct command *command); /* may run inside submit, and must not call the model */

    struct list link; /* the rest is the model's own */
    uint64_t arrived, epoch;
};

struct hard_disk_counts {
    uint64_t seeks; /* accesses that had to wait for the arm, or for most of a turn of the platter */
    uint64_t flushes, read_bytes, write_bytes, busy_time;
};

struct hard_disk;

struct hard_disk *hard_disk_new(const struct hard_disk_traits *traits);
void hard_disk_free(struct hard_disk *disk); /* it must be idle */

/* Time never goes back. After either, call hard_disk_advance again at hard_disk_next_event. */
void hard_disk_submit(struct hard_disk *disk, struct command *command, uint64_t now);
void hard_disk_advance(struct hard_disk *disk, uint64_t now);
uint64_t hard_disk_next_event(const struct hard_disk *disk); /* or HARD_DISK_IDLE */

struct hard_disk_counts hard_disk_take_counts(struct hard_disk *disk); /* since they were last taken */
uint64_t hard_disk_mean_access(const struct hard_disk_traits *traits); /* to a random place, unqueued */
