/* Where members seek, their directories are read into the table cache in the background, as far as they fit.
 */
#pragma once

#include "daemon/array/array.h"

void preload_init(struct array *array);
void preload_poll(struct array *array);
