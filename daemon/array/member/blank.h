/* Where tenants have no tables, and so hold zeroes, found a branch of the tree at a time. All of these wait.
 */
#pragma once

#include "daemon/array/member/tenant.h"
#include "daemon/array/state/address.h"

/* Below a directory that awaits a retry, nothing can be verified or repaired, so a scrub has no business
 * there. */
enum unread_means { UNREAD_IS_UNKNOWN, UNREAD_IS_BLANK };

bool tenant_blank(struct tenant *tenant, struct block_range blocks, enum unread_means unread);

/* On all the tenants that are there. False if it is not known. Stripes are those of one zone. */
bool blocks_blank(struct array *array, struct block_range blocks); /* for a scrub */
bool stripes_blank(struct array *array, struct stripe_range stripes, enum unread_means unread);

/* Those that are not current, or may hold something of these stripes. */
void add_members_not_blank(struct array *array, struct stripe_range stripes, struct bitset *members);
