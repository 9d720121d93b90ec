/* The scrub verifies labels, tables, blocks and parity, and repairs what it can. The same task heals
 * the stripes where other work has come across damage. */
#pragma once

#include "daemon/array/state/engine.h"

void scrub_heal_later(struct array *array, uint64_t from, uint64_t to);
/* Part of a table page is gone, so the blocks that it covered have to be decoded and entered again. */
void scrub_note_lost_page(struct tenant *tenant, uint32_t level, uint64_t index, bool news);
void scrub_count(struct tenant *tenant, uint64_t repaired, uint64_t failed);

/* scrub_metadata.c. Waits. Returns whether it has got through all labels and tables. */
bool scrub_metadata_step(struct array *array);
