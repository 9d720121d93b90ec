/* Client requests. request.c takes them in and handles writes and flushes; read.c and extents.c the rest. */
#pragma once

#include "daemon/array/state/engine.h"

struct transaction;

struct request_state {
    struct list link; /* on whichever of the array's lists it is waiting in */
    struct array *array;
    struct array_request *request;

    uint8_t *reserved; /* stage blocks that no piece has taken over yet */
    uint32_t reserved_blocks;
    uint64_t progress; /* of zeroing */
    uint64_t order;    /* that a flush waits for */

    struct arena *memory;
    uint8_t *blocks; /* a read's range, rounded out to whole blocks */
    struct read_part *parts;
    uint32_t part_count, parts_left, parts_deferred;
    bool scattered; /* some part has had to move out of `blocks` */
    struct array_extent *extents;
};

void requests_init(struct array *array);
void requests_end(struct array *array);
void request_finish(struct request_state *state, int result);

void requests_note_commit(struct array *array, const struct transaction *transaction);
void requests_note_room(struct array *array);
void requests_note_halt(struct array *array);

void note_heat(const struct array *array, float *heat, const struct span *span);

void reads_init(struct array *array);
void read_start(struct request_state *state);
void reads_note_commit(struct array *array, const struct transaction *transaction);
void reads_note_rebuilt(
    struct array *array); /* homes may have been given up, and will be used for other cells */
void extents_start(struct request_state *state);
