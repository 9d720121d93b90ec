#include "daemon/array/task/task.h"

#include "daemon/array/state/parts.h"

void task_init(struct array *array)
{
    array->task = state_new(array, TASK_KINDS * sizeof *array->task);
}

struct task *task_of(const struct array *array, enum task_kind kind)
{
    return &array->task[kind];
}

void task_begin(struct array *array, struct task *task, uint64_t cursor)
{
    *task = (struct task){.running = task->running,
                          .stepping = task->stepping,
                          .interrupted = task->interrupted,
                          .active = true,
                          .started = array_now(array),
                          .start_cursor = cursor,
                          .cursor = cursor};
}

bool task_paused(const struct array *array, enum task_kind kind)
{
    return array->label->tasks.paused & task_bit(kind);
}

bool tasks_interrupted(const struct array *array)
{
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++)
        if (task_of(array, kind)->interrupted)
            return true;
    return false;
}
