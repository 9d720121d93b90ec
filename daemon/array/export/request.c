#include "daemon/array/export/request.h"

#include "daemon/array/state/address.h"
#include "daemon/array/write/transaction.h"

#include <errno.h>
#include <stdlib.h>

static void deliver(struct timer *timer)
{
    struct array *const array = CONTAINER_OF(timer, struct array, finish);
    struct request_state *state;
    while ((state = list_first(&array->finished, struct request_state, link))) {
        list_remove(&state->link);
        state->request->done(state->request);
    }
}

void requests_init(struct array *array)
{
    list_init(&array->reservations);
    list_init(&array->admissions);
    list_init(&array->flushes);
    list_init(&array->finished);
    array->finish.fire = deliver;
    reads_init(array);
    dispatch_init(array);
}

void requests_end(struct array *array)
{
    struct timer *const timers[] = {&array->finish, &array->hedge, &array->match, &array->dispatch};
    for (size_t i = 0; i < COUNT_OF(timers); i++)
        array->options.runtime->disarm(array->options.runtime, timers[i]);
}

void request_finish(struct request_state *state, int result)
{
    struct array *const array = state->array;
    state->request->result = result;
    array->counters.errors += result != 0;
    list_remove(&state->link);
    list_append(&array->finished, &state->link);
    if (!array->finish.armed)
        array->options.runtime->arm(array->options.runtime, &array->finish, 0);
}

static struct request_state *state_of(struct array *array, struct array_request *request)
{
    if (!request->state) {
        request->state = xrealloc(NULL, 1, sizeof *request->state);
        *request->state = (struct request_state){.array = array, .request = request};
        list_init(&request->state->link);
    }
    return request->state;
}

void note_heat(const struct array *array, float *heat, const struct span *span)
{
    const struct label *const label = array->label;
    heat[band_of(label, span->stripe) * label->columns + span->column] += (float)mask_count(span_mask(span));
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
    struct request_state *const state = state_of(array, request);
    request->result = array_write_error(array);
    array->counters.errors += request->result != 0;
    if (request->result || (list_empty(&array->reservations) && take_room(state)))
        return true;
    list_append(&array->reservations, &state->link);
    dispatch_later(array);
    return false;
}

static void finish_flushes(struct array *array)
{
    const uint64_t undurable = first_undurable(array);
    bool told = false;
    list_for_each (state, &array->flushes, struct request_state, link) {
        if (state->order >= undurable)
            break;
        request_finish(state, array->write_lost ? -EIO : 0);
        told = true;
    }
    array->write_lost = array->write_lost && !told;
}

static void start_flush(struct request_state *state)
{
    struct array *const array = state->array;
    state->order = array->stage.last_order;
    const bool waits = state->order >= first_undurable(array);
    if (array->options.read_only) {
        request_finish(state, 0);
    } else if (array->halt == HALT_FENCED || ((waits || array->reassemble) && array->halt > HALT_READ_ONLY)) {
        request_finish(state, array_write_error(array));
    } else {
        list_remove(&state->link);
        list_append(&array->flushes, &state->link);
        if (waits)
            dispatch_drain(array);
        else
            finish_flushes(array);
    }
}

static void stage_span(struct array *array, uint64_t offset, const struct span *span, uint8_t *data)
{
    array->region_staged[region_of(array, span->stripe)] = true;
    stage_add(&array->stage, offset, span, data, array->last_request);
}

static void stage_write(struct request_state *state)
{
    struct array *const array = state->array;
    const struct array_request *const request = state->request;
    for (uint64_t done = 0; done < request->length;) {
        const struct span span = span_at(array->label, request->offset + done, request->length - done);
        stage_span(array, request->offset + done, &span, request->data + done);
        note_heat(array, array->write_heat, &span);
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
        if (!array->label->stamps[region] && !array->region_staged[region] && !array->assembling) {
            state->progress += bytes_in_region(array->label, offset);
        } else if (stage_has_room_for_zeroes(&array->stage)) {
            stage_span(array, offset, &span, NULL);
            state->progress += span.length;
        } else {
            return false;
        }
    }
    return true;
}

/* Writes enter the stage in the order in which they came, even behind a long run of zeroes. */
static void admit(struct array *array)
{
    struct request_state *state;
    while ((state = list_first(&array->admissions, struct request_state, link))) {
        if (state->request->op == ARRAY_WRITE)
            stage_write(state);
        else if (!stage_zeroes(state))
            break;
        if (state->request->fua)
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
    list_append(&array->admissions, &state->link);
    admit(array);
}

void array_submit(struct array *array, struct array_request *request)
{
    REQUIRE(request->op == ARRAY_FLUSH || (request->length && request->offset < array->size &&
                                           request->length <= array->size - request->offset));
    struct request_state *const state = state_of(array, request);
    array->last_request = array_now(array);
    switch (request->op) {
    case ARRAY_READ:
        array->counters.reads++;
        array->counters.read_bytes += request->length;
        read_start(state);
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
    while ((state = list_first(&array->reservations, struct request_state, link)) && take_room(state))
        request_finish(state, 0);
}

void array_release(struct array *array, struct array_request *request)
{
    struct request_state *const state = request->state;
    if (!state)
        return;
    list_remove(&state->link);
    if (state->reserved)
        stage_unreserve(&array->stage, state->reserved, state->reserved_blocks);
    if (request->op == ARRAY_WRITE && (state->reserved || !request->data))
        grant_reservations(array);
    arena_release(state->memory);
    free(state->parts);
    free(state->extents);
    free(state);
    request->state = NULL;
    request->data = NULL;
}

void requests_note_commit(struct array *array, const struct transaction *transaction)
{
    array_note_no_space(array, false);
    reads_note_commit(array, transaction);
    finish_flushes(array);
}

void requests_note_room(struct array *array)
{
    if (!list_empty(&array->admissions))
        admit(array);
    grant_reservations(array);
}

void requests_note_halt(struct array *array)
{
    struct list *const waiting[] = {&array->reservations, &array->admissions, &array->flushes};
    for (size_t i = 0; i < COUNT_OF(waiting); i++)
        list_for_each (state, waiting[i], struct request_state, link)
            request_finish(state, array_write_error(array));
}
