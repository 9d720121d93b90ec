#include "daemon/array/task/runner.h"

#include "daemon/array/member/health.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/unknown.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/kinds.h"
#include "daemon/array/task/window.h"
#include "daemon/array/write/checkpoint.h"

#include <stdlib.h>

#define SAVE_PROGRESS_EVERY (3 * SECOND)
#define SAVE_ON_HARD_DISKS_EVERY (30 * SECOND) /* a checkpoint takes every head from its stream */
#define AWAIT_PRUNING (10 * MILLISECOND)

static bool wanted(const struct array *array, enum task_kind kind)
{
    const struct task_ops *const ops = &task_kinds[kind];
    return !task_of(array, kind)->interrupted &&
           ((ops->unfinished(array) && !task_paused(array, kind) && !(ops->held_up && ops->held_up(array))) ||
            (ops->has_chores && ops->has_chores(array)));
}

/* While clients are active, a task rests for twice as long as it has worked. */
static void rest(struct array *array, enum task_kind kind, uint64_t worked, uint64_t written_bytes)
{
    const uint64_t limit = array->options.tunables.rebuild_limit;
    uint64_t pause = array_now(array) - last_request(array) < CLIENTS_ARE_ACTIVE + worked ? 2 * worked : 0;
    pause = min_u64(pause, SECOND);
    if ((kind == TASK_REBUILD || kind == TASK_RESHAPE) && limit) {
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
        if (array_closing(array) || array_halted(array) || !wanted(array, kind))
            break;
        const uint64_t start = array_now(array);
        const uint64_t written = task->written_bytes;
        task->stepping = true;
        if (tables_full(array))
            checkpoint(array);
        task_kinds[kind].step(array);
        progress_made(array);
        if (array_now(array) - saved >=
            (array_seeks(array) ? SAVE_ON_HARD_DISKS_EVERY : SAVE_PROGRESS_EVERY)) {
            saved = array_now(array);
            checkpoint_request(array);
        }
        task->stepping = false;
        if (task->interrupted)
            signal_raise(&array->changed);
        activity_end(array);
        if (wanted(array, kind))
            rest(array, kind, array_now(array) - start,
                 task->written_bytes - min_u64(written, task->written_bytes));
    }
    task->active = task->active && (array_halted(array) || task_kinds[kind].unfinished(array));
    task->running = false;
    activity_end(array);
    call_for_attention(array);
}

struct run_order {
    struct array *array;
    enum task_kind kind;
};

static void run_ordered(void *context)
{
    const struct run_order order = *(struct run_order *)context;
    free(context);
    run_task(order.array, order.kind);
}

void tasks_start(struct array *array)
{
    for (enum task_kind kind = 0; kind < TASK_KINDS && !array_halted(array) && !array_closing(array);
         kind++) {
        struct task *const task = task_of(array, kind);
        task->active = task->active && (task->stepping || task_kinds[kind].unfinished(array));
        if (task->running)
            continue;
        task->running = wanted(array, kind);
        if (!task->running)
            continue;
        struct run_order *const order = xcalloc(1, sizeof *order);
        *order = (struct run_order){array, kind};
        fiber_spawn(&array->scheduler, run_ordered, order);
    }
}

static bool task_active(const struct array *array, enum task_kind kind)
{
    const bool stuck = task_kinds[kind].held_up && task_of(array, kind)->error;
    return !array->options.read_only && !stuck &&
           (task_kinds[kind].unfinished(array) || task_of(array, kind)->active);
}

static uint64_t bytes_below(const struct label *label, enum task_kind kind, uint64_t stripe)
{
    if (kind == TASK_RESHAPE)
        return min_u64(stripe, label->size);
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
    status.paused_by_operator = status.active && task_paused(array, kind);
    status.paused =
        status.paused_by_operator ||
        (status.active && (array_halted(array) || (kind == TASK_RESHAPE && rebuild_wanted(array))));
    status.cancelled = label->tasks.cancelled & task_bit(kind);
    if (status.cancelled && !status.active && !status.error)
        status.error = "it was cancelled";
    status.done = bytes_below(
        label, kind, task->active || !status.active ? task->cursor : task_kinds[kind].position(array));
    const double seconds = (double)(array_now(array) - task->started) / SECOND;
    if (task->active && !status.paused && seconds > 0 && task->cursor > task->start_cursor) {
        status.rate =
            (uint64_t)((double)(status.done - bytes_below(label, kind, task->start_cursor)) / seconds);
        status.seconds_left = div_round_up(status.total - status.done, max_u64(status.rate, 1));
    }
    return status;
}

bool tasks_busy(const struct array *array)
{
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        if ((wanted(array, kind) && !array_halted(array)) || task_of(array, kind)->stepping ||
            (!task_paused(array, kind) && (task_active(array, kind) || task_of(array, kind)->running)))
            return true;
    return false;
}
