/* When staged writes become a transaction. A flush wants them at once. Otherwise they wait a little, so that
 * rows fill up and one round of flushes serves many of them. */
#pragma once

#include "daemon/array/write/pipeline.h"

void dispatch_init(struct array *array);
void dispatch_end(struct array *array);
void dispatch_later(struct array *array); /* after something was staged */
void dispatch_now(struct array *array);
void dispatch_drain(struct array *array); /* wants all that is staged durable */

void dispatch_hurry(struct array *array);            /* wants the transactions under way to end */
bool dispatch_backlogged(const struct array *array); /* no more should be staged for now */

/* Waits. Gives a growing transaction its next portion; false if it is to commit. */
bool dispatch_more(struct transaction *transaction);

/* Waits. Runs one transaction on the oldest stripes of another stage, during an assembly. */
void dispatch_from(struct array *array, struct stage *stage);
