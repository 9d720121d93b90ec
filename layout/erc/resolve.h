#pragma once

#include "layout/erc/design.h"

/* Looks for a partition of the blocks into parallel classes, for a fixed amount of work. If it finds one, it
 * puts the blocks class by class and returns true. */
bool design_resolve(struct design *design);

/* All k-subsets of the points, class by class. k is 2 or 3, and divides the number of points. */
struct design *resolved_subsets(uint32_t points, uint32_t k);
