/* A checkpoint makes the applied transactions durable in place and in the tables, and then writes a label
 * that says so; only after that is their log space used again. */
#pragma once

#include "daemon/array/member/table.h"

void checkpoint_init(struct array *array);
void checkpointer_start(struct array *array);
void checkpointer_wake(struct array *array); /* it looks whether one is due */
void checkpoint_note_logged(struct tenant *tenant, uint64_t blocks);
void checkpoint_request(struct array *array);

/* These wait, and give up if the array halts. */
void checkpoint(struct array *array); /* the caller is an activity, or has paused the array */
/* Has all that is staged now committed and checkpointed, unless the deadline comes first. */
void checkpoint_staged(struct array *array, uint64_t deadline);
bool verify_between_checkpoints(struct page *page); /* table_verify, while no page is being written */
