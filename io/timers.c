#include "io/timers.h"

static void place(struct timer_heap *heap, struct timer *timer, size_t position)
{
    heap->timers[position] = timer;
    timer->position = position;
}

/* Fills the gap at `position` with `timer`, moving it up or down to where it belongs. */
static void settle(struct timer_heap *heap, struct timer *timer, size_t position)
{
    while (position > 0 && heap->timers[(position - 1) / 2]->deadline > timer->deadline) {
        place(heap, heap->timers[(position - 1) / 2], position);
        position = (position - 1) / 2;
    }
    for (size_t child = 2 * position + 1; child < heap->count; child = 2 * position + 1) {
        if (child + 1 < heap->count && heap->timers[child + 1]->deadline < heap->timers[child]->deadline)
            child++;
        if (heap->timers[child]->deadline >= timer->deadline)
            break;
        place(heap, heap->timers[child], position);
        position = child;
    }
    place(heap, timer, position);
}

void timer_heap_add(struct timer_heap *heap, struct timer *timer)
{
    if (heap->count == heap->capacity) {
        heap->capacity = max_u64(64, 2 * heap->capacity);
        heap->timers = xrealloc(heap->timers, heap->capacity, sizeof(struct timer *));
    }
    settle(heap, timer, heap->count++);
}

void timer_heap_remove(struct timer_heap *heap, const struct timer *timer)
{
    struct timer *last = heap->timers[--heap->count];
    if (last != timer)
        settle(heap, last, timer->position);
}
