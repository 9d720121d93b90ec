/* One pass serves every tenant and distributed spare that is behind. Each has its own cursor; the lowest
 * go first, and the others join in as the pass reaches them. */
#pragma once

#include "daemon/array/array.h"

void rebuild_step(struct array *array); /* waits */
