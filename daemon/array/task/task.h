/* How far each kind of background work has got. A task does one step at a time, as an activity of an array
 * that may be written. */
#pragma once

#include "daemon/array/admin.h"

/* Its fields are for this folder alone. */
struct task {
    bool running; /* its fiber exists */
    bool active;
    bool stepping, interrupted; /* while the second is set, it begins no step */
    uint64_t started, start_cursor, cursor, written_bytes;
    uint64_t step; /* stripes to lock next time */
    const char *error;
};

void task_init(struct array *array);
struct task *task_of(const struct array *array, enum task_kind kind);
void task_begin(struct array *array, struct task *task, uint64_t cursor);
bool task_paused(const struct array *array, enum task_kind kind); /* by the operator */
bool tasks_interrupted(const struct array *array);                /* a long step had better end soon */
