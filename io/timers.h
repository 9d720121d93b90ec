/* A binary heap of timers, earliest deadline first. Starts zeroed. */
#pragma once

#include "io/runtime.h"

struct timer_heap {
    struct timer **timers; /* the owner frees it */
    size_t count, capacity;
};

void timer_heap_add(struct timer_heap *heap, struct timer *timer);
void timer_heap_remove(struct timer_heap *heap, const struct timer *timer);

static inline struct timer *timer_heap_first(const struct timer_heap *heap)
{
    return heap->count ? heap->timers[0] : NULL;
}
