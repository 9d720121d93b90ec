/* Parts of reads that need a fiber. Only so many run at once. */
#pragma once

#include "daemon/array/export/read.h"

void read_careful_init(struct array *array);
/* Unless `settled`, the disk may yet write into the part's buffer, so the part moves to a new one. */
void go_carefully(struct read_part *part, bool settled);
