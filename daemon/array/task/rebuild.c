#include "daemon/array/task/rebuild.h"

#include "daemon/array/member/health.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/stripe/lost.h"
#include "daemon/array/stripe/repair.h"
#include "daemon/array/stripe/salvage.h"
#include "daemon/array/task/sweep.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/notes.h"

enum { WRITEBACK_BLOCKS = (16 << 20) / BLOCK_BYTES };

struct pass {
    struct window window;
    size_t stored; /* of its stripes, those that have begun to be written */
    struct signal turn;
    const struct sweep *sweep;
};

static bool region_missed(const struct window *window, uint32_t region)
{
    const struct array *const array = window->array;
    uint64_t since = UINT64_MAX;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_at(array, id)->rebuild.in_window)
            since = min_u64(since, tenant_at(array, id)->record.since);
    for (uint32_t spare = 0; spare < array->label->spare_count; spare++)
        if (array->label->spares[spare].member != NO_MEMBER &&
            (!array->label->spares[spare].filled_at || array->label->spares[spare].filled_at > since))
            since = 0;
    return array->label->stamps[region] > since;
}

/* The valid homes suffice to decode the stripe, so it cannot have changed without one of them changing, and
 * their table versions show that. One that was itself rebuilt later may have had no need of a table. */
static bool stripe_missed(const struct window *window, uint64_t stripe)
{
    struct array *const array = window->array;
    struct home homes[MAX_HOMES];
    const struct zone *const zone = zone_of(array->label, stripe);
    uint64_t since = UINT64_MAX;
    bool target_has_table = false;
    for (uint32_t cell = 0; cell < code_cells(zone->coding.code); cell++) {
        const uint32_t count = rebuild_homes(array, stripe, cell, homes);
        for (uint32_t i = 0; i < count; i++) {
            const uint64_t version = table_version(homes[i].tenant, homes[i].block);
            if (version > homes[i].since || (version && zone->claimed_at > homes[i].since))
                return true;
            target_has_table |= version != 0;
            since = min_u64(since, homes[i].since);
        }
    }
    for (uint32_t cell = 0; since != UINT64_MAX && cell < code_cells(zone->coding.code); cell++) {
        const uint32_t count = valid_homes(array, stripe, cell, homes);
        for (uint32_t i = 0; i < count; i++) {
            const uint64_t version = table_version(homes[i].tenant, homes[i].block);
            if (version > since || (homes[i].history_from > since && (version || target_has_table)))
                return true;
        }
    }
    return false;
}

/* Cached writes go to the disk while the rebuild goes on, instead of all at its checkpoint. */
static void write_back(struct tenant *tenant, uint32_t blocks)
{
    tenant->rebuild.unflushed_blocks += blocks;
    if (!tenant->drive || tenant->rebuild.unflushed_blocks < WRITEBACK_BLOCKS ||
        tenant->rebuild.writeback.pending)
        return;
    tenant->rebuild.unflushed_blocks = 0;
    drive_flush(tenant->drive, &tenant->rebuild.writeback);
}

/* Of the blocks that a returning tenant may still have right, those worth reading back. A disk that seeks
 * cannot read and write by turns, so there its own table is asked first. */
static uint16_t worth_comparing(const struct cell_work *cell, struct cell_home *home)
{
    if (!array_seeks(home->place.tenant->array) || !home_load(home))
        return cell->have;
    uint16_t mask = 0;
    mask_for_each (block, cell->have) {
        const uint64_t entry = table_entries(home->page, home->place.block)[block];
        if (entry == ENTRY_LOST || entry == block_entry(cell->blocks[block], cell->seed, block))
            mask |= mask_bit(block);
    }
    return mask;
}

static void store_cell(struct stripe_work *work, const struct cell_work *cell)
{
    struct home places[MAX_HOMES];
    struct cell_home homes[MAX_HOMES];
    const uint32_t count = rebuild_homes(work->array, work->stripe, cell->cell, places);
    for (uint32_t i = 0; i < count; i++)
        homes[i] = home_from(places[i]);
    for (struct cell_home *home = homes; home < homes + count; home++) {
        /* A tenant that was only away keeps what is still right. */
        const bool compare = home->place.since && !home->place.tenant->record.suspect;
        const uint16_t in_place = compare ? home_holds(work, cell, home, worth_comparing(cell, home)) : 0;
        const uint16_t written = home_store(work, cell, home, cell->want, in_place, FOR_REBUILD);
        task_of(work->array, TASK_REBUILD)->written_bytes += (uint64_t)mask_count(written) * BLOCK_BYTES;
        write_back(home->place.tenant, mask_count(written));
        table_unpin(home->page);
    }
}

static bool cell_missed(const struct array *array, uint64_t stripe, uint32_t cell)
{
    struct home homes[MAX_HOMES];
    return rebuild_homes(array, stripe, cell, homes) != 0;
}

/* A hard disk joins writes in its cache only if they come in order, and loses a turn for each that comes
 * late. */
static void await_turn_to_store(struct pass *pass, size_t index)
{
    while (pass->sweep && pass->stored != index)
        signal_wait(&pass->turn);
    pass->stored++;
    signal_raise(&pass->turn);
}

static void rebuild_stripe(void *context, size_t index)
{
    struct pass *const pass = context;
    struct array *const array = pass->window.array;
    struct stripe_work *const work = sweep_stripe(pass->sweep, array, pass->window.stripes[index]);
    for (uint32_t cell = 0; cell < code_cells(work->coding->code); cell++)
        if (cell_missed(array, work->stripe, cell))
            stripe_cell(work, cell)->want = mask_range(0, array->label->geometry.width);
    const uint32_t targets = work->count;
    /* The errors may pass, so what is lost is for the scrub to say. */
    const bool whole = stripe_salvage(work);
    if (!whole)
        heal_later(array, work->stripe, work->stripe + 1);
    await_turn_to_store(pass, index);
    for (uint32_t i = 0; i < targets; i++)
        store_cell(work, work->cells[i]);
    if (stripe_count_damage(work))
        stripe_repair(work, NULL);
    if (whole)
        lost_update_stripe(work, false);
    stripe_free(work);
}

static uint32_t enter_window(struct array *array, uint64_t from)
{
    uint32_t served = 0;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        tenant->rebuild.in_window = tenant_rebuilding(tenant) && tenant->rebuild.cursor == from;
        served += tenant->rebuild.in_window;
    }
    for (uint32_t spare = 0; spare < LAYOUT_MAX_SPARES; spare++) {
        spare_set_in_window(array, spare, spare_filling(array, spare) && spare_cursor(array, spare) == from);
        served += spare_in_window(array, spare);
    }
    return served;
}

/* A halt leaves the cursors alone: what could not be decoded just then has not been rebuilt. */
static void leave_window(struct array *array, uint64_t to)
{
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        if (tenant_at(array, id)->rebuild.in_window && !array_halted(array))
            tenant_at(array, id)->rebuild.cursor = to;
        tenant_at(array, id)->rebuild.in_window = false;
    }
    for (uint32_t spare = 0; spare < LAYOUT_MAX_SPARES; spare++) {
        if (spare_in_window(array, spare) && !array_halted(array))
            spare_set_cursor(array, spare, to);
        spare_set_in_window(array, spare, false);
    }
}

/* Returns about how many cells a stripe takes. */
static uint64_t size_window(struct window *window, uint32_t served)
{
    const struct array *const array = window->array;
    const struct coding *const coding = coding_of(array, window->from);
    const struct code *const code = coding->code;
    const uint64_t group = group_reads(code, code_data(code).cells[0]);
    const uint64_t targets = (uint64_t)served * coding->cells_per_member;
    const uint64_t cells = min_u64(targets * (group + 2), code_cells(code) + targets);
    window->crew = window_capacity(array, cells);
    /* A capped rate stays even if no window is more than an eighth of a second's worth. */
    const uint64_t limit = array->options.tunables.rebuild_limit;
    const uint64_t stripe_bytes = targets * array->label->geometry.width * BLOCK_BYTES;
    window->most = limit ? (uint32_t)clamp_u64(limit / 8 / stripe_bytes, 1, WINDOW_STRIPES) : 0;
    window->capped = limit != 0;
    return cells;
}

static void rebuild_window(struct array *array, struct sweep *sweep, uint64_t from)
{
    struct pass pass = {.sweep = sweep};
    signal_init(&pass.turn);
    pass.window = (struct window){
        .array = array,
        .task = task_of(array, TASK_REBUILD),
        .from = from,
        .to = min_u64(lowest_cursor(array, from + 1), array->label->stripes),
        .region_matters = region_missed,
        .stripe_matters = stripe_missed,
    };
    sweep_fill(sweep, &pass.window, size_window(&pass.window, enter_window(array, from)));
    window_open(&pass.window);
    fiber_each(pass.window.count, pass.window.crew, rebuild_stripe, &pass);
    leave_window(array, pass.window.to);
    window_close(&pass.window);
    pass.window.task->cursor = pass.window.to;
}

void rebuild_step(struct array *array)
{
    struct task *const task = task_of(array, TASK_REBUILD);
    const uint64_t from = lowest_cursor(array, 0);
    if (!task->active) {
        task_begin(array, task, from);
        array_event(array, "rebuild-started", LEVEL_INFO, NULL,
                    from ? "the rebuild resumes" : "a rebuild has started");
    }
    if (from == array->label->stripes) {
        notes_await_settled(array);
        checkpoint(array);
        task->active = array_halted(array) || rebuild_wanted(array);
        if (!task->active)
            array_event(array, "rebuild-finished", LEVEL_INFO, NULL,
                        "the rebuild has finished, having written %ju bytes", (uintmax_t)task->written_bytes);
        array_announce(array);
        return;
    }
    if (from < task->cursor) {
        task->started = array_now(array);
        task->start_cursor = from;
    }
    struct sweep *const sweep = sweep_begin(array, cell_missed);
    do
        rebuild_window(array, sweep, lowest_cursor(array, 0));
    while (lowest_cursor(array, 0) == task->cursor && sweep_goes_on(sweep, task->cursor));
    sweep_end(sweep);
}
