/* A read from the kernel's cache that any thread can make. The thread that verifies the blocks then finds
 * them in its own processor's cache, and the copy is off the loop. */
#pragma once

#include "daemon/array/drive/drive.h"

struct peek {
    struct drive *drive; /* held; NULL unless the peek is under way */
    uint64_t offset;
    struct iovec to;
    bool hit;
};

/* False if the blocks should be read in the usual way. */
bool peek_begin(struct peek *peek, struct drive *drive, uint64_t offset, struct iovec to);
bool peek_run(struct peek *peek); /* on any thread */
bool peek_end(struct peek *peek); /* both return whether it has the blocks */
