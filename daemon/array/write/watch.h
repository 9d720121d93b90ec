/* Whoever reads a stripe without locking it watches it, and starts again if it has been overtaken. */
#pragma once

#include "daemon/array/write/pipeline.h"

struct stripe_watch {
    struct list link;
    uint64_t stripe;
    bool overtaken;
};

void watch_init(struct array *array);
void watch_begin(struct array *array, struct stripe_watch *watch, uint64_t stripe);
bool watch_end(struct stripe_watch *watch); /* returns whether it was overtaken */

void watches_note_commit(const struct transaction *transaction);
void watches_note_rebuilt(
    struct array *array); /* homes may have been given up, and will be used for other cells */
