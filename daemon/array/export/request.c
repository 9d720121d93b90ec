#include "daemon/array/export/request.h"

#include "daemon/array/export/extents.h"
#include "daemon/array/export/read_ahead.h"
#include "daemon/array/member/lookout.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"
#include "daemon/array/write/dispatch.h"
#include "daemon/array/write/notes.h"

#include <errno.h>
#include <stdlib.h>

struct request {
    struct array *array;
    struct list reservations, admissions, flushes, unsure, finished;
    bool looking; /* a fiber serves `unsure` */
    struct timer finish;
    struct {
        const void *watcher;
        uint64_t from;
        bool written;
    } end;           /* of the export, while a shrink looks at it */
    bool write_lost; /* the next flush is told */
};

static void deliver(struct timer *timer)
{
    struct array *const array = CONTAINER_OF(timer, struct request, finish)->array;
    struct request_state *state;
    while ((state = list_first(&array->request->finished, struct request_state, link))) {
        list_remove(&state->link);
        state->request->done(state->request);
    }
}

void request_init(struct array *array)
{
    array->request = state_new(array, sizeof *array->request);
    array->request->array = array;
    list_init(&array->request->reservations);
    list_init(&array->request->admissions);
    list_init(&array->request->flushes);
    list_init(&array->request->unsure);
    list_init(&array->request->finished);
    array->request->finish.fire = deliver;
}

void request_end(struct array *array)
{
    array->options.runtime->disarm(array->options.runtime, &array->request->finish);
}

static void begin_timing(struct request_state *state, uint64_t now)
{
    state->began = now;
    state->array->counters.pending++;
}

/* The time that a write's client takes to send the payload is not the array's. */
static void end_timing(struct request_state *state)
{
    struct array_counters *const counters = &state->array->counters;
    const enum array_op op = state->request->op;
    if (!state->began)
        return;
    struct op_times *const times = &counters->times[op == ARRAY_READ    ? TIMED_READ
                                                    : op == ARRAY_FLUSH ? TIMED_FLUSH
                                                                        : TIMED_WRITE];
    times->count += state->submitted;
    times->time += array_now(state->array) - state->began;
    counters->pending--;
    state->began = 0;
}

static void conclude(struct request_state *state, int result)
{
    struct array *const array = state->array;
    end_timing(state);
    state->request->result = result;
    array->counters.errors += result != 0 && !state->ahead;
    list_remove(&state->link);
    list_append(&array->request->finished, &state->link);
    if (!array->request->finish.armed)
        array->options.runtime->arm(array->options.runtime, &array->request->finish, 0);
}

/* A look vouches only for what was read before it began. */
static void finish_when_sure(void *context)
{
    struct array *const array = context;
    while (!list_empty(&array->request->unsure)) {
        struct list batch;
        list_init(&batch);
        list_splice(&batch, &array->request->unsure);
        const int result = lookout_wait_until_sure(array) ? 0 : -EIO;
        list_for_each (state, &batch, struct request_state, link)
            conclude(state, result);
    }
    array->request->looking = false;
}

static void conclude_when_sure(struct request_state *state)
{
    struct array *const array = state->array;
    list_remove(&state->link);
    list_append(&array->request->unsure, &state->link);
    if (!array->request->looking)
        fiber_spawn(&array->scheduler, finish_when_sure, array);
    array->request->looking = true;
}

void request_finish(struct request_state *state, int result)
{
    const enum array_op op = state->request->op;
    if (result == 0 && (op == ARRAY_READ || op == ARRAY_EXTENTS) && !lookout_is_sure(state->array))
        conclude_when_sure(state);
    else
        conclude(state, result);
}

struct request_state *request_state_of(struct array *array, struct array_request *request)
{
    if (!request->state) {
        request->state = xrealloc(NULL, 1, sizeof *request->state);
        *request->state = (struct request_state){.array = array, .request = request};
        list_init(&request->state->link);
    }
    return request->state;
}

static bool take_room(struct request_state *state)
{
    struct array_request *const request = state->request;
    const uint32_t blocks =
        (uint32_t)div_round_up(request->offset % BLOCK_BYTES + request->length, BLOCK_BYTES);
    state->reserved = stage_reserve(&state->array->stage, blocks);
    if (!state->reserved)
        return false;
    state->reserved_blocks = blocks;
    request->data = state->reserved + request->offset % BLOCK_BYTES;
    return true;
}

bool array_reserve(struct array *array, struct array_request *request)
{
    REQUIRE(request->op == ARRAY_WRITE && request->length && request->length <= ARRAY_MAX_WRITE);
    struct request_state *const state = request_state_of(array, request);
    request->result = array_write_error(array);
    array->counters.errors += request->result != 0;
    if (request->result || (list_empty(&array->request->reservations) && take_room(state)))
        return true;
    begin_timing(state, array_now(array));
    list_append(&array->request->reservations, &state->link);
    dispatch_later(array);
    return false;
}

static void finish_flushes(struct array *array)
{
    /* The writes of abandoned transactions are not yet back in the queue. */
    if (array_unsettled(array) && array_halted(array))
        return;
    const uint64_t undurable = first_unflushed(array);
    bool told = false;
    list_for_each (state, &array->request->flushes, struct request_state, link) {
        if (state->order >= undurable)
            break;
        request_finish(state, array->request->write_lost ? -EIO : 0);
        told = true;
    }
    array->request->write_lost = array->request->write_lost && !told;
}

static void start_flush(struct request_state *state)
{
    struct array *const array = state->array;
    state->order = stage_last_order(&array->stage);
    const bool waits = state->order >= first_unflushed(array);
    if (array->options.read_only) {
        request_finish(state, 0);
    } else if (array_halted(array) == HALT_FENCED ||
               ((waits || array_unsettled(array)) && array_halted(array) > HALT_READ_ONLY &&
                array_write_error(array))) {
        request_finish(state, array_write_error(array));
    } else {
        list_remove(&state->link);
        list_append(&array->request->flushes, &state->link);
        if (waits || (array_unsettled(array) && array_halted(array)))
            notes_flush(array);
        else
            finish_flushes(array);
    }
}

static void stage_span(struct request_state *state, uint64_t offset, const struct span *span, uint8_t *data)
{
    struct array *const array = state->array;
    region_note_staged(array, region_of(array, span->stripe));
    array->request->end.written |= offset >= array->request->end.from;
    stage_add(&array->stage, offset, span, data, last_request(array))->unmaps =
        !data && state->request->unmap;
}

static void stage_write(struct request_state *state)
{
    struct array *const array = state->array;
    const struct array_request *const request = state->request;
    for (uint64_t done = 0; done < request->length;) {
        const struct span span = span_at(array->label, request->offset + done, request->length - done);
        stage_span(state, request->offset + done, &span, request->data + done);
        heat_note(array, HEAT_WRITE, &span);
        done += span.length;
    }
    state->reserved = NULL;
}

/* Returns false if it has to wait for room. */
static bool stage_zeroes(struct request_state *state)
{
    struct array *const array = state->array;
    const struct array_request *const request = state->request;
    while (state->progress < request->length) {
        const uint64_t offset = request->offset + state->progress;
        const struct span span = span_at(array->label, offset, request->length - state->progress);
        const uint32_t region = region_of(array, span.stripe);
        if (region_blank(array, region) && !array_assembling(array)) {
            state->progress += bytes_in_region(array->label, offset);
        } else if (stage_has_room_for_zeroes(&array->stage)) {
            stage_span(state, offset, &span, NULL);
            state->progress += span.length;
        } else {
            return false;
        }
    }
    return true;
}

/* Pieces pile up only at the ends of writes: in between, each replaces all those of its column. */
static bool ends_crowded(const struct request_state *state)
{
    const struct array *const array = state->array;
    const struct array_request *const request = state->request;
    const struct span first = span_at(array->label, request->offset, request->length);
    if (first.length == request->length)
        return stage_column_crowded(&array->stage, &first);
    const struct span last = span_at(array->label, request->offset + request->length - 1, 1);
    return stage_column_crowded(&array->stage, &first) || stage_column_crowded(&array->stage, &last);
}

/* A client may still know the size from before a shrink. */
static bool reaches_past_end(const struct array *array, const struct array_request *request)
{
    return request->offset >= array->size || request->length > array->size - request->offset;
}

/* Writes enter the stage in the order in which they came, even behind a long run of zeroes. */
static void admit(struct array *array)
{
    struct request_state *state;
    while ((state = list_first(&array->request->admissions, struct request_state, link))) {
        if (reaches_past_end(array, state->request)) {
            request_finish(state, -ENOSPC);
            continue;
        }
        if (dispatch_backlogged(array))
            break;
        if (ends_crowded(state)) {
            dispatch_drain(array);
            break;
        }
        read_ahead_forget(array, state->request->offset, state->request->length);
        if (state->request->op == ARRAY_WRITE)
            stage_write(state);
        else if (!stage_zeroes(state))
            break;
        if (state->request->fua || array->options.write_through)
            start_flush(state);
        else
            request_finish(state, 0);
    }
    dispatch_later(array);
}

static void start_write(struct request_state *state)
{
    struct array *const array = state->array;
    const int error = array_write_error(array);
    if (error) {
        request_finish(state, error);
        return;
    }
    list_append(&array->request->admissions, &state->link);
    admit(array);
}

void array_submit(struct array *array, struct array_request *request)
{
    REQUIRE(request->op == ARRAY_FLUSH || request->length);
    struct request_state *const state = request_state_of(array, request);
    note_request(array);
    state->submitted = true;
    if (request->op != ARRAY_CACHE && request->op != ARRAY_EXTENTS)
        begin_timing(state, last_request(array));
    if (request->op != ARRAY_FLUSH && reaches_past_end(array, request)) {
        request_finish(state, request->op == ARRAY_WRITE || request->op == ARRAY_ZERO ? -ENOSPC : -EIO);
        return;
    }
    switch (request->op) {
    case ARRAY_READ:
        array->counters.reads++;
        array->counters.read_bytes += request->length;
        read_with_ahead(state);
        break;
    case ARRAY_WRITE:
        REQUIRE(state->reserved != NULL);
        array->counters.writes++;
        array->counters.write_bytes += request->length;
        start_write(state);
        break;
    case ARRAY_ZERO:
        array->counters.zeroes++;
        start_write(state);
        break;
    case ARRAY_FLUSH:
        array->counters.flushes++;
        start_flush(state);
        break;
    case ARRAY_CACHE:
    case ARRAY_EXTENTS:
        extents_start(state);
        break;
    }
}

static void grant_reservations(struct array *array)
{
    struct request_state *state;
    while ((state = list_first(&array->request->reservations, struct request_state, link)) &&
           take_room(state))
        request_finish(state, 0);
}

void array_release(struct array *array, struct array_request *request)
{
    struct request_state *const state = request->state;
    if (!state)
        return;
    end_timing(state);
    list_remove(&state->link);
    if (state->reserved)
        stage_unreserve(&array->stage, state->reserved, state->reserved_blocks);
    if (request->op == ARRAY_WRITE && (state->reserved || !request->data))
        grant_reservations(array);
    read_ahead_give_back(state->borrowed);
    arena_release(state->memory);
    free(state->parts);
    free(state->inputs);
    free(state->extents);
    free(state);
    request->state = NULL;
    request->data = NULL;
}

void requests_note_commit(struct array *array, bool data_lost)
{
    array->request->write_lost |= data_lost;
    finish_flushes(array);
}

void requests_note_room(struct array *array)
{
    if (!list_empty(&array->request->admissions))
        admit(array);
    grant_reservations(array);
}

void requests_note_halt(struct array *array)
{
    if (!array_write_error(array))
        return;
    struct list *const waiting[] = {&array->request->reservations, &array->request->admissions,
                                    &array->request->flushes};
    for (size_t i = 0; i < COUNT_OF(waiting); i++)
        list_for_each (state, waiting[i], struct request_state, link)
            request_finish(state, array_write_error(array));
}

void requests_note_resumed(struct array *array)
{
    if (array_halted(array))
        requests_note_halt(array);
    else
        finish_flushes(array);
}

bool requests_want_room(const struct array *array)
{
    return !list_empty(&array->request->reservations) || !list_empty(&array->request->admissions);
}

bool requests_watch_end(struct array *array, const void *watcher, uint64_t from)
{
    if (array->request->end.watcher)
        return false;
    array->request->end.watcher = watcher;
    array->request->end.from = from;
    array->request->end.written = false;
    return true;
}

bool requests_left_end_alone(const struct array *array, const void *watcher, uint64_t from)
{
    const struct stage *const stage = &array->stage;
    for (const struct piece *piece = stage_older_piece(stage, NULL); piece;
         piece = stage_older_piece(stage, piece))
        if (piece_offset(stage, piece) >= from)
            return false;
    return array->request->end.watcher == watcher && array->request->end.from <= from &&
           !array->request->end.written;
}

void requests_forget_end(struct array *array, const void *watcher)
{
    if (array->request->end.watcher == watcher)
        array->request->end.watcher = NULL;
}
