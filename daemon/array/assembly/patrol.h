/* Reads the members' labels now and then. Nothing else does while the array runs, and a member whose labels
 * have been overwritten would not be found at the next start. */
#pragma once

#include "daemon/array/member/tenant.h"

void patrol_init(struct array *array);
void patrol_poll(struct array *array); /* starts one in the background, if it is due */
void patrol_soon(struct array *array);

/* The latest patrol could not mend one of its labels. */
bool patrol_found_weak(const struct tenant *tenant);
