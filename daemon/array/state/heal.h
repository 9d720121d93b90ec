/* The queue of stripes where damage is known to wait for repair. It is kept in the label, and the scrub works
 * it off. */
#pragma once

#include "daemon/array/format/label.h"

void heal_later(struct array *array, uint64_t from, uint64_t to);
/* Part of a table page is gone, so the blocks that it covered have to be decoded and entered again. */
void heal_lost_page(struct array *array, uint32_t level, uint64_t index, bool news);

bool heal_wanted(const struct array *array);
struct stripe_range heal_take(struct array *array);
