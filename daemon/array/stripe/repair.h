/* Writing blocks that a stripe already ought to hold. That changes no content, so it needs no log.
 * The caller keeps transactions off the stripe. All of these wait. */
#pragma once

#include "daemon/array/stripe/stripe.h"

/* Which of these blocks, all of which the cell has, the home really stores. */
uint16_t home_holds(struct stripe_work *work, const struct cell_work *cell, struct cell_home *home,
                    uint16_t mask);

/* A rebuild's blocks may be new to the home; a repair's are those that it should have had already. */
enum storing { FOR_REBUILD, FOR_REPAIR };

/* Makes the home say what the cell has; blocks that the cell lacks become lost. Those in `in_place` get
 * only their table entry. Returns the blocks written. */
uint16_t home_store(struct stripe_work *work, const struct cell_work *cell, struct cell_home *home,
                    uint16_t mask, uint16_t in_place, enum storing why);

/* Counts the damage that gathering found; does not wait. Returns whether there is any to repair. */
bool stripe_count_damage(const struct stripe_work *work);
/* Rewrites that damage and reads it back. `tally`, if not NULL, hears how that went on each tenant. */
typedef void repair_tally(struct tenant *tenant, uint64_t repaired, uint64_t failed);
void stripe_repair(struct stripe_work *work, repair_tally *tally);
