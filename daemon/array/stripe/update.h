/* Working out a stripe's new blocks. Each of these waits. Afterwards every cell's `changed` blocks have
 * their `next` content and `next_entries`, and the table pages of their live homes are ready. */
#pragma once

#include "daemon/array/stripe/stripe.h"

/* For the pieces that a transaction has taken. */
void update_from_stage(struct stripe_work *work, const struct staged_stripe *staged);

/* For a balance: each column goes to the cell that the label's target gives it. False if one cannot be read.
 */
bool update_for_move(struct stripe_work *work);

/* For data cells that have their `changed` and `next` already. False if anything would be lost. */
bool update_for_carry(struct stripe_work *work);
void update_to_zero(struct stripe_work *work); /* reads no block */
