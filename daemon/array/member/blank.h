/* Where tenants have no tables, and so hold zeroes, found a branch of the tree at a time. All of these wait.
 */
#pragma once

#include "daemon/array/state/address.h"

/* On all the tenants that are there. False if it is not known. */
bool blocks_blank(struct array *array, struct block_range blocks);
bool stripes_blank(struct array *array, struct stripe_range stripes);

/* Those that are not current, or may hold something of these stripes. */
void add_members_not_blank(struct array *array, struct stripe_range stripes, struct bitset *members);
