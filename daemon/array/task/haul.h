/* Reads a task's cells before it needs them: on each tenant in long runs, in the order of the disk.
 * Only an activity may have hauls, and it ends them all before it ends. */
#pragma once

#include "daemon/array/stripe/early.h"

struct haulage; /* a queue for each tenant */
struct haul;    /* cells that are asked for together */

struct haulage *haulage_new(struct array *array);
void haulage_free(struct haulage *haulage); /* after its hauls */

/* Each cell's mask says what to read. The cells must stay in place until the haul is freed. Up to
 * `spare_blocks` more may be read, where that joins short reads into a long one. */
struct haul *haul_start(struct haulage *haulage, struct early_cell *cells, uint32_t count,
                        struct arena *memory, uint64_t spare_blocks);

/* These wait. */
void haul_wait(struct haul *haul);
void haul_free(struct haul *haul); /* gives up what has not been started */
