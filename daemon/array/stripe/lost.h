/* The list of blocks that are known to give EIO. It only informs: the tables decide what a read gives. */
#pragma once

#include "daemon/array/stripe/stripe.h"

/* Lists the `lost` blocks of a data cell, and unlists the `sound` ones. */
void lost_update(struct array *array, uint64_t stripe, uint32_t cell, uint16_t lost, uint16_t sound);

/* The same for all that gathering has shown, but for blocks that an absent member could bring back, or a
 * retry unless this is the last. Returns how many data blocks are lost. */
uint32_t lost_update_stripe(const struct stripe_work *work, bool last_try);
