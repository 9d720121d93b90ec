#include "daemon/array/write/dispatch.h"

#include "daemon/array/member/latency.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/write/budget.h"
#include "daemon/array/write/lock.h"
#include "daemon/array/write/transaction.h"

#include <stdlib.h>

enum {

    FILLING_WRITES = 64, /* a stripe that one of the latest writes touched may be about to fill */
    FILLING_STREAM_WRITES = 1024,
    /* Scattered blocks that may wait for each member that seeks. More would sweep no faster, and a flush or a
     * stop has to wait for them all. */
    LONGEST_SWEEP = 2048,
};

#define LINGER (100 * MILLISECOND)
#define LONGEST_LINGER SECOND
#define SEEKING_LINGER (2 * SECOND)
#define LONGEST_GROWTH (5 * SECOND)

struct dispatch {
    struct array *array;
    struct timer timer;
    bool soon;
    struct signal news;   /* for a transaction that waits to grow */
    uint64_t drain_order; /* staged writes up to this one are wanted durable now */
};

static uint64_t most_stripes_alone(const struct array *array)
{
    return (uint64_t)LONGEST_SWEEP * tenant_count(array) / (first_zone(array)->coding.most_dependents + 1);
}

bool dispatch_backlogged(const struct array *array)
{
    return array_seeks(array) && stage_stripes_alone(&array->stage) >= most_stripes_alone(array);
}

/* A stream starts early, since its transaction grows. Scattered writes wait to make one sweep. */
static bool enough_for_a_transaction(const struct array *array)
{
    const struct stage *const stage = &array->stage;
    if (array_seeks(array) && stage_pending(stage) >= stage_capacity(stage) / 32 &&
        stage_pending(stage) >= 4 * stripe_data_blocks(array, 0) &&
        stage_pending(stage) / 32 > stage_stripes_alone(stage))
        return true;
    return stage_pending(stage) >= stage_capacity(stage) / 4;
}

static bool still_filling(const struct array *array, const struct staged_stripe *staged, uint64_t now)
{
    const uint64_t writes_since = stage_last_order(&array->stage) - staged->last_order;
    if (staged->pending_blocks >= stripe_data_blocks(array, staged->stripe))
        return false;
    if (array_seeks(array) && !staged->alone)
        return now - staged->first_time < SEEKING_LINGER &&
               writes_since <
                   clamp_u64(stage_capacity(&array->stage) / 128, FILLING_WRITES, FILLING_STREAM_WRITES);
    return now - staged->last_time < LINGER && now - staged->first_time < LONGEST_LINGER &&
           writes_since < FILLING_WRITES;
}

static void run_transaction(void *context)
{
    struct array *const array = ((struct transaction *)context)->array;
    transaction_run(context);
    activity_end(array);
}

/* Stripes that are ready to be taken from the stage together. */
struct choice {
    struct job *jobs;
    uint32_t count;
    struct budget cost;
    uint64_t full_blocks;
};

static void choose(struct choice *choice, struct staged_stripe *staged, struct budget cost)
{
    choice->cost = add_cost(choice->cost, cost);
    choice->full_blocks += cost.pieces ? 0 : cost.staged_blocks;
    if ((choice->count & (choice->count - 1)) == 0)
        choice->jobs = xrealloc(choice->jobs, 2 * (size_t)choice->count + 1, sizeof *choice->jobs);
    choice->jobs[choice->count++] = (struct job){.stripe = staged->stripe, .staged = staged};
}

static struct choice choose_stripes(struct array *array, const struct transaction *growing, uint64_t now)
{
    const struct budget budget = portion_budget(array, growing);
    const bool cramped = array->observer->waiting_for_stage(array) && !pipeline_load(array).running;
    struct choice choice = {0};
    for (struct staged_stripe *staged = stage_oldest(&array->stage); staged;
         staged = stage_next(&array->stage, staged)) {
        const bool awaited = staged->first_order <= array->dispatch->drain_order;
        if (growing && growing->closing_order && staged->first_order > growing->closing_order)
            break;
        if (staged->transaction || range_locked(array, staged->stripe, staged->stripe + 1) ||
            (!awaited && !(cramped && choice.count == 0) && still_filling(array, staged, now)))
            continue;
        const struct budget cost = stripe_cost(array, staged);
        if ((choice.count || growing) && !within_budget(add_cost(choice.cost, cost), budget))
            break;
        choose(&choice, staged, cost);
    }
    return choice;
}

static int compare_jobs(const void *left, const void *right)
{
    return order_u64(((const struct job *)left)->stripe, ((const struct job *)right)->stripe);
}

static void take_stripes(struct transaction *transaction, const struct choice *choice)
{
    struct array *const array = transaction->array;
    transaction->spent = add_cost(transaction->spent, choice->cost);
    transaction->latest_memory_blocks = choice->cost.memory_blocks;
    transaction->streaming = transaction->grows && 2 * choice->full_blocks > choice->cost.staged_blocks;
    transaction->first_order = min_u64(transaction->first_order, choice->jobs[0].staged->first_order);
    transaction->awaited = transaction->first_order <= array->dispatch->drain_order;
    if (transaction->grows)
        qsort(choice->jobs, choice->count, sizeof *choice->jobs, compare_jobs);
    transaction->jobs =
        xrealloc(transaction->jobs, transaction->job_count + choice->count, sizeof *choice->jobs);
    for (uint32_t i = 0; i < choice->count; i++) {
        stage_take(transaction->stage, choice->jobs[i].staged, transaction);
        transaction->jobs[transaction->job_count++] = choice->jobs[i];
    }
    free(choice->jobs);
}

static bool start_transaction(struct array *array, uint64_t now)
{
    const struct choice choice = choose_stripes(array, NULL, now);
    if (choice.count == 0)
        return false;
    struct transaction *const transaction = transaction_new(array);
    transaction->grows = array_seeks(array);
    transaction->began = now;
    take_stripes(transaction, &choice);
    activity_begin_now(array);
    fiber_spawn(&array->scheduler, run_transaction, transaction);
    return true;
}

void dispatch_from(struct array *array, struct stage *stage)
{
    const struct budget budget = portion_budget(array, NULL);
    struct choice choice = {0};
    struct staged_stripe *staged = stage_oldest(stage);
    do {
        choose(&choice, staged, stripe_cost(array, staged));
        staged = stage_next(stage, staged);
    } while (staged && within_budget(add_cost(choice.cost, stripe_cost(array, staged)), budget));
    struct transaction *const transaction = transaction_new(array);
    transaction->stage = stage;
    transaction->grows = array_seeks(array);
    transaction->hurried = true;
    take_stripes(transaction, &choice);
    transaction->first_order = UINT64_MAX; /* its orders are not those that flushes wait for */
    transaction_run(transaction);
}

static bool may_grow(const struct transaction *transaction)
{
    const struct array *const array = transaction->array;
    return transaction->streaming && !transaction->hurried && !array_halted(array) && !array_paused(array) &&
           !tables_full(array) && array_now(array) - transaction->began < LONGEST_GROWTH;
}

bool dispatch_more(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    struct dispatch *const dispatch = array->dispatch;
    const uint64_t deadline = array_now(array) + SEEKING_LINGER;
    while (may_grow(transaction) && transaction->first_order > dispatch->drain_order &&
           !enough_for_a_transaction(array) && !array->observer->waiting_for_stage(array) &&
           array_now(array) < deadline)
        signal_wait_until(&dispatch->news, array_now(array) + LINGER);
    if (!may_grow(transaction))
        return false;
    if (!transaction->closing_order && transaction->first_order <= dispatch->drain_order)
        transaction->closing_order = dispatch->drain_order;
    const struct choice choice = choose_stripes(array, transaction, array_now(array));
    if (choice.count)
        take_stripes(transaction, &choice);
    return choice.count != 0;
}

void dispatch_hurry(struct array *array)
{
    pipeline_hurry(array);
    signal_raise(&array->dispatch->news);
}

static bool may_start(struct array *array, uint64_t now)
{
    const struct staged_stripe *const oldest = stage_oldest(&array->stage);
    if (!oldest || array_halted(array) || array_paused(array) || array_assembling(array))
        return false;
    const struct pipeline_load load = pipeline_load(array);
    if (tables_full(array) || !budget_allows_another(array) || (array_seeks(array) && load.occupying))
        return false;
    if (enough_for_a_transaction(array))
        return true;
    /* With one logging and one ready to, whatever arrives meanwhile can share the next commit. */
    return load.uncommitted < 2 &&
           (oldest->first_order <= array->dispatch->drain_order ||
            array->observer->waiting_for_stage(array) ||
            now - oldest->first_time >= (array_seeks(array) ? SEEKING_LINGER : LINGER));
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
    signal_raise(&array->dispatch->news);
    dispatch_now(array);
}

void dispatch_init(struct array *array)
{
    array->dispatch = state_new(array, sizeof *array->dispatch);
    *array->dispatch = (struct dispatch){.array = array, .timer.fire = dispatch_timer_fired};
    signal_init(&array->dispatch->news);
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
