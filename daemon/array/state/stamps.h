/* Each region is stamped with the tick of its last write, so that work can skip what has not changed. */
#pragma once

#include "daemon/array/state/address.h"

void stamps_init(struct array *array);
void stamps_note_durable(struct array *array, const uint64_t *stamps);

/* Marks the region written. If that is news to a tenant that left before `departure`, the label must say so
 * first. */
void stamp_region(struct array *array, uint32_t region, uint64_t departure);
/* Makes rebuilds and scrubs visit these stripes, written or not. Returns whether they would have skipped any.
 */
bool stamp_for_visits(struct array *array, struct stripe_set set);

void region_note_staged(struct array *array, uint32_t region);
void regions_forget_staged(struct array *array);
bool region_blank(const struct array *array, uint32_t region); /* nothing has been written to it, or staged */
