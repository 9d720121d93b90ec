/* Adding levels above the roots of the table trees, for members that have come to hold more than those cover.
 */
#pragma once

#include "daemon/array/array.h"

/* Waits. The array is paused, and has just had a checkpoint. The new pages lie where nothing refers to them
 * until the label has the levels, which the caller must see to before anything else is written. False, with
 * no change, unless every tenant has them. */
bool crown_tables(struct array *array, uint32_t levels);
