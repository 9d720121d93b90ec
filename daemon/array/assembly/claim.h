/* Becoming the owner of members that the kernel cannot lock for us. A newcomer watches the owner records for
 * longer than their lease; if they stand still it writes its own, lets rival claims land, and goes ahead only
 * if all of them are still its own. */
#pragma once

#include "daemon/array/array.h"

enum { OWNER_LABEL_CHANGED = 1 };

/* Waits. After OWNER_LABEL_CHANGED, start again from the durable label, which is now a newer one. */
int owner_acquire(struct array *array, struct error *error);
