#include "daemon/array/task/scrub.h"

#include "daemon/array/member/roster.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/stripe/lost.h"
#include "daemon/array/stripe/repair.h"
#include "daemon/array/stripe/salvage.h"
#include "daemon/array/task/prune.h"
#include "daemon/array/task/scrub_metadata.h"
#include "daemon/array/task/sweep.h"
#include "daemon/array/write/checkpoint.h"

#include <errno.h>

struct scrub {
    uint64_t metadata_cursor;
    bool heal_turn;
};

void scrub_init(struct array *array)
{
    array->scrub = state_new(array, sizeof *array->scrub);
}

void scrub_begin(struct array *array)
{
    struct scrub_record *const scrub = &array->label->scrub;
    if (scrub->active)
        return;
    *scrub = (struct scrub_record){.active = true, .finished = scrub->finished};
    array->label->tasks.cancelled &= ~task_bit(TASK_SCRUB);
    for (uint32_t id = 0; id < tenant_count(array); id++)
        tenant_at(array, id)->scrub_repaired = tenant_at(array, id)->scrub_failed = 0;
    task_begin(array, task_of(array, TASK_SCRUB), 0);
    array->scrub->metadata_cursor = 0;
    progress_made(array);
    array_event(array, "scrub-started", LEVEL_INFO, NULL, "a scrub has started");
}

void scrub_describe(const struct tenant *tenant, struct member_status *status)
{
    status->scrub_repaired = tenant->scrub_repaired;
    status->scrub_failed = tenant->scrub_failed;
}

void scrub_count(struct tenant *tenant, uint64_t repaired, uint64_t failed)
{
    struct array *const array = tenant->array;
    if (failed && !tenant->scrub_failed)
        array_event(array, "repair-failed", LEVEL_ERROR, &tenant->record,
                    "did not keep a repair; replace it");
    tenant->scrub_repaired += repaired;
    tenant->scrub_failed += failed;
    array->label->scrub.repaired += repaired;
    array->label->scrub.failed += failed;
    task_of(array, TASK_SCRUB)->written_bytes += repaired * BLOCK_BYTES;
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
    uint16_t known = UINT16_MAX;
    uint16_t used = 0;
    for (uint32_t i = 0; i < work->count; i++) {
        const struct cell_work *const cell = work->cells[i];
        known &= bitset_has(&work->coding->check_cells, cell->cell) ? UINT16_MAX : cell->have;
        mask_for_each (block, cell->want)
            used |= cell->blocks[block] || !(cell->have & mask_bit(block)) ? mask_bit(block) : 0;
    }
    if (!(known & used))
        return;
    const struct plan_query query = {.wanted = &work->coding->check_cells};
    struct parity_check check = {
        .work = work, .plan = plan_get(work->coding->plans, &query), .mask = known & used};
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
    const struct sweep *sweep;
    bool counted; /* lost blocks are counted by the scrub proper, which comes to each stripe once */
};

static bool cell_is_checked(const struct array *array, uint64_t stripe, uint32_t cell)
{
    struct home homes[MAX_HOMES];
    return !bitset_has(&coding_of(array, stripe)->check_cells, cell) ||
           valid_homes(array, stripe, cell, homes);
}

static void scrub_stripe(void *context, size_t index)
{
    const struct pass *const pass = context;
    struct array *const array = pass->window.array;
    if (array_halted(array))
        return;
    struct stripe_work *const work = sweep_stripe(pass->sweep, array, pass->window.stripes[index]);
    for (uint32_t number = 0; number < code_cells(work->coding->code); number++) {
        struct cell_work *const cell = stripe_cell(work, number);
        if (cell_is_checked(array, work->stripe, number))
            cell->want = mask_range(0, array->label->geometry.width);
    }
    stripe_salvage(work);
    verify_parity(work);
    for (uint32_t i = 0; i < work->count; i++)
        verify_other_homes(work, work->cells[i]);
    if (stripe_count_damage(work))
        stripe_repair(work, array->label->scrub.active ? scrub_count : NULL);
    const uint32_t lost = lost_update_stripe(work, true);
    if (pass->counted && !array_halted(array))
        array->label->scrub.lost += lost;
    stripe_free(work);
}

/* Returns how far it got. */
static uint64_t scrub_window(struct array *array, struct sweep *sweep, uint64_t from, uint64_t to,
                             bool counted)
{
    struct pass pass = {.sweep = sweep, .counted = counted};
    pass.window = (struct window){
        .array = array,
        .task = task_of(array, TASK_SCRUB),
        .from = from,
        .to = to,
        .crew = window_capacity(array, code_cells(coding_of(array, from)->code)),
        .most = LONGEST_WINDOW,
        .unread = UNREAD_IS_BLANK,
        .region_matters = region_written,
        .stripe_matters = stripe_written,
    };
    sweep_fill(sweep, &pass.window, code_cells(coding_of(array, from)->code));
    window_open(&pass.window);
    fiber_each(pass.window.count, pass.window.crew, scrub_stripe, &pass);
    window_close(&pass.window);
    return array_halted(array) ? from : pass.window.to;
}

static void heal_next(struct array *array)
{
    const struct stripe_range range = heal_take(array);
    heal_reached(array, scrub_window(array, NULL, range.from, range.to, false));
}

static void scrub_onward(struct array *array)
{
    struct scrub_record *const scrub = &array->label->scrub;
    struct sweep *const sweep = sweep_begin(array, cell_is_checked);
    do
        task_of(array, TASK_SCRUB)->cursor = scrub->cursor =
            scrub_window(array, sweep, scrub->cursor, array->label->stripes, true);
    while (scrub->active && sweep_goes_on(sweep, scrub->cursor));
    sweep_end(sweep);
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
    scrub->active = array_halted(array) != HALT_NONE;
    if (scrub->active)
        return;
    task_of(array, TASK_SCRUB)->active = false;
    array_event(array, "scrub-finished",
                scrub->lost || scrub->failed ? LEVEL_ERROR
                : scrub->repaired            ? LEVEL_WARNING
                                             : LEVEL_INFO,
                NULL, "the scrub has finished: %ju blocks repaired, %ju lost, %ju repairs did not hold",
                (uintmax_t)scrub->repaired, (uintmax_t)scrub->lost, (uintmax_t)scrub->failed);
}

int scrub_cancel(struct array *array, struct error *error)
{
    (void)error;
    if (!array->label->scrub.active)
        return -ESRCH;
    array->label->scrub.active = false;
    return 0;
}

bool scrub_has_chores(const struct array *array)
{
    return heal_wanted(array) || next_lost_directory(array);
}

void scrub_step(struct array *array)
{
    struct scrub_record *const scrub = &array->label->scrub;
    struct task *const task = task_of(array, TASK_SCRUB);
    struct lost_directory *const directory = next_lost_directory(array);
    if (directory) {
        if (prune_directory(directory))
            lost_directory_done(directory);
        return;
    }
    /* Known damage takes turns with a running scrub, which may need days to reach it. */
    array->scrub->heal_turn = !array->scrub->heal_turn;
    if (!scrub->active || task_paused(array, TASK_SCRUB) || (heal_wanted(array) && array->scrub->heal_turn)) {
        heal_next(array);
        return;
    }
    if (!task->active)
        task_begin(array, task, scrub->cursor);
    if (scrub->cursor == 0 && !scrub_metadata_step(array, &array->scrub->metadata_cursor))
        return;
    if (scrub->cursor < array->label->stripes)
        scrub_onward(array);
    else
        finish(array);
}
