/* Work that uses the label or the tables across a wait is an activity. A pause keeps new ones from beginning.
 */
#pragma once

#include "daemon/array/array.h"

void activity_init(struct array *array);
void activity_begin(struct array *array);     /* waits */
void activity_begin_now(struct array *array); /* the array is not paused */
void activity_end(struct array *array);
bool activities_running(const struct array *array);
void activities_wait(struct array *array); /* waits until there is none; the array is paused */

bool array_paused(const struct array *array);
void array_begin_pause(struct array *array);
void array_unpause(struct array *array);
