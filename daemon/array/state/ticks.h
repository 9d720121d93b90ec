/* The two counters that order what is on the members. Label generations, table page versions and region
 * stamps are ticks of one clock; transactions have sequence numbers. */
#pragma once

#include "daemon/array/array.h"

void ticks_init(struct array *array);

uint64_t tick_current(const struct array *array);
uint64_t tick_next(struct array *array);
uint64_t tick_close(struct array *array);            /* returns the current tick; all that follows is later */
void tick_reach(struct array *array, uint64_t tick); /* the clock never goes back */

uint64_t sequence_last(const struct array *array); /* of the last transaction that began to log */
uint64_t sequence_next(struct array *array);
void sequence_resume(struct array *array, uint64_t last);
