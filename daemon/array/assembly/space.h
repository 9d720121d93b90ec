/* Telling a member that is full by itself, as a thin volume or a remote host can be, from members that share
 * a full filesystem. The first kind is left out, so that the others go on. Leaving out the second would only
 * fail them one after another. All of these wait. */
#pragma once

#include "daemon/array/member/tenant.h"

/* The array has halted for space, and is paused. Whether to write again at once: because full tenants have
 * been dropped, or because this is the first try, and filesystems report a passing lack of space. */
bool space_may_suffice(struct array *array);
/* For an operator who replaces the one member that has halted the array, where that test has not settled it.
 */
bool drop_if_full(struct tenant *tenant);
/* False if the tenant was dropped for being full, and this drive, which is to be attached to it, still is. */
bool has_room_again(const struct tenant *tenant, struct drive *drive);
