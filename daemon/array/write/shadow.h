/* Writing once: a stream that overwrites whole stripes writes them to a shadow, as first writes, and the
 * transaction zeroes the old ones. And what any transaction's moves do to the map and the stage. */
#pragma once

#include "daemon/array/write/pipeline.h"

void shadow_init(struct array *array);

/* Waits, for earlier transactions at most. Points the jobs from `first` on at shadows where it can, and adds
 * a job to empty each stripe that they leave. */
void shadows_take(struct transaction *transaction, uint32_t first);
void moves_commit(const struct transaction *transaction);

/* The first stripe of an extent whose shadow should be merged now, or NO_STRIPE. */
uint64_t shadow_to_merge(const struct array *array);
bool shadows_wanted_back(const struct array *array); /* a stream has found few extents free */
void shadow_note_merge(struct array *array);
