#include "daemon/array/export/read_ahead.h"

#include "daemon/array/export/read.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/memory.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/write/pipeline.h"

#include <errno.h>
#include <stdlib.h>

enum {
    MOST_STREAMS = 32,
    FEWEST_REQUESTS = 3, /* in a row, to make a stream */
    DISORDER = 32,       /* requests by which a client's may overtake each other */
    GROWTH = 8,          /* a stream is read ahead by so many times what it has had to wait for */
    STRETCHES_IN_A_WINDOW = 32,
};

#define SHORTEST_STREAM (256 * KIB)
#define MOST_DISORDER (8 * MIB)
#define MOST_FOR_A_MEMBER (16 * MIB)
#define IDLE_STREAM (10 * SECOND)

/* One of our own reads. */
struct stretch {
    struct list link; /* in its stream, by offset */
    struct array_request request;
    struct array *array;
    struct stream *stream; /* NULL once it has been thrown away */
    bool done;
    uint32_t borrowers; /* replies that point into it */
    uint64_t served;
};

struct stream {
    uint64_t next;            /* the end of the furthest request */
    uint64_t length, awaited; /* so far */
    uint64_t slack;           /* how far from `next` a request may be */
    uint32_t requests;
    uint64_t asked_until, wanted_until;
    uint64_t last_time;
    struct list stretches, waiting;
};

struct read_ahead {
    struct array *array;
    struct stream streams[MOST_STREAMS];
    uint32_t under_way;
    struct timer turn;
};

static uint64_t request_end_offset(const struct array_request *request)
{
    return request->offset + request->length;
}

static void free_stretch(struct stretch *stretch)
{
    memory_note_read_ahead(stretch->array, -(int64_t)stretch->request.length);
    array_release(stretch->array, &stretch->request);
    free(stretch);
}

static void throw_away(struct stretch *stretch)
{
    list_remove(&stretch->link);
    stretch->stream = NULL;
    if (stretch->done && !stretch->borrowers)
        free_stretch(stretch);
}

enum cover { COVER_NONE, COVER_COMING, COVER_READY };

void read_ahead_give_back(struct stretch *stretch)
{
    if (stretch && --stretch->borrowers == 0 && !stretch->stream)
        free_stretch(stretch);
}

static enum cover cover_of(const struct stream *stream, const struct array_request *request)
{
    uint64_t reached = request->offset;
    bool ready = true;
    list_for_each (stretch, &stream->stretches, struct stretch, link) {
        if (reached >= request_end_offset(request) || stretch->request.offset > reached)
            break;
        ready = ready && (stretch->done || request_end_offset(&stretch->request) <= reached);
        reached = max_u64(reached, request_end_offset(&stretch->request));
    }
    return reached < request_end_offset(request) ? COVER_NONE : ready ? COVER_READY : COVER_COMING;
}

static void answer(struct stream *stream, struct request_state *state)
{
    struct array_request *const request = state->request;
    list_for_each (stretch, &stream->stretches, struct stretch, link) {
        const uint64_t from = max_u64(request->offset, stretch->request.offset);
        const uint64_t to = min_u64(request_end_offset(request), request_end_offset(&stretch->request));
        if (from >= to)
            continue;
        uint8_t *const data = stretch->request.data + (from - stretch->request.offset);
        stretch->served += to - from;
        if (to - from == request->length) {
            stretch->borrowers++;
            state->borrowed = stretch;
            request->data = data;
            break;
        }
        if (!state->memory) {
            state->memory = arena_new();
            request->data = arena_blocks(state->memory, div_round_up(request->length, BLOCK_BYTES));
        }
        memcpy(request->data + (from - request->offset), data, to - from);
    }
    state->array->counters.read_ahead_bytes += request->length;
    request_finish(state, 0);
}

/* Answers the requests that can be, and sends those that never will be to the members. */
static void serve_waiting(struct array *array, struct stream *stream)
{
    const bool trusted = !array_paused(array) && owner_is_sure(array);
    uint64_t lowest = stream->next - min_u64(stream->next, stream->slack);
    uint64_t lowest_waiting = UINT64_MAX;
    list_for_each (state, &stream->waiting, struct request_state, link) {
        const enum cover cover = trusted ? cover_of(stream, state->request) : COVER_NONE;
        if (cover == COVER_COMING) {
            lowest_waiting = min_u64(lowest_waiting, state->request->offset);
            continue;
        }
        list_remove(&state->link);
        if (cover == COVER_READY)
            answer(stream, state);
        else if (request_end_offset(state->request) > array->size)
            request_finish(state, -EIO); /* the export has shrunk meanwhile */
        else
            read_start(state);
    }
    list_for_each (stretch, &stream->stretches, struct stretch, link) {
        const uint64_t end = request_end_offset(&stretch->request);
        if (end > lowest_waiting || (end > lowest && stretch->served < stretch->request.length))
            break;
        throw_away(stretch);
    }
}

static void take_a_turn(struct array *array)
{
    if (!array->read_ahead->turn.armed)
        array->options.runtime->arm(array->options.runtime, &array->read_ahead->turn, 0);
}

static void stretch_done(struct array_request *request)
{
    struct stretch *const stretch = CONTAINER_OF(request, struct stretch, request);
    struct array *const array = stretch->array;
    struct stream *const stream = stretch->stream;
    stretch->done = true;
    /* An error is met again by the client's own read, if it comes to that. */
    if (!stream || request->result)
        throw_away(stretch);
    if (stream)
        serve_waiting(array, stream);
    if (--array->read_ahead->under_way == 0 && array_closing(array))
        signal_raise(&array->changed);
}

static uint64_t memory_for_all(const struct array *array)
{
    const uint64_t most = memory_for_work(array) / 4 * 3;
    return most - min_u64(most, pipeline_load(array).memory_blocks * BLOCK_BYTES);
}

static uint64_t sharers_of(const struct array *array, const struct stream *stream)
{
    uint64_t sharers = 1;
    for (size_t i = 0; i < MOST_STREAMS; i++) {
        const struct stream *const other = &array->read_ahead->streams[i];
        sharers += other != stream && !list_empty(&other->stretches);
    }
    return sharers;
}

static uint64_t window_of(const struct array *array, const struct stream *stream)
{
    /* The rest of its share holds what it has passed and a straggler may still want. */
    const uint64_t share = memory_for_all(array) / sharers_of(array, stream) / 8 * 7;
    return min_u64(min_u64(GROWTH * stream->awaited, share), MOST_FOR_A_MEMBER * tenant_count(array));
}

/* A stretch ends with a row, so that what is decoded in it has its inputs in it too. */
static uint64_t stretch_length(const struct array *array, const struct stream *stream)
{
    const struct geometry *const geometry = &array->label->geometry;
    const uint64_t window = window_of(array, stream);
    const uint64_t from = stream->asked_until;
    const uint64_t last = min_u64(from + clamp_u64(window, BLOCK_BYTES, ARRAY_MAX_READ), array->size);
    uint64_t end = min_u64(from + window / STRETCHES_IN_A_WINDOW + 1, last);
    const uint64_t row = span_at(array->label, end - 1, 1).stripe / geometry->stripes_per_row;
    end = round_up(end, geometry->chunk_bytes);
    while (end < last && span_at(array->label, end, 1).stripe / geometry->stripes_per_row == row)
        end += geometry->chunk_bytes;
    return min_u64(end, last) - from;
}

static bool read_stretch(struct array *array, struct stream *stream)
{
    if (stream->asked_until >= min_u64(stream->wanted_until, array->size))
        return false;
    const uint64_t length = stretch_length(array, stream);
    if (memory_read_ahead(array) + length > memory_for_all(array))
        return false;
    struct stretch *const stretch = xcalloc(1, sizeof *stretch);
    stretch->array = array;
    stretch->stream = stream;
    stretch->request = (struct array_request){
        .op = ARRAY_READ, .offset = stream->asked_until, .length = length, .done = stretch_done};
    list_append(&stream->stretches, &stretch->link);
    stream->asked_until += length;
    memory_note_read_ahead(array, (int64_t)length);
    array->read_ahead->under_way++;
    struct request_state *const state = request_state_of(array, &stretch->request);
    state->ahead = true;
    read_start(state);
    return true;
}

/* One stretch a turn, so that the leaves which it asks for are read as the heads pass them. One stream has
 * all its stretches before the next, so that each member gets one long run. */
static void read_a_stretch(struct timer *timer)
{
    struct read_ahead *const ahead = CONTAINER_OF(timer, struct read_ahead, turn);
    struct array *const array = ahead->array;
    if (array_closing(array) || array_paused(array) || array_failed(array))
        return;
    for (size_t i = 0; i < MOST_STREAMS; i++) {
        if (read_stretch(array, &ahead->streams[i])) {
            take_a_turn(array);
            return;
        }
    }
}

static void end_stream(struct array *array, struct stream *stream)
{
    list_for_each (stretch, &stream->stretches, struct stretch, link)
        throw_away(stretch);
    stream->requests = 0;
    stream->next = stream->length = stream->awaited = stream->asked_until = stream->wanted_until = 0;
    serve_waiting(array, stream);
}

static bool continues(const struct stream *stream, const struct array_request *request)
{
    return stream->requests && request->offset + stream->slack >= stream->next &&
           request->offset <= stream->next + stream->slack;
}

/* Scattered reads take each other's places, and leave those of streams alone. NULL if streams have them all.
 */
static struct stream *stream_for(struct array *array, const struct array_request *request)
{
    struct stream *vacant = NULL;
    for (size_t i = 0; i < MOST_STREAMS; i++) {
        struct stream *const stream = &array->read_ahead->streams[i];
        if (continues(stream, request))
            return stream;
        if (list_empty(&stream->stretches) && (!vacant || stream->last_time < vacant->last_time))
            vacant = stream;
    }
    if (vacant) {
        end_stream(array, vacant);
        vacant->next = request->offset;
    }
    return vacant;
}

static void advance_stream(struct array *array, struct stream *stream, const struct array_request *request)
{
    const uint64_t end = max_u64(stream->next, request_end_offset(request));
    const uint64_t gained = min_u64(end - stream->next, request->length);
    stream->length += gained;
    stream->awaited += cover_of(stream, request) == COVER_READY ? 0 : gained;
    stream->next = end;
    stream->slack = min_u64(DISORDER * request->length, max_u64(MOST_DISORDER, request->length));
    stream->requests++;
    stream->last_time = array_now(array);
    stream->asked_until = max_u64(stream->asked_until, end);
    if (stream->requests < FEWEST_REQUESTS ||
        stream->length < min_u64(SHORTEST_STREAM, memory_for_work(array) / 256))
        return;
    const uint64_t window = window_of(array, stream);
    /* Streams that take turns at the heads are filled up in long runs. */
    if (stream->asked_until - end <= window / 2 || sharers_of(array, stream) == 1)
        stream->wanted_until = end + window;
    if (stream->asked_until < stream->wanted_until)
        take_a_turn(array);
}

void read_with_ahead(struct request_state *state)
{
    struct array *const array = state->array;
    struct stream *const stream = array_seeks(array) ? stream_for(array, state->request) : NULL;
    if (!stream) {
        read_start(state);
        return;
    }
    advance_stream(array, stream, state->request);
    list_append(&stream->waiting, &state->link);
    serve_waiting(array, stream);
}

void read_ahead_forget(struct array *array, uint64_t offset, uint64_t length)
{
    for (size_t i = 0; memory_read_ahead(array) && i < MOST_STREAMS; i++) {
        struct stream *const stream = &array->read_ahead->streams[i];
        bool any = false;
        list_for_each (stretch, &stream->stretches, struct stretch, link) {
            if (stretch->request.offset < offset + length && offset < request_end_offset(&stretch->request)) {
                throw_away(stretch);
                any = true;
            }
        }
        if (any)
            serve_waiting(array, stream);
    }
}

void read_ahead_age(struct array *array)
{
    for (size_t i = 0; i < MOST_STREAMS; i++) {
        struct stream *const stream = &array->read_ahead->streams[i];
        if (stream->requests && list_empty(&stream->waiting) &&
            array_now(array) - stream->last_time > IDLE_STREAM)
            end_stream(array, stream);
    }
}

void read_ahead_init(struct array *array)
{
    struct read_ahead *const ahead = array->read_ahead = state_new(array, sizeof *ahead);
    ahead->array = array;
    ahead->turn.fire = read_a_stretch;
    for (size_t i = 0; i < MOST_STREAMS; i++) {
        list_init(&ahead->streams[i].stretches);
        list_init(&ahead->streams[i].waiting);
    }
}

void read_ahead_stop(struct array *array)
{
    read_ahead_forget(array, 0, UINT64_MAX);
    signal_raise(&array->changed);
    while (array->read_ahead->under_way)
        signal_wait(&array->changed);
}

void read_ahead_end(struct array *array)
{
    array->options.runtime->disarm(array->options.runtime, &array->read_ahead->turn);
}
