/* The scrub's first part: every label and every table page, as they are on disk and not as they are cached.
 */
#pragma once

#include "daemon/array/array.h"

/* Waits. The cursor starts at 0. Returns whether it has got through all labels and tables. */
bool scrub_metadata_step(struct array *array, uint64_t *cursor);
