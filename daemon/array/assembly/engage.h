/* Gives each member that has been out long enough a distributed spare, or else a hot one. */
#pragma once

#include "daemon/array/array.h"

void engage_init(struct array *array);
void engage_without_delay(struct array *array); /* even if the hot spares have just been tried */
void engage_spares(struct array *array);        /* waits; the caller holds the membership lock */

/* Likewise, but for a member that still works, and stays in use meanwhile. */
int engage_for_copy(struct array *array, uint32_t member, const char *path, struct error *error);
