/* Taking up the stage of the process that ran the array last. */
#pragma once

#include "daemon/array/array.h"

/* Once the members are ours: lets the caller choose the stage, and carries on its writes if the label is
 * still of its run. */
int succession_begin(struct array *array, struct error *error);
