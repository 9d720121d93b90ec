/* The last step of recovery: writes that were flushed as notes, and that no committed transaction took over.
 */
#pragma once

#include "daemon/array/array.h"

/* These wait. The logs have been replayed. */
void noted_load(struct array *array);   /* into `array->noted`, if there are any */
void noted_commit(struct array *array); /* and then voids all notes, unless the array halts */

void noted_free(struct array *array);
