/* Runs each task that has work in a fiber of its own, resting it for clients and for rebuild_limit. */
#pragma once

#include "daemon/array/admin.h"

void tasks_start(struct array *array);
bool tasks_busy(const struct array *array);
struct task_status task_describe(const struct array *array, enum task_kind kind);
