/* Range locks keep transactions, and each other, off some stripes. A transaction's own hold on a stripe is
 * that it has taken the stripe from the stage. */
#pragma once

#include "daemon/array/format/label.h"

struct range_lock {
    struct list link;
    struct stripe_range range;
};

void lock_init(struct array *array);
void range_lock(struct array *array, struct range_lock *lock, uint64_t from, uint64_t to); /* waits */
bool range_try_lock(struct array *array, struct range_lock *lock, uint64_t stripe);
void range_unlock(struct array *array, struct range_lock *lock);
bool range_locked(const struct array *array, uint64_t from, uint64_t to);
