/* Fault injection: a disk source that wraps another. Faults belong to a disk's identity, so they last
 * when it is closed and opened again. */
#pragma once

#include "io/disk.h"
#include "io/runtime.h"

enum fault_kind {
    FAULT_READ_ERROR, /* with a range, a write heals the blocks that it covers, as on a real disk */
    FAULT_WRITE_ERROR,
    FAULT_FLUSH_ERROR,
    FAULT_CORRUPT, /* damages what is stored in the range, at once */
    FAULT_LOST_WRITE,
    FAULT_TORN_WRITE,
    FAULT_DELAY,
    FAULT_HANG,
    FAULT_NO_SPACE,
    FAULT_THROTTLE,
    FAULT_CLEAR, /* removes the disk's faults and lets hung I/O go on */
    FAULT_KINDS
};

struct fault {
    enum fault_kind kind;
    uint64_t offset, length; /* on the member; a length of 0 reaches the end */
    double probability;      /* for each I/O; for `corrupt`, each block */
    uint64_t count;          /* times to strike; 0 for no limit */
    uint64_t seed;
    uint64_t delay;
    uint64_t rate; /* for `throttle`: bytes a second, reads and writes together */
};

const char *fault_name(enum fault_kind kind); /* "read-error" */

struct disk_source *fault_source_new(struct runtime *runtime, struct disk_source *inner);
void fault_source_free(struct disk_source *source);

/* On success `done` is called, later, once the fault is in effect. */
int fault_inject(struct disk_source *source, const char *path, const struct fault *fault,
                 void (*done)(void *context, int result), void *context, struct error *error);
