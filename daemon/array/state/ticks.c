#include "daemon/array/state/ticks.h"

#include "daemon/array/state/parts.h"

struct ticks {
    uint64_t clock, sequence;
};

void ticks_init(struct array *array)
{
    array->ticks = state_new(array, sizeof *array->ticks);
}

uint64_t tick_current(const struct array *array)
{
    return array->ticks->clock;
}

uint64_t tick_next(struct array *array)
{
    return ++array->ticks->clock;
}

uint64_t tick_close(struct array *array)
{
    return array->ticks->clock++;
}

void tick_reach(struct array *array, uint64_t tick)
{
    array->ticks->clock = max_u64(array->ticks->clock, tick);
}

uint64_t sequence_last(const struct array *array)
{
    return array->ticks->sequence;
}

uint64_t sequence_next(struct array *array)
{
    return ++array->ticks->sequence;
}

void sequence_resume(struct array *array, uint64_t last)
{
    array->ticks->sequence = last;
}
