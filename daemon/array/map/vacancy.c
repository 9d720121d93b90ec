#include "daemon/array/map/vacancy.h"

#include "daemon/array/member/blank.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"
#include "daemon/array/stripe/stripe.h"
#include "daemon/array/write/lock.h"

enum { SPANS_AT_ONCE = 256, CREW = 64 };

struct look {
    struct array *array;
    uint64_t from, span_bytes;
    uint64_t end; /* of the data found */
};

static bool is_still_at(const struct array *array, uint64_t offset, const struct span *span)
{
    const struct span now = span_at(array->label, offset, 1);
    return now.stripe == span->stripe && now.column == span->column;
}

static uint16_t zero_blocks(struct array *array, const struct span *span)
{
    struct stripe_work *const work = stripe_new(array, span->stripe, NULL);
    struct cell_work *const cell = stripe_cell(work, column_cell(array->label, span->stripe, span->column));
    cell->want = span_mask(span);
    stripe_gather(work);
    uint16_t zero = 0;
    mask_for_each (block, cell->have & cell->want)
        if (!cell->blocks[block] || codec_is_zero(cell->blocks[block], BLOCK_BYTES))
            zero |= mask_bit(block);
    stripe_free(work);
    return stage_zero_blocks(&array->stage, span, zero);
}

static void look_at_span(void *context, size_t index)
{
    struct look *const look = context;
    struct array *const array = look->array;
    const uint64_t offset = look->from + index * look->span_bytes;
    for (bool seen = false; !seen;) {
        const struct span span = span_at(array->label, offset, look->span_bytes);
        struct range_lock lock;
        range_lock(array, &lock, span.stripe, span.stripe + 1);
        seen = is_still_at(array, offset, &span);
        mask_for_each (block, seen ? span_mask(&span) & ~zero_blocks(array, &span) : 0)
            look->end = max_u64(look->end, offset + (block + 1ULL) * BLOCK_BYTES);
        range_unlock(array, &lock);
    }
}

static bool nothing_staged_in(const struct array *array, uint64_t from, uint64_t to)
{
    for (const struct piece *piece = stage_older_piece(&array->stage, NULL); piece;
         piece = stage_older_piece(&array->stage, piece))
        if (piece_offset(&array->stage, piece) - from < to - from)
            return false;
    return true;
}

static bool never_written(struct array *array, uint64_t from, uint64_t to)
{
    const struct label *const label = array->label;
    if (bytes_in_region(label, from) < to - from)
        return false;
    const uint64_t first = span_at(label, from, 1).stripe, last = span_at(label, to - 1, 1).stripe;
    if (region_blank(array, region_of(array, first)))
        return true;
    /* Anything that moved here meanwhile would have come with tables. */
    const uint64_t sequence = label->map.sequence;
    return nothing_staged_in(array, from, to) &&
           stripes_blank(array, (struct stripe_range){min_u64(first, last), max_u64(first, last) + 1},
                         UNREAD_IS_UNKNOWN) &&
           sequence == label->map.sequence;
}

/* The later half first, so that the first data found is the last. 0 if there is none. */
static uint64_t search(struct array *array, uint64_t from, uint64_t to)
{
    activity_begin(array);
    const uint64_t chunk_bytes = array->label->geometry.chunk_bytes;
    struct look look = {array, from, (uint64_t)array->label->geometry.width * BLOCK_BYTES, 0};
    const bool usable = !array_halted(array) && !array_closing(array) && to <= array->label->size;
    const bool settled = !usable || never_written(array, from, to),
               small = to - from <= SPANS_AT_ONCE * look.span_bytes;
    if (!settled && small)
        fiber_each((to - from) / look.span_bytes, CREW, look_at_span, &look);
    look.end = !usable || array_halted(array) ? to : look.end;
    activity_end(array);
    if (settled || small) {
        if (!settled)
            fiber_yield();
        return look.end;
    }
    const uint64_t stay = bytes_in_region(array->label, from);
    const uint64_t half = round_up((to - from) / 2, chunk_bytes);
    const uint64_t middle =
        from + (stay < to - from && stay > half / 2 && stay % chunk_bytes == 0 ? stay : half);
    const uint64_t end = search(array, middle, to);
    return end ? end : search(array, from, middle);
}

uint64_t data_ends_at(struct array *array, uint64_t from)
{
    return from < array->size ? max_u64(search(array, from, array->size), from) : from;
}
