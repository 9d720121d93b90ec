#include "tests/unit/nbd/mock_array.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { BLOCK = 4096 };

struct request_state {
    struct list link;
    struct array_request *request;
    bool running, holds_stage, holds_read;
    struct array_extent *extents;
};

uint64_t array_size(const struct array *array)
{
    return array->size;
}

static void begin(struct array *array, struct array_request *request)
{
    REQUIRE(!request->state && !request->data && request->result == 0);
    REQUIRE(request->op == ARRAY_FLUSH || request->length > 0);
    REQUIRE(request->offset <= array->size && request->length <= array->size - request->offset);
    request->state = xcalloc(1, sizeof *request->state);
    request->state->request = request;
    list_init(&request->state->link);
    array->unreleased++;
}

static bool is_bad(const struct array *array, const struct array_request *request)
{
    return request->offset < array->bad_end && request->offset + request->length > array->bad_start;
}

static bool grant(struct array *array, struct array_request *request)
{
    if (array->stage_full || array->stage_used + request->length > MOCK_STAGE_BYTES)
        return false;
    if (is_bad(array, request)) {
        request->result = -ENOSPC;
        return true;
    }
    array->stage_used += request->length;
    request->state->holds_stage = true;
    request->data = xrealloc(NULL, request->length, 1);
    return true;
}

bool array_reserve(struct array *array, struct array_request *request)
{
    REQUIRE(request->op == ARRAY_WRITE && request->length <= ARRAY_MAX_WRITE);
    begin(array, request);
    if (list_empty(&array->waiting) && grant(array, request))
        return true;
    list_append(&array->waiting, &request->state->link);
    return false;
}

static void read_range(struct array *array, struct array_request *request)
{
    REQUIRE(request->length <= ARRAY_MAX_READ);
    request->state->holds_read = true;
    array->read_bytes_held += request->length;
    array->most_read_bytes_held = max_u64(array->most_read_bytes_held, array->read_bytes_held);
    if (is_bad(array, request))
        request->result = -EIO;
    else
        request->data =
            memcpy(xrealloc(NULL, request->length, 1), array->bytes + request->offset, request->length);
}

static bool block_is_zero(const uint8_t *block)
{
    static const uint8_t zeroes[BLOCK];
    return memcmp(block, zeroes, BLOCK) == 0;
}

static void describe(const struct array *array, struct array_request *request)
{
    struct array_extent *extents = xcalloc(ARRAY_MAX_EXTENTS, sizeof *extents);
    const uint64_t end = request->offset + request->length;
    uint32_t count = 0;
    for (uint64_t at = request->offset; at < end;) {
        const uint64_t length = min_u64(BLOCK - at % BLOCK, end - at);
        const bool zero = block_is_zero(array->bytes + at - at % BLOCK);
        if (count == 0 || extents[count - 1].zero != zero) {
            if (count == ARRAY_MAX_EXTENTS)
                break;
            extents[count++].zero = zero;
        }
        extents[count - 1].length += length;
        at += length;
    }
    request->extents = request->state->extents = extents;
    request->extent_count = count;
}

void array_submit(struct array *array, struct array_request *request)
{
    if (request->op == ARRAY_WRITE)
        REQUIRE(request->state && request->state->holds_stage && !request->state->running);
    else
        begin(array, request);

    if (request->op == ARRAY_READ) {
        read_range(array, request);
    } else if (request->op == ARRAY_WRITE) {
        memcpy(array->bytes + request->offset, request->data, request->length);
        array->writes++;
        array->fua_writes += request->fua;
    } else if (request->op == ARRAY_ZERO) {
        memset(array->bytes + request->offset, 0, request->length);
    } else if (request->op == ARRAY_EXTENTS) {
        describe(array, request);
    }
    array->flushes += request->op == ARRAY_FLUSH;
    request->state->running = true;
    list_append(&array->submitted, &request->state->link);
    mock_array_resume(array);
}

void array_release(struct array *array, struct array_request *request)
{
    struct request_state *state = request->state;
    REQUIRE(state && !state->running);
    list_remove(&state->link);
    array->stage_used -= state->holds_stage ? request->length : 0;
    array->read_bytes_held -= state->holds_read ? request->length : 0;
    array->unreleased--;
    free(request->data);
    free(state->extents);
    free(state);
    request->state = NULL;
    if (!list_empty(&array->waiting))
        mock_array_resume(array);
}

static void work(struct timer *timer)
{
    struct array *array = CONTAINER_OF(timer, struct array, worker);
    struct request_state *state = NULL;
    while (!array->paused && (state = list_last(&array->submitted, struct request_state, link))) {
        list_remove(&state->link);
        state->running = false;
        state->request->done(state->request);
    }
    while ((state = list_first(&array->waiting, struct request_state, link)) &&
           grant(array, state->request)) {
        list_remove(&state->link);
        state->request->done(state->request);
    }
}

void mock_array_init(struct array *array, struct runtime *runtime, uint8_t *bytes, uint64_t size)
{
    *array = (struct array){.runtime = runtime, .size = size, .worker.fire = work};
    array->bytes = bytes;
    list_init(&array->waiting);
    list_init(&array->submitted);
}

void mock_array_resume(struct array *array)
{
    array->runtime->arm(array->runtime, &array->worker, 0);
}
