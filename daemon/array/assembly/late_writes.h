/* A server may carry out a write after its client has died, and nothing tells when it has. A daemon from
 * another host waits out the lease. One that inherits the stage, and with it the lease, waits here instead.
 */
#pragma once

#include "daemon/array/array.h"

/* Waits, before any member is read, if the last process left writes unanswered. */
void late_writes_await(struct array *array);

/* Counts our own from now on. The stage must be the final one. */
void late_writes_begin_counting(struct array *array);
