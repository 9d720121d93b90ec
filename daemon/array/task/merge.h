/* Frees extents for streams, by merging shadows that have been left half used. Nothing ever waits for it. */
#pragma once

#include "daemon/array/array.h"

void merge_init(struct array *array);
void merge_poll(struct array *array);
