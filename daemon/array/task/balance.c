#include "daemon/array/task/balance.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/window.h"
#include "daemon/array/write/budget.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/transaction.h"
#include "layout/balance.h"

#include <errno.h>
#include <stdlib.h>

static struct balance_input input_for(const struct array *array, const struct zone *zone,
                                      const uint16_t *identity)
{
    return (struct balance_input){zone->layout,
                                  zone->bands,
                                  zone->rows_per_band,
                                  heat_of(array, HEAT_READ) + zone->first_band_entry,
                                  heat_of(array, HEAT_WRITE) + zone->first_band_entry,
                                  zone->order ? zone->order : identity};
}

/* Cold bands that were never written cost nothing to move. */
static uint64_t bytes_to_move(const struct label *label, const struct zone *zone, const uint16_t *from,
                              const uint16_t *to)
{
    uint64_t chunks = 0;
    for (uint64_t band = 0; band < zone->bands && band * zone->rows_per_band < zone->rows; band++) {
        uint64_t columns = 0;
        for (size_t i = band * zone->columns; i < (band + 1) * zone->columns; i++)
            columns += from[i] != to[i];
        const uint64_t end =
            band + 1 == zone->bands ? zone->rows : min_u64((band + 1) * zone->rows_per_band, zone->rows);
        for (uint64_t row = band * zone->rows_per_band, next; columns && row < end; row = next) {
            next = min_u64(round_up(row + 1, zone->rows_per_region), end);
            chunks +=
                label->stamps[zone->first_region + row / zone->rows_per_region] ? columns * (next - row) : 0;
        }
    }
    return chunks * label->geometry.chunk_bytes;
}

static void add_load(const struct zone *zone, const struct balance_input *input, const uint16_t *order,
                     double *load)
{
    SCOPED double *own = xcalloc(layout_members(zone->layout), sizeof *own);
    balance_load(input, order, own);
    for (uint32_t position = 0; position < layout_members(zone->layout); position++)
        load[zone->members[position]] += own[position];
}

uint64_t array_balance_preview(struct array *array, double *load_before, double *load_after)
{
    const struct label *const label = array->label;
    uint64_t bytes = 0;
    for (uint32_t member = 0; member < label->members; member++)
        load_before[member] = load_after[member] = 0;
    zone_for_each (zone, label) {
        SCOPED uint16_t *identity = zone_identity_order(zone);
        SCOPED uint16_t *chosen = zone_identity_order(zone);
        const struct balance_input input = input_for(array, zone, identity);
        if (!label_balancing(label))
            balance_choose(&input, chosen);
        const uint16_t *const target = !label_balancing(label) ? chosen
                                       : zone->target          ? zone->target
                                                               : input.order;
        add_load(zone, &input, input.order, load_before);
        add_load(zone, &input, target, load_after);
        bytes += bytes_to_move(label, zone, input.order, target);
    }
    return bytes;
}

static void choose_target(const struct array *array, struct zone *zone)
{
    SCOPED uint16_t *identity = zone_identity_order(zone);
    const struct balance_input input = input_for(array, zone, identity);
    uint16_t *const target = zone_identity_order(zone);
    balance_choose(&input, target);
    if (memcmp(target, input.order, (size_t)zone->bands * zone->columns * sizeof *target) == 0)
        free(target);
    else
        zone->target = target;
}

void balance_begin(struct array *array)
{
    struct label *const label = array->label;
    struct task *const task = task_of(array, TASK_BALANCE);
    if (!task->active)
        task_begin(array, task, label->moved - label->move_start);
    if (label_balancing(label))
        return;
    if (label->tasks.cancelled & task_bit(TASK_BALANCE))
        label_changed(array);
    label->tasks.cancelled &= ~task_bit(TASK_BALANCE);
    for (uint32_t i = 0; i < label->zone_count; i++)
        choose_target(array, &label->zones[i]);
    if (!label_balancing(label)) {
        task->active = false;
        return;
    }
    label->move_start = label->moved;
    label_changed(array);
    label_commit(array);
    array_event(array, "balance-started", LEVEL_INFO, NULL, "a balance has started");
}

static uint16_t present_place(const struct zone *zone, size_t entry)
{
    return zone->order ? zone->order[entry] : (uint16_t)(entry % zone->columns);
}

/* A band has one order, so the one that has been begun is finished. The others stay as they are. */
int balance_cancel(struct array *array, struct error *error)
{
    (void)error;
    const struct label *const label = array->label;
    if (!label_balancing(label))
        return -ESRCH;
    const uint64_t covered = label->moved - label->move_start;
    zone_for_each (zone, label) {
        const size_t begun = covered > zone->first_stripe ? band_of(zone, covered - 1) + 1 : 0;
        for (size_t i = begun * zone->columns; zone->target && i < (size_t)zone->bands * zone->columns; i++)
            zone->target[i] = present_place(zone, i);
    }
    task_of(array, TASK_BALANCE)->error = NULL;
    return 0;
}

static bool anything_moves_from(const struct label *label, uint64_t stripe)
{
    zone_for_each (zone, label) {
        if (!zone->target || stripe >= zone->end_stripe)
            continue;
        const size_t band = band_of(zone, max_u64(stripe, zone->first_stripe));
        for (size_t i = band * zone->columns; i < (size_t)zone->bands * zone->columns; i++)
            if (zone->target[i] != present_place(zone, i))
                return true;
    }
    return false;
}

bool balance_wanted(const struct array *array)
{
    return label_balancing(array->label) && !task_of(array, TASK_BALANCE)->error;
}

/* The cell that the balance gives a column. */
static uint32_t target_cell(const struct label *label, uint64_t stripe, uint32_t column)
{
    const struct zone *const zone = zone_of(label, stripe);
    return code_data(zone->coding.code)
        .cells[zone->target[(size_t)band_of(zone, stripe) * zone->columns + column]];
}

static bool region_may_move(const struct window *window, uint32_t region)
{
    return zone_of(window->array->label, window->from)->target && region_written(window, region);
}

static bool stripe_moves(const struct window *window, uint64_t stripe)
{
    struct array *const array = window->array;
    const struct label *const label = array->label;
    for (uint32_t column = 0; column < zone_of(label, stripe)->columns; column++) {
        struct home homes[MAX_HOMES];
        const uint32_t cell = column_cell(label, stripe, column);
        if (cell != target_cell(label, stripe, column) &&
            (cell_ever_written(window, stripe, cell) ||
             (!valid_homes(array, stripe, cell, homes) && stripe_written(window, stripe))))
            return true;
    }
    return false;
}

static bool move_window(struct array *array, const struct window *window)
{
    struct label *const label = array->label;
    if (array_halted(array))
        return false;
    if (window->count == 0) {
        label->moved = label->move_start + window->to;
        return true;
    }

    uint64_t columns = 0;
    for (uint32_t i = 0; i < window->count; i++) {
        const uint64_t stripe = window->stripes[i];
        for (uint32_t column = 0; column < zone_of(label, stripe)->columns; column++)
            columns += column_cell(label, stripe, column) != target_cell(label, stripe, column);
    }
    if (!transaction_move(array, window->stripes, window->count, label->move_start + window->to))
        return false;
    task_of(array, TASK_BALANCE)->written_bytes += columns * label->geometry.width * BLOCK_BYTES;
    return true;
}

static void finish(struct array *array)
{
    struct label *const label = array->label;
    for (struct zone *zone = label->zones; zone < label->zones + label->zone_count; zone++) {
        if (!zone->target)
            continue;
        free(zone->order);
        zone->order = zone->target;
        zone->target = NULL;
    }
    label->move_start = label->moved;
    checkpoint(array);
    if (array_halted(array) || label_balancing(label))
        return;
    task_of(array, TASK_BALANCE)->active = false;
    array_event(array, "balance-finished", LEVEL_INFO, NULL, "the balance has %s, having moved %ju bytes",
                label->tasks.cancelled & task_bit(TASK_BALANCE) ? "come to a stop" : "finished",
                (uintmax_t)task_of(array, TASK_BALANCE)->written_bytes);
}

void balance_step(struct array *array)
{
    const struct label *const label = array->label;
    struct task *const task = task_of(array, TASK_BALANCE);
    const uint64_t from = label->moved - label->move_start;
    if (!task->active)
        task_begin(array, task, from);
    if (from == label->stripes || !anything_moves_from(label, from)) {
        task->cursor = label->stripes;
        finish(array);
        return;
    }
    const uint64_t within_log =
        transaction_log_blocks(array) / label->geometry.width / coding_of(array, from)->cells_per_member;
    const uint32_t stripes =
        (uint32_t)clamp_u64(within_log, 1, window_capacity(array, code_cells(coding_of(array, from)->code)));
    struct window window = {
        .array = array,
        .task = task,
        .from = from,
        .to = label->stripes,
        .crew = stripes,
        .most = stripes,
        .region_matters = region_may_move,
        .stripe_matters = stripe_moves,
    };
    window_open(&window);
    const bool moved = move_window(array, &window);
    window_close(&window);
    task->cursor = label->moved - label->move_start;
    if (moved || array_halted(array))
        return;
    task->error = "it came to a lost block; overwrite the lost blocks, then balance again";
    task->active = false;
    array_event(array, "balance-stopped", LEVEL_ERROR, NULL, "the balance has stopped: %s", task->error);
}
