/* Writing labels, and checkpoints. A checkpoint makes the applied transactions durable in place and in the
 * tables, and then writes a label that says so; only after that is their log space used again. */
#pragma once

#include "daemon/array/state/engine.h"

/* Notes a change that must be in the labels before the next transaction commits. */
void label_changed(struct array *array);

/* The latest `since`, plus one, of a tenant that is not current; 0 if all are. */
uint64_t latest_departure(const struct array *array);
/* Marks the region written. If that is news to a tenant that is behind, the label must say so first. */
void stamp_region(struct array *array, uint32_t region, uint64_t departure);

/* Makes rebuilds and scrubs visit these stripes, written or not. Returns whether they would have skipped any.
 */
bool stamp_for_visits(struct array *array, struct stripe_range range);

void checkpoint_note_logged(struct tenant *tenant, uint64_t blocks);
void checkpoint_request(struct array *array);
void label_describe(struct array *array, struct label_image *image);

/* These wait, and give up if the array halts. The caller is an activity, or has paused the array. */
void label_commit(struct array *array); /* returns when every noted change is durable */
void checkpoint(struct array *array);

void checkpointer_main(void *context);
