/* The flush log. Where members seek, a flush for a few blocks does not wait for their read-modify-write: the
 * client's own bytes are noted on the members that hold them and their checks. The transaction that later
 * takes them from the stage settles the notes. docs/architecture.md has the argument. */
#pragma once

#include "daemon/array/write/pipeline.h"

void notes_init(struct array *array);
void notes_restart(struct array *array); /* an assembly sees to those that are outstanding */

void notes_flush(struct array *array); /* wants all that is staged durable, one way or the other */
uint64_t first_unflushed(const struct array *array); /* every staged write before this one is */

bool notes_outstanding(const struct array *array);
/* Waits until none is outstanding, unless the array halts or pauses. */
void notes_await_settled(struct array *array);

/* Adds the notes that the transaction takes over. Returns whether any of the result is not yet on record. */
bool notes_settled_by(const struct transaction *transaction, struct settled_notes *settled);
void notes_recorded(struct array *array, const struct settled_notes *settled); /* durably */
