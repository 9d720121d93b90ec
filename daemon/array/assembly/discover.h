/* Choosing, among the disks that are found at a start, the array and its newest label. */
#pragma once

#include "daemon/array/array.h"

/* Waits. Leaves the array's disks as candidates, and its newest label as the durable one. */
int array_discover(struct array *array, struct error *error);
