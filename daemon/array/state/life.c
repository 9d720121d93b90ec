#include "daemon/array/state/life.h"

#include "daemon/array/state/parts.h"

struct life {
    bool opened, closing, stopped, forced;
    struct signal attention, ending;
};

void life_init(struct array *array)
{
    array->life = state_new(array, sizeof *array->life);
    array->life->forced = array->options.force;
    signal_init(&array->life->attention);
    signal_init(&array->life->ending);
}

bool array_opened(const struct array *array)
{
    return array->life->opened;
}

bool array_closing(const struct array *array)
{
    return array->life->closing;
}

bool array_stopped(const struct array *array)
{
    return array->life->stopped;
}

void life_note_opened(struct array *array)
{
    array->life->opened = true;
}

void life_note_closing(struct array *array)
{
    array->life->closing = true;
    signal_raise(&array->life->ending);
    call_for_attention(array);
    signal_raise(&array->changed);
}

void life_note_stopped(struct array *array)
{
    array->life->stopped = true;
    signal_raise(&array->life->ending);
}

bool array_forced(const struct array *array)
{
    return array->life->forced;
}

void life_end_force(struct array *array)
{
    array->life->forced = false;
}

void call_for_attention(struct array *array)
{
    signal_raise(&array->life->attention);
}

bool wait_for_attention(struct array *array, uint64_t deadline)
{
    return signal_wait_until(&array->life->attention, deadline);
}

bool wait_for_ending(struct array *array, uint64_t deadline)
{
    return signal_wait_until(&array->life->ending, deadline);
}

void array_sleep(struct array *array, uint64_t time)
{
    const uint64_t deadline = array_now(array) + time;
    while (!array->life->closing && wait_for_ending(array, deadline))
        continue;
}
