#include "daemon/array/task/balance.h"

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

#include <stdlib.h>

static struct balance_input input_for(const struct array *array, const uint16_t *order)
{
    const struct label *const label = array->label;
    return (struct balance_input){label->layout,
                                  label->bands,
                                  label->rows_per_band,
                                  heat_of(array, HEAT_READ),
                                  heat_of(array, HEAT_WRITE),
                                  order};
}

/* Cold bands that were never written cost nothing to move. */
static uint64_t bytes_to_move(const struct label *label, const uint16_t *from, const uint16_t *to)
{
    uint64_t chunks = 0;
    for (uint64_t band = 0; band * label->rows_per_band < label->rows; band++) {
        uint64_t columns = 0;
        for (size_t i = band * label->columns; i < (band + 1) * label->columns; i++)
            columns += from[i] != to[i];
        const uint64_t rows_per_region = label->stripes_per_region / label->geometry.stripes_per_row;
        const uint64_t end = min_u64((band + 1) * label->rows_per_band, label->rows);
        for (uint64_t row = band * label->rows_per_band, next; columns && row < end; row = next) {
            next = min_u64(round_up(row + 1, rows_per_region), end);
            chunks += label->stamps[row / rows_per_region] ? columns * (next - row) : 0;
        }
    }
    return chunks * label->geometry.chunk_bytes;
}

uint64_t array_balance_preview(struct array *array, double *load_before, double *load_after)
{
    const struct label *const label = array->label;
    SCOPED uint16_t *identity = label_identity_order(label);
    SCOPED uint16_t *chosen = label_identity_order(label);
    const struct balance_input input = input_for(array, label->order ? label->order : identity);
    if (!label->target)
        balance_choose(&input, chosen);
    const uint16_t *const target = label->target ? label->target : chosen;
    balance_load(&input, input.order, load_before);
    balance_load(&input, target, load_after);
    return bytes_to_move(label, input.order, target);
}

void balance_begin(struct array *array)
{
    struct label *const label = array->label;
    struct task *const task = task_of(array, TASK_BALANCE);
    if (!task->active)
        task_begin(array, task, label->moved - label->move_start);
    if (label->target)
        return;
    SCOPED uint16_t *identity = label_identity_order(label);
    const struct balance_input input = input_for(array, label->order ? label->order : identity);
    uint16_t *const target = label_identity_order(label);
    balance_choose(&input, target);
    if (memcmp(target, input.order, (size_t)label->bands * label->columns * sizeof *target) == 0) {
        free(target);
        task->active = false;
        return;
    }
    label->target = target;
    label->move_start = label->moved;
    label_changed(array);
    label_commit(array);
    array_event(array, "balance-started", LEVEL_INFO, NULL, "a balance has started");
}

bool balance_wanted(const struct array *array)
{
    return array->label->target && !task_of(array, TASK_BALANCE)->error;
}

static bool stripe_moves(const struct window *window, uint64_t stripe)
{
    struct array *const array = window->array;
    const struct label *const label = array->label;
    const uint16_t *const target = &label->target[(size_t)band_of(label, stripe) * label->columns];
    for (uint32_t column = 0; column < label->columns; column++) {
        struct home homes[MAX_HOMES];
        const uint32_t cell = column_cell(label, stripe, column);
        if (cell != code_data(array->coding.code).cells[target[column]] &&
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
        const uint16_t *const target = &label->target[(size_t)band_of(label, stripe) * label->columns];
        for (uint32_t column = 0; column < label->columns; column++)
            columns +=
                column_cell(label, stripe, column) != code_data(array->coding.code).cells[target[column]];
    }
    if (!transaction_move(array, window->stripes, window->count, label->move_start + window->to))
        return false;
    task_of(array, TASK_BALANCE)->written_bytes += columns * label->geometry.width * BLOCK_BYTES;
    return true;
}

static void finish(struct array *array)
{
    struct label *const label = array->label;
    free(label->order);
    label->order = label->target;
    label->target = NULL;
    label->move_start = label->moved;
    checkpoint(array);
    if (array_halted(array) || label->target)
        return;
    task_of(array, TASK_BALANCE)->active = false;
    array_event(array, "balance-finished", LEVEL_INFO, NULL,
                "the balance has finished, having moved %ju bytes",
                (uintmax_t)task_of(array, TASK_BALANCE)->written_bytes);
}

void balance_step(struct array *array)
{
    const struct label *const label = array->label;
    struct task *const task = task_of(array, TASK_BALANCE);
    const uint64_t from = label->moved - label->move_start;
    if (!task->active)
        task_begin(array, task, from);
    if (from == label->stripes) {
        finish(array);
        return;
    }
    const uint64_t within_log =
        transaction_log_blocks(array) / label->geometry.width / array->coding.cells_per_member;
    const uint32_t stripes =
        (uint32_t)clamp_u64(within_log, 1, window_capacity(array, code_cells(array->coding.code)));
    struct window window = {
        .array = array,
        .task = task,
        .from = from,
        .to = label->stripes,
        .crew = stripes,
        .most = stripes,
        .region_matters = region_written,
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
