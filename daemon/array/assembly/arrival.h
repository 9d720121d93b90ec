/* Taking in the disks that a search has found. */
#pragma once

#include "daemon/array/array.h"

/* Waits. Attaches each candidate that is an absent tenant, and closes the others. */
void candidates_attach(struct array *array);
