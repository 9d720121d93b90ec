#include "daemon/array/task/merge.h"

#include "daemon/array/map/carry.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/write/shadow.h"

#define LOOK_EVERY (20 * MILLISECOND)

struct merge {
    bool running;
};

void merge_init(struct array *array)
{
    array->merge = state_new(array, sizeof *array->merge);
}

static bool merge_wanted(const struct array *array)
{
    return !array_halted(array) && !array_closing(array) && shadows_wanted_back(array);
}

/* Returns whether there was anything to do. */
static bool merge_step(struct array *array)
{
    const uint64_t extent = tables_full(array) ? NO_STRIPE : shadow_to_merge(array);
    if (extent == NO_STRIPE)
        return false;
    const bool done = carry_merge(array, map_shadow(array->label, extent)).done;
    struct shadow *const left = map_shadow(array->label, extent);
    /* One with a block that cannot be read goes to the back, and waits until a stream asks again. */
    if (left && !done)
        left->used_at = array_now(array);
    if (!left || !done)
        shadow_note_merge(array);
    return true;
}

static void merge_shadows(void *context)
{
    struct array *const array = context;
    while (merge_wanted(array)) {
        activity_begin(array);
        const bool worked = merge_wanted(array) && merge_step(array);
        activity_end(array);
        if (!worked)
            array_sleep(array, LOOK_EVERY);
    }
    array->merge->running = false;
}

void merge_poll(struct array *array)
{
    if (array->merge->running || !merge_wanted(array))
        return;
    array->merge->running = true;
    fiber_spawn(&array->scheduler, merge_shadows, array);
}
