/* The queue of stripes where damage is known to wait for repair. It is kept in the label, and the scrub works
 * it off. */
#pragma once

#include "daemon/array/state/address.h"

void heal_later(struct array *array, uint64_t from, uint64_t to);
void heal_set_later(struct array *array, struct stripe_set set);
void heal_when_members_return(struct array *array, uint64_t stripe);
bool heal_awaits_members(const struct array *array);
void heal_again(
    struct array *array); /* a member is back, or replaced: those that waited, and the lost blocks */

struct stripe_set stripes_under_page(const struct array *array, uint32_t member, uint32_t level,
                                     uint64_t index);
/* Part of a leaf is gone, so the blocks that it covered have to be decoded and entered again. */
void heal_lost_leaf(struct array *array, uint32_t member, uint64_t index, bool news);

bool heal_wanted(const struct array *array);
struct stripe_range heal_take(struct array *array);

void heal_reached(struct array *array, uint64_t stripe); /* the rest of what was taken goes back */
bool heal_under_way(const struct array *array, struct stripe_set set); /* in any part of it */
