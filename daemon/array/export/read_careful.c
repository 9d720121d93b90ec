#include "daemon/array/export/read_careful.h"

#include "daemon/array/member/lease.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/stripe/lost.h"
#include "daemon/array/stripe/repair.h"
#include "daemon/array/stripe/salvage.h"
#include "daemon/array/write/lock.h"
#include "daemon/array/write/watch.h"

#include <errno.h>

enum {
    CAREFUL_BYTES = 48 << 20,
    LIGHTEST_CAREFUL = CAREFUL_BYTES / 256, /* bounds the fibers too */
    UNLOCKED_ATTEMPTS = 2,
};

struct read_careful {
    struct list waiting;
    uint64_t bytes; /* that the running ones may take */
};

enum outcome { READ_WHOLE, READ_FAILED, READ_OVERTAKEN, READ_NEEDS_LOCK };

void read_careful_init(struct array *array)
{
    array->read_careful = state_new(array, sizeof *array->read_careful);
    list_init(&array->read_careful->waiting);
}

static void repair_after_read(struct stripe_work *work, bool locked)
{
    struct array *const array = work->array;
    struct range_lock lock;
    lost_update_stripe(work, false);
    if (!stripe_count_damage(work))
        return;
    if (!locked && !range_try_lock(array, &lock, work->stripe)) {
        heal_later(array, work->stripe, work->stripe + 1);
        return;
    }
    stripe_repair(work, NULL);
    if (!locked)
        range_unlock(array, &lock);
}

/* What another part has read serves as an input if the tables still call for the same bytes. */
static void reuse_part(struct stripe_work *work, const struct read_part *other)
{
    struct cell_work *const cell = stripe_cell(work, other->cell);
    struct cell_home *const home = cell->homes;
    if (cell->home_count == 0 || !table_cached(home->place.tenant, 0, home->place.block / PAGE_ENTRIES))
        return;
    home_pin(home);
    mask_for_each (block, home->page->ready ? other->mask : 0) {
        if (table_entries(home->page, home->place.block)[block] == other->entries[block]) {
            cell->blocks[block] = part_block(other, block);
            cell->have |= mask_bit(block);
        }
    }
}

static void reuse_neighbours(struct stripe_work *work, const struct read_part *part)
{
    const struct request_state *const state = part->state;
    const uint64_t reach = (uint64_t)work->zone->columns * work->zone->stripes_per_row;
    const uint64_t index = (uint64_t)(part - state->parts);
    for (uint64_t i = index - min_u64(index, reach); i < min_u64(index + reach, state->part_count); i++)
        if (state->parts[i].sound && state->parts[i].span.stripe == work->stripe)
            reuse_part(work, &state->parts[i]);
    for (const struct read_part *input = state->inputs; input < state->inputs + state->input_count; input++)
        if (input->sound && input->span.stripe == work->stripe)
            reuse_part(work, input);
}

static enum outcome try_careful_read(struct array *array, struct read_part *part, bool locked)
{
    const struct span *const span = &part->span;
    while (stripe_applying(array, span->stripe))
        signal_wait(&array->changed);
    if (part_has_moved(part))
        return READ_OVERTAKEN;
    struct stripe_watch watch;
    watch_begin(array, &watch, span->stripe);
    struct stripe_work *const work = stripe_new(array, span->stripe, NULL);
    if (part->deferred)
        reuse_neighbours(work, part);
    struct cell_work *const cell = stripe_cell(work, column_cell(array->label, span->stripe, span->column));
    uint16_t staged;
    stage_coverage(&array->stage, span->stripe, span->column, &staged);
    uint16_t noted = 0;
    if (array->noted)
        stage_coverage(array->noted, span->stripe, span->column, &noted);
    cell->want = part->mask & ~staged & ~noted;
    work->hurried = true;
    const bool whole = locked ? stripe_salvage(work) : stripe_gather(work);

    enum outcome outcome = whole ? READ_WHOLE : READ_FAILED;
    if (watch_end(&watch)) {
        outcome = READ_OVERTAKEN;
    } else if (!whole && !array_closing(array) && (!locked || array_unsettled(array))) {
        outcome = READ_NEEDS_LOCK;
    } else {
        mask_for_each (block, cell->want & cell->have) {
            if (cell->blocks[block])
                memcpy(part_block(part, block), cell->blocks[block], BLOCK_BYTES);
            else
                memset(part_block(part, block), 0, BLOCK_BYTES);
        }
        if (array->noted)
            stage_overlay(array->noted, span, part->blocks);
        stage_overlay(&array->stage, span, part->blocks);
        if (!array_unsettled(array))
            repair_after_read(work, locked);
    }
    stripe_free(work);
    return outcome;
}

static void start_careful_reads(struct array *array);

static void read_carefully(void *context)
{
    struct read_part *const part = context;
    struct array *const array = part->state->array;
    enum outcome outcome = READ_OVERTAKEN;
    for (int attempt = 0; outcome == READ_OVERTAKEN || outcome == READ_NEEDS_LOCK; attempt++) {
        const bool locked = attempt >= UNLOCKED_ATTEMPTS || outcome == READ_NEEDS_LOCK;
        struct range_lock lock;
        activity_begin(array);
        if (part->offset >= array->label->size) { /* a shrink has found it zero */
            memset(part->blocks, 0, (size_t)mask_count(part->mask) * BLOCK_BYTES);
            activity_end(array);
            outcome = READ_WHOLE;
            break;
        }
        part->span = span_at(array->label, part->offset, part->span.length);
        if (locked)
            range_lock(array, &lock, part->span.stripe, part->span.stripe + 1);
        outcome = owner_wait_until_sure(array) ? try_careful_read(array, part, locked) : READ_FAILED;
        if (locked)
            range_unlock(array, &lock);
        activity_end(array);
    }
    array->read_careful->bytes -= part->weight;
    finish_part(part, outcome == READ_WHOLE ? 0 : -EIO);
    start_careful_reads(array);
}

static void start_careful_reads(struct array *array)
{
    struct read_part *part;
    while (array->read_careful->bytes < CAREFUL_BYTES &&
           (part = list_first(&array->read_careful->waiting, struct read_part, link))) {
        list_remove(&part->link);
        const uint64_t cells = code_cells(coding_of(array, part->span.stripe)->code);
        part->weight = max_u64(LIGHTEST_CAREFUL, cells * mask_count(part->mask) * BLOCK_BYTES / 2);
        array->read_careful->bytes += part->weight;
        fiber_spawn(&array->scheduler, read_carefully, part);
    }
}

void go_carefully(struct read_part *part, bool settled)
{
    struct request_state *const state = part->state;
    if (part->input) {
        finish_part(part, 0);
        return;
    }
    if (!settled) {
        part->blocks = arena_blocks(state->memory, mask_count(part->mask));
        state->scattered = true;
    }
    list_append(&state->array->read_careful->waiting, &part->link);
    start_careful_reads(state->array);
}
