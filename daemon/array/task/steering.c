#include "daemon/array/task/steering.h"

#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/kinds.h"
#include "daemon/array/task/task.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/labels.h"

#include <errno.h>
#include <stdio.h>

static void announce(struct array *array, enum task_kind kind, const char *what)
{
    char type[32];
    snprintf(type, sizeof type, "%s-%s", task_name(kind), what);
    array_event(array, type, LEVEL_INFO, NULL, "the %s has been %s", task_name(kind), what);
}

/* Those of this kind, or of any, that are under way. */
static uint64_t unfinished_tasks(const struct array *array, enum task_kind named)
{
    uint64_t tasks = 0;
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        if ((named == kind || named == TASK_KINDS) && task_kinds[kind].unfinished(array))
            tasks |= task_bit(kind);
    return tasks;
}

static int refuse_idle(const struct array *array, enum task_kind named, struct error *error)
{
    const uint64_t others = unfinished_tasks(array, TASK_KINDS);
    const char *const remedy = "`kirkman status` shows what is";
    if (!others)
        return fail(error, ESRCH, remedy, "no %s is under way",
                    named == TASK_KINDS ? "task" : task_name(named));
    return fail(error, ESRCH, remedy, "no %s is under way, but a %s is", task_name(named),
                task_name((enum task_kind)__builtin_ctzll(others)));
}

/* Returns between the steps of these tasks. They take no more until they are let go. */
static void interrupt(struct array *array, uint64_t tasks)
{
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        task_of(array, kind)->interrupted = tasks & task_bit(kind);
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        while (task_of(array, kind)->interrupted && task_of(array, kind)->stepping)
            signal_wait(&array->changed);
}

static void let_go(struct array *array)
{
    interrupt(array, 0);
}

/* The checkpoint also saves how far they have got, so that nothing is left to write once they are still. */
static int make_durable(struct array *array, uint64_t tasks, const char *what, struct error *error)
{
    checkpoint(array);
    for (enum task_kind kind = 0; kind < TASK_KINDS && !array_halted(array); kind++)
        if (tasks & task_bit(kind))
            announce(array, kind, what);
    return array_refuse_if_halted(array, error);
}

static int pause_between_steps(struct array *array, enum task_kind named, struct error *error)
{
    if (array_refuse_if_halted(array, error) < 0)
        return -error->errnum;
    const uint64_t tasks = unfinished_tasks(array, named);
    if (!tasks)
        return refuse_idle(array, named, error);
    const uint64_t newly = tasks & ~array->label->tasks.paused;
    array->label->tasks.paused |= newly;
    return newly ? make_durable(array, newly, "paused", error) : 0;
}

int steering_pause(struct array *array, enum task_kind kind, struct error *error)
{
    interrupt(array, unfinished_tasks(array, kind));
    const int result = pause_between_steps(array, kind, error);
    let_go(array);
    return result;
}

void steering_release(struct array *array, enum task_kind kind)
{
    if (!task_paused(array, kind))
        return;
    struct task *const task = task_of(array, kind);
    task->started = array_now(array);
    task->start_cursor = task->cursor;
    array->label->tasks.paused &= ~task_bit(kind);
    label_changed(array);
    announce(array, kind, "resumed");
}

int steering_resume(struct array *array, enum task_kind named, struct error *error)
{
    if (array_refuse_if_halted(array, error) < 0)
        return -error->errnum;
    const uint64_t tasks = unfinished_tasks(array, named);
    if (!tasks)
        return refuse_idle(array, named, error);
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        if (tasks & task_bit(kind))
            steering_release(array, kind);
    label_commit(array);
    return array_refuse_if_halted(array, error);
}

static int cancel_between_steps(struct array *array, enum task_kind kind, struct error *error)
{
    const struct task_ops *const ops = &task_kinds[kind];
    if (array_refuse_if_halted(array, error) < 0)
        return -error->errnum;
    if (!ops->cancel && ops->unfinished(array))
        return fail(error, EPERM, "`kirkman pause` holds it for as long as you like",
                    "the %s cannot be cancelled, since the array would stay degraded", task_name(kind));
    const int result = ops->cancel ? ops->cancel(array, error) : -ESRCH;
    if (result < 0)
        return result == -ESRCH ? refuse_idle(array, kind, error) : result;
    array->label->tasks.paused &= ~task_bit(kind);
    array->label->tasks.cancelled |= task_bit(kind);
    task_of(array, kind)->active &= ops->unfinished(array);
    label_changed_now(array);
    return make_durable(array, task_bit(kind), "cancelled", error);
}

int steering_cancel(struct array *array, enum task_kind kind, struct error *error)
{
    interrupt(array, task_bit(kind));
    const int result = cancel_between_steps(array, kind, error);
    let_go(array);
    return result;
}

void steering_drop_idle_pauses(struct array *array)
{
    if (!array->label->tasks.paused || array_halted(array))
        return;
    const uint64_t standing = array->label->tasks.paused & unfinished_tasks(array, TASK_KINDS);
    if (standing != array->label->tasks.paused)
        label_changed(array);
    array->label->tasks.paused = standing;
}
