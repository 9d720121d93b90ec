#include "daemon/array/state/activity.h"

#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

struct activity {
    uint32_t running, pauses;
};

void activity_init(struct array *array)
{
    array->activity = state_new(array, sizeof *array->activity);
}

void activity_begin(struct array *array)
{
    while (array_paused(array) && !(array_closing(array) && array_halted(array) && !array_assembling(array)))
        signal_wait(&array->changed);
    activity_begin_now(array);
}

void activity_begin_now(struct array *array)
{
    array->activity->running++;
}

void activity_end(struct array *array)
{
    if (--array->activity->running == 0 && (array_paused(array) || array_closing(array)))
        signal_raise(&array->changed);
}

bool activities_running(const struct array *array)
{
    return array->activity->running != 0;
}

void activities_wait(struct array *array)
{
    while (array->activity->running)
        signal_wait(&array->changed);
}

bool array_paused(const struct array *array)
{
    return array->activity->pauses != 0;
}

void array_begin_pause(struct array *array)
{
    array->activity->pauses++;
}

void array_unpause(struct array *array)
{
    array->activity->pauses--;
    signal_raise(&array->changed);
    array->observer->resumed(array);
}
