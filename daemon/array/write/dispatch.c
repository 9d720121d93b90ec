#include "daemon/array/write/dispatch.h"

#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/memory.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/write/lock.h"
#include "daemon/array/write/transaction.h"

enum {
    MOST_TRANSACTIONS = 8,
    FILLING_WRITES = 64, /* a stripe that one of the latest writes touched may be about to fill */
    FEW_PIECES = 256,
};

#define LINGER (100 * MILLISECOND)
#define LONGEST_LINGER SECOND

struct dispatch {
    struct array *array;
    struct timer timer;
    bool soon;
    uint64_t drain_order; /* staged writes up to this one are wanted durable now */
};

/* What one transaction may hold, or what one stripe takes of that. */
struct budget {
    uint64_t staged_blocks, memory_blocks, log_blocks, pages;
    uint64_t pieces; /* of stripes that are not full: such work overlaps better in smaller transactions */
};

static uint64_t memory_for_all(const struct array *array)
{
    return memory_for_work(array) / BLOCK_BYTES;
}

static uint64_t memory_left(const struct array *array)
{
    return memory_for_all(array) - min_u64(pipeline_load(array).memory_blocks, memory_for_all(array));
}

static struct budget next_budget(const struct array *array)
{
    return (struct budget){
        .staged_blocks = stage_capacity(&array->stage) / 4,
        .memory_blocks = min_u64(memory_for_all(array) / 4, memory_left(array)),
        .log_blocks = transaction_log_blocks(array),
        .pages = table_capacity(array) / 2 / MOST_TRANSACTIONS,
        .pieces = max_u64(stage_capacity(&array->stage) / 32, FEW_PIECES),
    };
}

static uint64_t stripe_data_blocks(const struct array *array)
{
    return (uint64_t)array->label->columns * array->label->geometry.width;
}

static bool enough_for_a_transaction(const struct array *array)
{
    const struct stage *const stage = &array->stage;
    return stage_pending(stage) >= stage_capacity(stage) / 4;
}

static bool still_filling(const struct array *array, const struct staged_stripe *staged, uint64_t now)
{
    return staged->pending_blocks < stripe_data_blocks(array) && now - staged->last_time < LINGER &&
           now - staged->first_time < LONGEST_LINGER &&
           staged->last_order + FILLING_WRITES > stage_last_order(&array->stage);
}

/* A cell that has no home is decoded from a whole group. */
static uint64_t decoding_blocks(const struct array *array, const struct staged_stripe *staged)
{
    const struct code *const code = array->coding.code;
    uint64_t blocks = 0;
    list_for_each (piece, &staged->pending, struct piece, in_stripe) {
        struct home homes[MAX_HOMES];
        const uint32_t cell = column_cell(array->label, staged->stripe, piece->span.column);
        if (!valid_homes(array, staged->stripe, cell, homes))
            blocks += (uint64_t)mask_count(span_mask(&piece->span)) * group_reads(code, cell);
    }
    return blocks;
}

static uint64_t pending_pieces(const struct staged_stripe *staged)
{
    uint64_t count = 0;
    list_for_each (piece, &staged->pending, struct piece, in_stripe)
        count++;
    return count;
}

static struct budget stripe_cost(const struct array *array, const struct staged_stripe *staged)
{
    const uint64_t width = array->label->geometry.width;
    const uint64_t cells = code_cells(array->coding.code);
    const uint64_t blocks = staged->pending_blocks;
    const bool full = blocks >= stripe_data_blocks(array);
    const struct piece *const piece = list_first(&staged->pending, struct piece, in_stripe);
    struct home homes[MAX_HOMES];
    const uint32_t cell = column_cell(array->label, staged->stripe, piece->span.column);
    const bool cached = valid_homes(array, staged->stripe, cell, homes) &&
                        table_cached(homes[0].tenant, 0, homes[0].block / PAGE_ENTRIES);
    const uint64_t touched =
        min_u64(blocks * (array->coding.most_dependents + 1) + (full ? 0 : decoding_blocks(array, staged)),
                cells * width);
    return (struct budget){
        .staged_blocks = blocks,
        .pieces = full ? 0 : pending_pieces(staged),
        .memory_blocks = full ? (cells - array->label->columns) * width + cells : touched + 1,
        .log_blocks = min_u64(blocks, width) * array->coding.cells_per_member,
        /* Neighbouring full stripes share their pages. */
        .pages = cached ? 0
                 : full ? div_round_up(cells, 8)
                        : 2 * min_u64(touched, cells),
    };
}

static struct budget add_cost(struct budget a, struct budget b)
{
    return (struct budget){a.staged_blocks + b.staged_blocks, a.memory_blocks + b.memory_blocks,
                           a.log_blocks + b.log_blocks, a.pages + b.pages, a.pieces + b.pieces};
}

static bool within(struct budget cost, struct budget budget)
{
    return cost.staged_blocks <= budget.staged_blocks && cost.memory_blocks <= budget.memory_blocks &&
           cost.log_blocks <= budget.log_blocks && cost.pages <= budget.pages && cost.pieces <= budget.pieces;
}

static void run_transaction(void *context)
{
    struct array *const array = ((struct transaction *)context)->array;
    transaction_run(context);
    activity_end(array);
}

static bool start_transaction(struct array *array, uint64_t now)
{
    const struct budget budget = next_budget(array);
    struct budget spent = {0};
    const bool cramped = array->observer->waiting_for_stage(array) && !pipeline_load(array).running;
    struct job *jobs = NULL;
    uint32_t count = 0;
    for (struct staged_stripe *staged = stage_oldest(&array->stage); staged;
         staged = stage_next(&array->stage, staged)) {
        const bool awaited = staged->first_order <= array->dispatch->drain_order;
        if (staged->transaction || range_locked(array, staged->stripe, staged->stripe + 1) ||
            (!awaited && !(cramped && count == 0) && still_filling(array, staged, now)))
            continue;
        const struct budget total = add_cost(spent, stripe_cost(array, staged));
        if (count && !within(total, budget))
            break;
        spent = total;
        if ((count & (count - 1)) == 0)
            jobs = xrealloc(jobs, 2 * (size_t)count + 1, sizeof *jobs);
        jobs[count++] = (struct job){.stripe = staged->stripe, .staged = staged};
    }
    if (count == 0)
        return false;
    struct transaction *const transaction = transaction_new(array, jobs, count);
    transaction->memory_blocks = spent.memory_blocks;
    transaction->first_order = jobs[0].staged->first_order;
    transaction->awaited = transaction->first_order <= array->dispatch->drain_order;
    for (uint32_t i = 0; i < count; i++)
        stage_take(&array->stage, jobs[i].staged, transaction);
    activity_begin_now(array);
    fiber_spawn(&array->scheduler, run_transaction, transaction);
    return true;
}

static bool may_start(struct array *array, uint64_t now)
{
    const struct staged_stripe *const oldest = stage_oldest(&array->stage);
    if (!oldest || array_halted(array) || array_paused(array))
        return false;
    if (tables_full(array))
        return false;
    const struct pipeline_load load = pipeline_load(array);
    if (load.running >= MOST_TRANSACTIONS || memory_left(array) < memory_for_all(array) / 8)
        return false;
    if (enough_for_a_transaction(array))
        return true;
    /* With one logging and one ready to, whatever arrives meanwhile can share the next commit. */
    return load.uncommitted < 2 &&
           (oldest->first_order <= array->dispatch->drain_order ||
            array->observer->waiting_for_stage(array) || now - oldest->first_time >= LINGER);
}

static void arm(struct array *array, uint64_t delay)
{
    if (array_stopped(array))
        return;
    array->dispatch->soon = delay == 0;
    array->options.runtime->arm(array->options.runtime, &array->dispatch->timer, delay);
}

void dispatch_now(struct array *array)
{
    if (!stage_oldest(&array->stage))
        return;
    const uint64_t now = array_now(array);
    while (may_start(array, now) && start_transaction(array, now))
        continue;
    if (stage_oldest(&array->stage) && !array->dispatch->timer.armed && !array_halted(array))
        arm(array, LINGER);
}

static void dispatch_timer_fired(struct timer *timer)
{
    struct array *const array = CONTAINER_OF(timer, struct dispatch, timer)->array;
    array->dispatch->soon = false;
    dispatch_now(array);
}

void dispatch_init(struct array *array)
{
    array->dispatch = state_new(array, sizeof *array->dispatch);
    *array->dispatch = (struct dispatch){.array = array, .timer.fire = dispatch_timer_fired};
}

void dispatch_end(struct array *array)
{
    array->options.runtime->disarm(array->options.runtime, &array->dispatch->timer);
}

void dispatch_later(struct array *array)
{
    if (array->dispatch->soon)
        return;
    if (enough_for_a_transaction(array) || array->observer->waiting_for_stage(array))
        arm(array, 0);
    else if (!array->dispatch->timer.armed)
        arm(array, LINGER);
}

void dispatch_drain(struct array *array)
{
    array->dispatch->drain_order = stage_last_order(&array->stage);
    arm(array, 0);
}
