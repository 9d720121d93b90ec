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
                          .active = true,
                          .started = array_now(array),
                          .start_cursor = cursor,
                          .cursor = cursor};
}
