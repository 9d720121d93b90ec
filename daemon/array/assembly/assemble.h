/* Bringing the array up from its members: at the start, and again after every halt. Both wait. */
#pragma once

#include "daemon/array/array.h"

int array_assemble(struct array *array, struct error *error);

/* The caller holds the membership lock. */
void array_reassemble(struct array *array);
