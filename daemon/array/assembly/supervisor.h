/* Does what no request asks for: brings members back, resumes a halted array, engages spares and starts
 * background tasks. */
#pragma once

#include "daemon/array/state/engine.h"

/* These wait. */
void supervise(struct array *array);      /* until the array closes */
void supervise_once(struct array *array); /* the caller holds the membership lock */
