/* Bringing the array up from its members: at the start, and again after every halt. Both wait. */
#pragma once

#include "daemon/array/state/engine.h"

int array_assemble(struct array *array, struct error *error);

/* The caller holds the membership lock. */
void array_reassemble(struct array *array);

/* discover.c: finds the array's disks, and leaves them as candidates and its newest label as the durable one.
 */
int array_discover(struct array *array, struct error *error);
