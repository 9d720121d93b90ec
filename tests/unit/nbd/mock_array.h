/* The engine's client side, in memory. It aborts if the server breaks the contract in array.h, and
 * finishes each batch of requests in reverse order. */
#pragma once

#include "daemon/nbd/bounds.h"

enum { MOCK_STAGE_BYTES = 4 * NBD_WRITE_PART };

struct array {
    struct runtime *runtime;
    uint8_t *bytes;
    uint64_t size;

    /* Tests may set these. Call mock_array_resume after clearing the first two. */
    bool paused;                 /* submitted requests do not finish */
    bool stage_full;             /* no reservation is granted */
    uint64_t bad_start, bad_end; /* reads here give EIO, and writes ENOSPC */

    uint64_t unreleased, stage_used, read_bytes_held, most_read_bytes_held;
    uint64_t writes, fua_writes, flushes;

    struct list waiting, submitted;
    struct timer worker;
};

void mock_array_init(struct array *array, struct runtime *runtime, uint8_t *bytes, uint64_t size);
void mock_array_resume(struct array *array);
