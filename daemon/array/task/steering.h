/* The operator's hold on the tasks: pausing, resuming and cancelling. The caller holds the membership lock.
 * TASK_KINDS stands for all that are under way. */
#pragma once

#include "daemon/array/admin.h"

/* These wait until the change is durable. */
int steering_pause(struct array *array, enum task_kind kind, struct error *error);
int steering_resume(struct array *array, enum task_kind named, struct error *error);
int steering_cancel(struct array *array, enum task_kind kind, struct error *error);

/* Before a task is started or joined. */
void steering_release(struct array *array, enum task_kind kind);
/* A pause is for the task that it was given to, and must not hold up the next of its kind. */
void steering_drop_idle_pauses(struct array *array);
