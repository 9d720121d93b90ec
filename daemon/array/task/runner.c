#include "daemon/array/task/runner.h"

#include "daemon/array/member/health.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/unknown.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/address.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/balance.h"
#include "daemon/array/task/rebuild.h"
#include "daemon/array/task/scrub.h"
#include "daemon/array/task/window.h"
#include "daemon/array/write/checkpoint.h"

#define SAVE_PROGRESS_EVERY (3 * SECOND)
#define SAVE_ON_HARD_DISKS_EVERY (30 * SECOND) /* a checkpoint takes every head from its stream */
#define AWAIT_PRUNING (10 * MILLISECOND)

static const struct {
    bool (*wanted)(const struct array *array);
    void (*step)(struct array *array);
} kinds[TASK_KINDS] = {
    [TASK_REBUILD] = {rebuild_wanted, rebuild_step},
    [TASK_SCRUB] = {scrub_wanted, scrub_step},
    [TASK_BALANCE] = {balance_wanted, balance_step},
};

/* While clients are active, a task rests for twice as long as it has worked. */
static void rest(struct array *array, enum task_kind kind, uint64_t worked, uint64_t written_bytes)
{
    const uint64_t limit = array->options.tunables.rebuild_limit;
    uint64_t pause = array_now(array) - last_request(array) < CLIENTS_ARE_ACTIVE + worked ? 2 * worked : 0;
    pause = min_u64(pause, SECOND);
    if (kind == TASK_REBUILD && limit) {
        const uint64_t due = (uint64_t)((double)written_bytes / (double)limit * SECOND);
        pause = max_u64(pause, due - min_u64(due, worked));
    }
    if (pause)
        array_sleep(array, pause);
    else
        fiber_yield();
}

static void run_task(struct array *array, enum task_kind kind)
{
    struct task *const task = task_of(array, kind);
    for (uint64_t saved = array_now(array);;) {
        /* Until the scrub has pruned it, every stripe below a lost directory would seem to matter. */
        while (kind != TASK_SCRUB && next_lost_directory(array) && !array_halted(array) &&
               !array_closing(array))
            array_sleep(array, AWAIT_PRUNING);
        activity_begin(array);
        if (array_closing(array) || array_halted(array) || !kinds[kind].wanted(array))
            break;
        const uint64_t start = array_now(array);
        const uint64_t written = task->written_bytes;
        if (tables_full(array))
            checkpoint(array);
        kinds[kind].step(array);
        progress_made(array);
        if (array_now(array) - saved >=
            (array_seeks(array) ? SAVE_ON_HARD_DISKS_EVERY : SAVE_PROGRESS_EVERY)) {
            saved = array_now(array);
            checkpoint_request(array);
        }
        activity_end(array);
        if (kinds[kind].wanted(array))
            rest(array, kind, array_now(array) - start,
                 task->written_bytes - min_u64(written, task->written_bytes));
    }
    task->active = task->active && array_halted(array);
    task->running = false;
    activity_end(array);
    call_for_attention(array);
}

static void run_rebuild(void *context)
{
    run_task(context, TASK_REBUILD);
}

static void run_scrub(void *context)
{
    run_task(context, TASK_SCRUB);
}

static void run_balance(void *context)
{
    run_task(context, TASK_BALANCE);
}

void tasks_start(struct array *array)
{
    static void (*const fibers[TASK_KINDS])(void *context) = {run_rebuild, run_scrub, run_balance};
    for (size_t kind = 0; kind < TASK_KINDS && !array_halted(array) && !array_closing(array); kind++) {
        struct task *const task = task_of(array, kind);
        if (task->running)
            continue;
        task->running = kinds[kind].wanted(array);
        task->active = task->active && task->running;
        if (task->running)
            fiber_spawn(&array->scheduler, fibers[kind], array);
    }
}

static bool task_active(const struct array *array, enum task_kind kind)
{
    const bool wanted[TASK_KINDS] = {rebuild_wanted(array), array->label->scrub.active,
                                     balance_wanted(array)};
    return !array->options.read_only && (wanted[kind] || task_of(array, kind)->active);
}

static uint64_t bytes_below(const struct label *label, uint64_t stripe)
{
    return (uint64_t)((unsigned __int128)label->size * live_below(label, stripe) /
                      live_below(label, label->stripes));
}

struct task_status task_describe(const struct array *array, enum task_kind kind)
{
    const struct label *const label = array->label;
    const struct task *const task = task_of(array, kind);

    struct task_status status = {
        .active = task_active(array, kind),
        .total = label->size,
        .written_bytes = task->written_bytes,
        .error = task->error,
    };
    status.paused = status.active && array_halted(array);
    status.done = task->active || !status.active ? bytes_below(label, task->cursor) : 0;
    const double seconds = (double)(array_now(array) - task->started) / SECOND;
    if (task->active && !status.paused && seconds > 0 && task->cursor > task->start_cursor) {
        status.rate = (uint64_t)((double)(status.done - bytes_below(label, task->start_cursor)) / seconds);
        status.seconds_left = div_round_up(status.total - status.done, max_u64(status.rate, 1));
    }
    return status;
}

bool tasks_busy(const struct array *array)
{
    for (size_t kind = 0; kind < TASK_KINDS; kind++)
        if (task_active(array, (enum task_kind)kind) || task_of(array, kind)->running)
            return true;
    return scrub_wanted(array) && !array_halted(array);
}
