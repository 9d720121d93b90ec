#include "daemon/array/task/scrub.h"

#include "daemon/array/stripe/lost.h"
#include "daemon/array/stripe/repair.h"
#include "daemon/array/task/task.h"
#include "daemon/array/write/checkpoint.h"

void scrub_heal_later(struct array *array, uint64_t from, uint64_t to)
{
    if (from >= to)
        return;
    for (uint32_t i = 0; i < array->label->heal.count; i++) {
        struct stripe_range *const range = &array->label->heal.ranges[i];
        if ((range->from <= to && from <= range->to) || i + 1 == MAX_HEAL_RANGES) {
            *range = (struct stripe_range){min_u64(range->from, from), max_u64(range->to, to)};
            return;
        }
    }
    array->label->heal.ranges[array->label->heal.count++] = (struct stripe_range){from, to};
    signal_raise(&array->attention);
}

void scrub_note_lost_page(struct tenant *tenant, uint32_t level, uint64_t index, bool news)
{
    struct array *const array = tenant->array;
    uint64_t blocks = PAGE_ENTRIES;
    for (uint32_t i = 0; i < level; i++)
        blocks *= PAGE_ENTRIES;
    const struct stripe_range range = stripes_near_blocks(array->label, index * blocks, (index + 1) * blocks);
    /* Regions that were never written are skipped by every scrub, and now hold lost entries too. */
    if (stamp_for_visits(array, range) || news)
        scrub_heal_later(array, range.from, range.to);
}

void scrub_count(struct tenant *tenant, uint64_t repaired, uint64_t failed)
{
    struct array *const array = tenant->array;
    if (failed && !tenant->scrub_failed)
        array_event(array, "repair-failed", LEVEL_ERROR, tenant, "did not keep a repair; replace it");
    tenant->scrub_repaired += repaired;
    tenant->scrub_failed += failed;
    array->label->scrub.repaired += repaired;
    array->label->scrub.failed += failed;
    array->tasks[TASK_SCRUB].written_bytes += repaired * BLOCK_BYTES;
}

static void condemn(struct cell_home *home, uint16_t mask)
{
    home->corrupt |= mask & ~home->failed;
    home->failed |= mask;
}

/* Gathering stops at the first home that has a block. */
static void verify_other_homes(struct stripe_work *work, struct cell_work *cell)
{
    for (struct cell_home *home = cell->homes + 1; home < cell->homes + cell->home_count; home++) {
        if (!home->place.live || !home_load(home))
            continue;
        const uint16_t mask = cell->have & ~home->failed;
        uint16_t sound = home_holds(work, cell, home, mask);
        mask_for_each (block, mask) {
            const uint64_t entry = table_entries(home->page, home->place.block)[block];
            if (entry == ENTRY_LOST)
                home->failed |= mask_bit(block);
            else if (entry != block_entry(cell->blocks[block], cell->seed, block))
                sound &= (uint16_t)~mask_bit(block);
        }
        condemn(home, mask & ~sound);
    }
}

struct parity_check {
    struct stripe_work *work;
    const struct plan *plan;
    uint16_t mask;
    uint8_t *scratch;
    uint16_t wrong[CODE_MAX_CELLS]; /* by output */
};

static void encode_block(const struct parity_check *check, uint32_t block)
{
    const uint8_t *inputs[CODE_MAX_CELLS];
    uint8_t *outputs[CODE_MAX_CELLS];
    for (uint32_t i = 0; i < check->plan->inputs.count; i++)
        inputs[i] = stripe_find_cell(check->work, check->plan->inputs.cells[i])->blocks[block];
    for (uint32_t i = 0; i < check->plan->outputs.count; i++)
        outputs[i] = check->scratch + (size_t)i * BLOCK_BYTES;
    codec_run(check->plan, inputs, outputs, BLOCK_BYTES);
}

static void compare_checks(void *context)
{
    struct parity_check *const check = context;
    mask_for_each (block, check->mask) {
        encode_block(check, block);
        for (uint32_t i = 0; i < check->plan->outputs.count; i++) {
            const struct cell_work *const cell = stripe_find_cell(check->work, check->plan->outputs.cells[i]);
            const uint8_t *const encoded = check->scratch + (size_t)i * BLOCK_BYTES;
            const uint8_t *const stored = cell->blocks[block];
            if (cell->want &&
                (!(cell->have & mask_bit(block)) ||
                 (stored ? memcmp(stored, encoded, BLOCK_BYTES) != 0 : !codec_is_zero(encoded, BLOCK_BYTES))))
                check->wrong[i] |= mask_bit(block);
        }
    }
}

/* Where a check passes its checksum and still does not follow from the data, the data is believed. */
static void verify_parity(struct stripe_work *work)
{
    const struct array *const array = work->array;
    uint16_t known = UINT16_MAX;
    uint16_t used = 0;
    for (uint32_t i = 0; i < work->count; i++) {
        const struct cell_work *const cell = work->cells[i];
        known &= bitset_has(&array->check_cells, cell->cell) ? UINT16_MAX : cell->have;
        mask_for_each (block, cell->want)
            used |= cell->blocks[block] || !(cell->have & mask_bit(block)) ? mask_bit(block) : 0;
    }
    if (!(known & used))
        return;
    const struct plan_query query = {.wanted = &array->check_cells};
    struct parity_check check = {.work = work, .plan = plan_get(array->plans, &query), .mask = known & used};
    check.scratch = arena_blocks(work->memory, check.plan->outputs.count);
    fiber_offload(compare_checks, &check);
    for (uint32_t i = 0; i < check.plan->outputs.count; i++) {
        struct cell_work *const cell = stripe_find_cell(work, check.plan->outputs.cells[i]);
        mask_for_each (block, check.wrong[i]) {
            encode_block(&check, block);
            cell->blocks[block] =
                memcpy(arena_blocks(work->memory, 1), check.scratch + (size_t)i * BLOCK_BYTES, BLOCK_BYTES);
        }
        cell->have |= check.wrong[i];
        for (uint32_t j = 0; j < cell->home_count; j++)
            condemn(&cell->homes[j], check.wrong[i]);
    }
    plan_release(check.plan);
}

/* In stripes. Every member reads all through a window, so a longer one would only delay stopping. */
enum { LONGEST_WINDOW = 256 };

struct pass {
    struct window window;
    bool counted; /* lost blocks are counted by the scrub proper, which comes to each stripe once */
};

static void scrub_stripe(void *context, size_t index)
{
    const struct pass *const pass = context;
    struct array *const array = pass->window.array;
    if (array->halt)
        return;
    struct stripe_work *const work = stripe_new(array, pass->window.stripes[index], NULL);
    for (uint32_t number = 0; number < code_cells(array->code); number++) {
        struct cell_work *const cell = stripe_cell(work, number);
        if (cell->home_count || !bitset_has(&array->check_cells, number))
            cell->want = mask_range(0, array->label->geometry.width);
    }
    stripe_gather(work);
    verify_parity(work);
    for (uint32_t i = 0; i < work->count; i++)
        verify_other_homes(work, work->cells[i]);
    if (stripe_count_damage(work))
        stripe_repair(work, array->label->scrub.active);
    const uint32_t lost = lost_update_stripe(work);
    if (pass->counted && !array->halt)
        array->label->scrub.lost += lost;
    stripe_free(work);
}

static bool stripe_written(const struct window *window, uint64_t stripe)
{
    for (uint32_t cell = 0; cell < code_cells(window->array->code); cell++)
        if (cell_ever_written(window->array, stripe, cell))
            return true;
    return false;
}

/* Returns how far it got. */
static uint64_t scrub_window(struct array *array, uint64_t from, uint64_t to, bool counted)
{
    struct pass pass = {.counted = counted};
    pass.window = (struct window){
        .array = array,
        .task = &array->tasks[TASK_SCRUB],
        .from = from,
        .to = to,
        .crew = window_capacity(array, code_cells(array->code)),
        .most = LONGEST_WINDOW,
        .region_matters = region_written,
        .stripe_matters = stripe_written,
    };
    window_open(&pass.window);
    fiber_each(pass.window.count, pass.window.crew, scrub_stripe, &pass);
    window_close(&pass.window);
    return array->halt ? from : pass.window.to;
}

static void heal_next(struct array *array)
{
    const struct stripe_range range = array->label->heal.ranges[--array->label->heal.count];
    scrub_heal_later(array, scrub_window(array, range.from, range.to, false), range.to);
}

/* The checkpoint makes the repairs durable, and empties the logs, damaged or not. */
static void finish(struct array *array)
{
    struct scrub_record *const scrub = &array->label->scrub;
    scrub->active = false;
    scrub->finished = array->options.runtime->wall_seconds(array->options.runtime);
    checkpoint(array);
    /* Another may have been asked for meanwhile. */
    if (scrub->active)
        return;
    scrub->active = array->halt != HALT_NONE;
    if (scrub->active)
        return;
    array->tasks[TASK_SCRUB].active = false;
    array_event(array, "scrub-finished",
                scrub->lost || scrub->failed ? LEVEL_ERROR
                : scrub->repaired            ? LEVEL_WARNING
                                             : LEVEL_INFO,
                NULL, "the scrub has finished: %ju blocks repaired, %ju lost, %ju repairs did not hold",
                (uintmax_t)scrub->repaired, (uintmax_t)scrub->lost, (uintmax_t)scrub->failed);
}

bool scrub_wanted(const struct array *array)
{
    return array->label->scrub.active || array->label->heal.count;
}

void scrub_step(struct array *array)
{
    struct scrub_record *const scrub = &array->label->scrub;
    struct task *const task = &array->tasks[TASK_SCRUB];
    /* Known damage takes turns with a running scrub, which may need days to reach it. */
    array->heal_turn = !array->heal_turn;
    if (!scrub->active || (array->label->heal.count && array->heal_turn)) {
        heal_next(array);
        return;
    }
    if (!task->active)
        task_begin(array, task, scrub->cursor);
    if (scrub->cursor == 0 && !scrub_metadata_step(array))
        return;
    if (scrub->cursor < array->label->stripes)
        task->cursor = scrub->cursor = scrub_window(array, scrub->cursor, array->label->stripes, true);
    else
        finish(array);
}
