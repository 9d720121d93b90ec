/* Which disk a tenant stands for: taken from a label, added, taking over from another, retired. */
#pragma once

#include "daemon/array/member/roster.h"

/* Takes the records of a label, which it empties, and makes the label the array's own. */
void array_adopt(struct array *array, struct label *label);

struct tenant *tenant_add(struct array *array, uint32_t member, const uint8_t uuid[UUID_BYTES],
                          bool successor);
void tenant_rebuilt(struct tenant *tenant);    /* a checkpoint has made the rebuild durable */
void tenant_release(struct tenant *successor); /* it is let go, and its own label will say so */
/* The other members leave, and these are numbered afresh. The array is paused. */
void members_keep(struct array *array, const struct bitset *staying);
void tenant_retire(struct tenant *tenant);

/* The errors of the disk that is shown, with the traffic of all that have served the member. */
struct member_counters member_counters(const struct member *member, const struct tenant *shown);
