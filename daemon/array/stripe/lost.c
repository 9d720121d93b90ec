#include "daemon/array/stripe/lost.h"

#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/parts.h"

static void open_gap(struct label *label, uint32_t at)
{
    memmove(&label->lost[at + 1], &label->lost[at], (label->lost_count++ - at) * sizeof *label->lost);
}

static void close_gap(struct label *label, uint32_t at)
{
    memmove(&label->lost[at], &label->lost[at + 1], (--label->lost_count - at) * sizeof *label->lost);
}

static uint64_t end_of(const struct byte_range *range)
{
    return range->offset + range->length;
}

static uint32_t first_ending_after(const struct label *label, uint64_t offset)
{
    uint32_t at = 0;
    while (at < label->lost_count && end_of(&label->lost[at]) <= offset)
        at++;
    return at;
}

static bool add(struct label *label, uint64_t offset)
{
    const uint32_t at = first_ending_after(label, offset);
    struct byte_range *const ranges = label->lost;
    if (at < label->lost_count && ranges[at].offset <= offset)
        return false;
    const bool joins_next = at < label->lost_count && ranges[at].offset == offset + BLOCK_BYTES;
    if (at > 0 && end_of(&ranges[at - 1]) == offset) {
        ranges[at - 1].length += BLOCK_BYTES + (joins_next ? ranges[at].length : 0);
        if (joins_next)
            close_gap(label, at);
    } else if (joins_next) {
        ranges[at] = (struct byte_range){offset, ranges[at].length + BLOCK_BYTES};
    } else if (label->lost_count < MAX_LOST_RANGES) {
        open_gap(label, at);
        ranges[at] = (struct byte_range){offset, BLOCK_BYTES};
    } else {
        return false;
    }
    return true;
}

static void drop(struct label *label, uint64_t offset)
{
    const uint32_t at = first_ending_after(label, offset);
    if (at == label->lost_count || label->lost[at].offset > offset)
        return;
    const struct byte_range before = {label->lost[at].offset, offset - label->lost[at].offset};
    const struct byte_range after = {offset + BLOCK_BYTES, end_of(&label->lost[at]) - offset - BLOCK_BYTES};
    label->lost[at] = before.length ? before : after;
    if (!before.length && !after.length) {
        close_gap(label, at);
    } else if (before.length && after.length && label->lost_count < MAX_LOST_RANGES) {
        open_gap(label, at + 1);
        label->lost[at + 1] = after;
    }
}

void lost_update(struct array *array, uint64_t stripe, uint32_t cell, uint16_t lost, uint16_t sound)
{
    struct label *const label = array->label;
    /* While members are away, what cannot be read now is not lost. */
    if (array_failed(array) || (!lost && !label->lost_count) ||
        !code_is_data(coding_of(array, stripe)->code, cell))
        return;
    const uint64_t base = column_offset(label, stripe, cell_column(label, stripe, cell));
    if (base == NOT_MAPPED)
        return;
    uint16_t added = 0;
    mask_for_each (block, sound)
        drop(label, base + (uint64_t)block * BLOCK_BYTES);
    mask_for_each (block, lost)
        added |= add(label, base + (uint64_t)block * BLOCK_BYTES) ? mask_bit(block) : 0;
    if (!added)
        return;
    progress_made(array);
    array_event(array, "data-lost", LEVEL_ERROR, NULL,
                "%u blocks from offset %ju cannot be recovered; they give EIO until they are overwritten",
                mask_count(added), (uintmax_t)(base + (uint64_t)mask_first(added) * BLOCK_BYTES));
}

static bool is_listed(const struct label *label, uint64_t stripe, uint32_t cell, uint32_t block)
{
    const uint64_t base = column_offset(label, stripe, cell_column(label, stripe, cell));
    if (base == NOT_MAPPED)
        return false;
    const uint64_t offset = base + (uint64_t)block * BLOCK_BYTES;
    const uint32_t at = first_ending_after(label, offset);
    return at < label->lost_count && label->lost[at].offset <= offset;
}

/* Whether the block could be had if the members that are away came back with theirs. */
static bool awaits_members(const struct stripe_work *work, uint32_t cell, uint32_t block)
{
    const struct array *const array = work->array;
    struct bitset wanted = {0};
    struct bitset unavailable = {0};
    bool any_away = false;
    for (uint32_t number = 0; number < code_cells(work->coding->code); number++) {
        const struct cell_work *const other = stripe_find_cell(work, number);
        struct home homes[MAX_HOMES];
        bool to_be_had =
            other ? other->have & mask_bit(block) : valid_homes(array, work->stripe, number, homes);
        for (uint32_t i = 0; other && i < other->home_count; i++)
            to_be_had |= !(other->homes[i].failed & mask_bit(block));
        if (cell_away(array, work->stripe, number))
            any_away = true;
        else if (!to_be_had)
            bitset_add(&unavailable, number);
    }
    if (!any_away || !bitset_has(&unavailable, cell))
        return any_away;
    bitset_add(&wanted, cell);
    const struct plan *const plan =
        plan_get(work->coding->plans, &(struct plan_query){.wanted = &wanted, .unavailable = &unavailable});
    const bool decodable = plan->outputs.count != 0;
    plan_release(plan);
    return decodable;
}

static uint16_t met_errors(const struct stripe_work *work)
{
    uint16_t mask = 0;
    for (uint32_t i = 0; i < work->count; i++)
        for (uint32_t j = 0; j < work->cells[i]->home_count; j++)
            mask |= work->cells[i]->homes[j].unreadable;
    return mask;
}

/* Which of a data cell's hopeless blocks are lost. The others are tried again, soon or when a member is back.
 */
static uint16_t judge(const struct stripe_work *work, const struct cell_work *cell, bool last_try)
{
    struct array *const array = work->array;
    uint16_t lost = 0;
    mask_for_each (block, cell->hopeless) {
        if (is_listed(array->label, work->stripe, cell->cell, block))
            lost |= mask_bit(block);
        else if (awaits_members(work, cell->cell, block))
            heal_when_members_return(array, work->stripe);
        else if (!last_try && met_errors(work) & mask_bit(block))
            heal_later(array, work->stripe, work->stripe + 1);
        else
            lost |= mask_bit(block);
    }
    return lost;
}

uint32_t lost_update_stripe(const struct stripe_work *work, bool last_try)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < work->count && !array_failed(work->array); i++) {
        const struct cell_work *const cell = work->cells[i];
        const bool is_data = code_is_data(work->coding->code, cell->cell);
        const uint16_t lost = is_data ? judge(work, cell, last_try) : 0;
        lost_update(work->array, work->stripe, cell->cell, lost, cell->have);
        count += mask_count(lost);
    }
    return count;
}
