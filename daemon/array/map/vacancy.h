/* Finding where the export's data ends, for a shrink. */
#pragma once

#include "daemon/array/array.h"

/* Waits. The end of the last block from `from` on that is not known to be zero, in the tables or in the
 * stage; or `from`. Writes that are staged meanwhile may be missed. */
uint64_t data_ends_at(struct array *array, uint64_t from);
