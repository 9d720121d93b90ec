/* Parts of reads that take no lock and no fiber. */
#pragma once

#include "daemon/array/export/read.h"

void read_quick_init(struct array *array);
void read_quick_end(struct array *array);

void reads_note_page(struct array *array); /* one has been loaded */
void read_quickly(struct array *array, struct read_part *part, uint32_t cell);
/* From whichever copy suits the other reads of this turn of the loop. */
void read_from_a_copy(struct array *array, struct read_part *part);
