#include "daemon/array/export/extents.h"

#include "daemon/array/member/home.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"

enum { MOST_SPANS = 16384, MOST_FIBERS = 64, SPANS_IN_A_TURN = 1024 };

struct extents {
    struct list waiting;
    uint32_t fibers;
};

void extents_init(struct array *array)
{
    array->extents = state_new(array, sizeof *array->extents);
    list_init(&array->extents->waiting);
}

static bool add_extent(struct request_state *state, uint64_t length, bool zero)
{
    struct array_request *const request = state->request;
    struct array_extent *const last =
        request->extent_count ? &state->extents[request->extent_count - 1] : NULL;
    if (last && last->zero == zero)
        last->length += length;
    else if (request->extent_count < ARRAY_MAX_EXTENTS)
        state->extents[request->extent_count++] = (struct array_extent){length, zero};
    else
        return false;
    state->progress += length;
    return true;
}

/* After a wait the stripe may have moved, so it is looked up again. */
static uint16_t zero_blocks(struct array *array, uint64_t offset, struct span *span)
{
    struct page *loaded = NULL;
    uint16_t zero = 0;
    struct home homes[MAX_HOMES];
    while (valid_homes(array, span->stripe, column_cell(array->label, span->stripe, span->column), homes)) {
        struct page *const page = table_pin(homes[0].tenant, homes[0].block);
        table_unpin(loaded);
        loaded = page;
        if (!page->ready) {
            table_wait(page, NO_DEADLINE);
            *span = span_at(array->label, offset, span->length);
            continue;
        }
        mask_for_each (block, span_mask(span))
            zero |= table_entries(page, homes[0].block)[block] == ENTRY_ZERO ? mask_bit(block) : 0;
        break;
    }
    table_unpin(loaded);
    return stage_zero_blocks(&array->stage, span, zero);
}

static bool describe_next(struct request_state *state)
{
    struct array *const array = state->array;
    const uint64_t offset = state->request->offset + state->progress;
    const uint64_t left = state->request->length - state->progress;
    if (offset >= array->size) /* a shrink has found it zero */
        return add_extent(state, left, true);
    struct span span = span_at(array->label, offset, left);
    const uint32_t region = region_of(array, span.stripe);
    if (!owner_is_sure(array) || array->noted)
        return add_extent(state, left, false);
    if (region_blank(array, region) && !array_failed(array))
        return add_extent(state, min_u64(bytes_in_region(array->label, offset), left), true);
    const uint16_t zero = zero_blocks(array, offset, &span);
    mask_for_each (block, span_mask(&span)) {
        const uint64_t start = max_u64(span.start, (uint64_t)block * BLOCK_BYTES);
        const uint64_t end = min_u64(span.start + span.length, ((uint64_t)block + 1) * BLOCK_BYTES);
        if (!add_extent(state, end - start, zero & mask_bit(block)))
            return false;
    }
    return true;
}

static void describe(struct request_state *state)
{
    state->request->extents = state->extents = xrealloc(NULL, ARRAY_MAX_EXTENTS, sizeof *state->extents);
    state->request->extent_count = 0;
    activity_begin(state->array);
    for (uint32_t spans = 1;
         spans <= MOST_SPANS && state->progress < state->request->length && describe_next(state); spans++)
        if (spans % SPANS_IN_A_TURN == 0)
            fiber_yield();
    activity_end(state->array);
    request_finish(state, 0);
}

static void describe_waiting(void *context)
{
    struct array *const array = context;
    struct request_state *state;
    while ((state = list_first(&array->extents->waiting, struct request_state, link))) {
        list_remove(&state->link);
        describe(state);
        if (!list_empty(&array->extents->waiting))
            fiber_yield();
    }
    array->extents->fibers--;
}

void extents_start(struct request_state *state)
{
    struct array *const array = state->array;
    list_append(&array->extents->waiting, &state->link);
    if (array->extents->fibers < MOST_FIBERS) {
        array->extents->fibers++;
        fiber_spawn(&array->scheduler, describe_waiting, array);
    }
}
