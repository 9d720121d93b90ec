/* What the runner, and the operator's commands, need to know of each kind of task. */
#pragma once

#include "daemon/array/admin.h"

struct task_ops {
    const char *name;
    bool (*unfinished)(const struct array *array); /* it is under way, paused or not */
    uint64_t (*position)(
        const struct array *array);    /* stripes, or for a reshape bytes, while it is unfinished */
    void (*step)(struct array *array); /* waits */
    /* Optional. Whether it has work that the operator did not ask for, and cannot pause. */
    bool (*has_chores)(const struct array *array);
    /* Optional. Called between steps, and does not wait. It changes the label so that the task is over, or
     * will be after the fewest steps that leave the array sound; none is taken until that is durable.
     * -ESRCH, with no need for words, if there is nothing to cancel. */
    int (*cancel)(struct array *array, struct error *error);
    /* Optional. Whether it has to wait for something else, though it is unfinished. */
    bool (*held_up)(const struct array *array);
};

extern const struct task_ops task_kinds[TASK_KINDS];
