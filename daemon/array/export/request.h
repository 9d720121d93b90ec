/* Client requests. request.c takes them in and handles writes and flushes; read.c and extents.c the rest. */
#pragma once

#include "daemon/array/array.h"
#include "io/arena.h"

struct request_state {
    struct list link; /* on whichever list it is waiting in */
    struct array *array;
    struct array_request *request;

    uint8_t *reserved; /* stage blocks that no piece has taken over yet */
    uint32_t reserved_blocks;
    uint64_t progress; /* of zeroing */
    uint64_t order;    /* that a flush waits for */
    uint64_t began;    /* to wait for room or, once `submitted`, for its answer; 0 while it does neither */
    bool submitted;

    struct arena *memory;
    uint8_t *blocks; /* a read's range, rounded out to whole blocks */
    struct read_part *parts;
    struct read_part *inputs;
    uint32_t part_count, input_count, parts_left, parts_deferred;
    struct stretch *borrowed; /* that was read ahead, and holds the reply */
    bool ahead;               /* no client has asked for it yet */
    bool scattered;           /* some part has had to move out of `blocks` */
    struct array_extent *extents;
};

void request_init(struct array *array);
void request_end(struct array *array);
struct request_state *request_state_of(struct array *array, struct array_request *request);
void request_finish(struct request_state *state, int result);

void requests_note_commit(struct array *array, bool data_lost);
void requests_note_room(struct array *array);
void requests_note_halt(struct array *array);
void requests_note_resumed(struct array *array);
bool requests_want_room(const struct array *array);

/* For a shrink: whether anything is staged from an offset on, or has been since the watch began. One watcher
 * at a time. */
bool requests_watch_end(struct array *array, const void *watcher, uint64_t from);
bool requests_left_end_alone(const struct array *array, const void *watcher, uint64_t from);
void requests_forget_end(struct array *array, const void *watcher);
