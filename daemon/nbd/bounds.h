/* What clients may ask of the server. docs/nbd.md states the same figures. */
#pragma once

#include "daemon/array/array.h"

/* The fuzzer divides the sizes, so that short inputs reach every limit. */
#ifndef NBD_SHRINK
#define NBD_SHRINK 1
#endif

enum {
    NBD_DEFAULT_CONNECTIONS = 256,
    NBD_MAX_OPTIONS = 128,
    NBD_MAX_OPTION_BYTES = (64 << 10) / NBD_SHRINK,

    NBD_BLOCK_BYTES = 4096,
    NBD_MAX_PAYLOAD = ARRAY_MAX_READ / NBD_SHRINK,
    NBD_MAX_DRAINED = 2 * NBD_MAX_PAYLOAD,     /* a longer write is not worth reading to its end */
    NBD_MAX_PARTS = NBD_SHRINK > 1 ? 16 : 256, /* in flight or unsent, on one connection */

    NBD_INPUT_BYTES = (128 << 10) / NBD_SHRINK,
    NBD_SMALL_PAYLOAD = (32 << 10) / NBD_SHRINK, /* up to here a copy costs less than a receive of its own */
    NBD_READ_PART = (2 << 20) / NBD_SHRINK,
    NBD_LEAST_HOLE = (NBD_SHRINK > 1 ? 1 : 8) * NBD_BLOCK_BYTES, /* that is worth cutting data for */
    NBD_WRITE_PART = ARRAY_MAX_WRITE / NBD_SHRINK,
    NBD_POOL_BYTES = 2 * (NBD_MAX_PAYLOAD + NBD_BLOCK_BYTES), /* two of the longest reads, however aligned */
    NBD_SPILL_BYTES = (32 << 20) / NBD_SHRINK,
};

#define NBD_DEFAULT_HANDSHAKE_TIMEOUT (10 * SECOND)

/* Patience is counted in beats, so that time the daemon spent stopped is not held against a client. */
#define NBD_BEAT (50 * MILLISECOND)
enum {
    NBD_SPILL_BEATS = 2,
    NBD_STALL_BEATS = 2 * SECOND / NBD_BEAT,
    NBD_TRICKLE_BEATS = 20 * SECOND / NBD_BEAT,
    NBD_STOP_BEATS = 3 * SECOND / NBD_BEAT,
};
