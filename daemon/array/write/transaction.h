/* Transactions. Each goes through: prepare, write first-time blocks in place, log, commit, apply, retire.
 * Several may be under way, on different stripes, but only one logs at a time and they commit and retire in
 * order. So a record of one transaction proves that all before it have committed. */
#pragma once

#include "daemon/array/write/pipeline.h"

struct transaction *transaction_new(struct array *array); /* it has its place in the order, and no jobs yet */

/* These wait, and return whether it committed. The caller is an activity. */
bool transaction_run(struct transaction *transaction); /* frees it */
/* Moves locked stripes to the label's target order. `moved` is the balance's progress once that is done. */
bool transaction_move(struct array *array, const uint64_t *stripes, uint32_t count, uint64_t moved);
/* Takes the jobs, which are for locked stripes: those with work that has its new data, ascending, and then
 * those that vacate. The data is in `memory`. */
bool transaction_carry(struct array *array, struct job *jobs, uint32_t count, const struct move *moves,
                       uint32_t move_count, struct arena *memory);
