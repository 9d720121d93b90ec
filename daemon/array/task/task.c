#include "daemon/array/task/task.h"

#include "daemon/array/member/table.h"
#include "daemon/array/state/address.h"
#include "daemon/array/write/checkpoint.h"

enum {
    MOST_SCANNED = 16384,
    WINDOW_BYTES = 48 << 20,
    SMALLEST_CREW = 16,
    LARGEST_CREW = 256,
    IDLE_ROUNDS = 32
};

#define CLIENTS_ARE_ACTIVE (100 * MILLISECOND)
#define SAVE_PROGRESS_EVERY (3 * SECOND)

static bool clients_active(const struct array *array)
{
    return array_now(array) - array->last_request < CLIENTS_ARE_ACTIVE;
}

uint32_t window_capacity(const struct array *array, uint64_t cells)
{
    const uint64_t stripe_bytes = max_u64(cells, 1) * array->label->geometry.width * BLOCK_BYTES;
    /* Enough to keep every member busy. More would only spill out of the processor's caches. */
    const uint64_t useful =
        clamp_u64(layout_members(array->label->layout) * 3 / 2, SMALLEST_CREW, LARGEST_CREW);
    return (uint32_t)clamp_u64(WINDOW_BYTES / stripe_bytes / (clients_active(array) ? 4 : 1), 1, useful);
}

bool region_written(const struct window *window, uint32_t region)
{
    return window->array->label->stamps[region] != 0;
}

bool cell_ever_written(struct array *array, uint64_t stripe, uint32_t cell)
{
    struct home homes[MAX_HOMES];
    const uint32_t count = valid_homes(array, stripe, cell, homes);
    for (uint32_t i = 0; i < count; i++)
        if (table_version(homes[i].tenant, homes[i].block))
            return true;
    return false;
}

void window_open(struct window *window)
{
    struct array *const array = window->array;
    /* The members go idle at the end of a window, but a client's write may have to wait for all of it. */
    const uint32_t longest =
        clients_active(array) ? window->crew : (uint32_t)min_u64(IDLE_ROUNDS * window->crew, WINDOW_STRIPES);
    window->most = window->most ? (uint32_t)min_u64(window->most, longest) : longest;
    const uint64_t step = max_u64(window->task->step, window->most);
    const uint64_t end = window->from + min_u64(step, window->to - window->from);
    range_lock(array, &window->lock, window->from, end);
    uint64_t stripe = window->from;
    for (uint32_t scanned = 0; stripe < end && window->count < window->most && scanned < MOST_SCANNED;
         scanned++) {
        if (!window->region_matters(window, region_of(array, stripe))) {
            stripe = min_u64(round_up(stripe + 1, array->label->stripes_per_region), end);
            continue;
        }
        if (window->stripe_matters(window, stripe))
            window->stripes[window->count++] = stripe;
        stripe++;
    }
    window->to = window->lock.range.to = stripe;
    window->task->step = 2 * (stripe - window->from);
}

void window_close(struct window *window)
{
    range_unlock(window->array, &window->lock);
}

void task_begin(struct array *array, struct task *task, uint64_t cursor)
{
    *task = (struct task){.running = task->running,
                          .active = true,
                          .started = array_now(array),
                          .start_cursor = cursor,
                          .cursor = cursor};
}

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
    uint64_t pause = array_now(array) - array->last_request < CLIENTS_ARE_ACTIVE + worked ? 2 * worked : 0;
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
    struct task *const task = &array->tasks[kind];
    for (uint64_t saved = array_now(array);;) {
        activity_begin(array);
        if (array->closing || array->halt || !kinds[kind].wanted(array))
            break;
        const uint64_t start = array_now(array);
        const uint64_t written = task->written_bytes;
        if (array->tables.dirty > array->tables.capacity * 3 / 4)
            checkpoint(array);
        kinds[kind].step(array);
        array->unsaved = true;
        if (array_now(array) - saved >= SAVE_PROGRESS_EVERY) {
            saved = array_now(array);
            checkpoint_request(array);
        }
        activity_end(array);
        if (kinds[kind].wanted(array))
            rest(array, kind, array_now(array) - start,
                 task->written_bytes - min_u64(written, task->written_bytes));
    }
    task->active = task->active && array->halt;
    task->running = false;
    activity_end(array);
    signal_raise(&array->attention);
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
    for (size_t kind = 0; kind < TASK_KINDS && !array->halt && !array->closing; kind++) {
        struct task *const task = &array->tasks[kind];
        if (task->running)
            continue;
        task->running = kinds[kind].wanted(array);
        task->active = task->active && task->running;
        if (task->running)
            fiber_spawn(&array->scheduler, fibers[kind], array);
    }
}
