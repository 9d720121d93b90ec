/* Which parts of the export are zero, from the tables alone. Where that is not known, they count as data. */
#pragma once

#include "daemon/array/export/request.h"

void extents_init(struct array *array);
void extents_start(struct request_state *state);
