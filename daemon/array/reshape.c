/* The operator's reshape, and a growth that takes one. */
#include "daemon/array/task/reshape.h"
#include "daemon/array/admin.h"
#include "daemon/array/assembly/reshaping.h"
#include "daemon/array/assembly/supervisor.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/steering.h"

#include <errno.h>
#include <stdlib.h>

#define LOOK_EVERY (20 * MILLISECOND)

struct command {
    struct array *array;
    struct reshape_order *order;
    struct array_call *call;
};

static bool asks_for_nothing_new(const struct reshape_order *order)
{
    return !order->code && !order->placement_given && !order->spares_given && !order->add.count &&
           !order->remove_paths.count && !bitset_count(&order->remove) && !order->size && !order->dry_run;
}

static int begin(struct array *array, struct reshape_order *order, struct error *error)
{
    /* Indexes mean other disks once a reshape has removed some. */
    const uint32_t members = array->label->members;
    int result = reshaping_check_end(array, order, error);
    membership_lock(array);
    if (result == 0 && members > array->label->members && bitset_count(&order->remove))
        result = fail(error, EAGAIN, "look at `kirkman status` again", "the disks have just been renumbered");
    order->joined = result == 0 && array->label->map.step != RESHAPE_NONE && asks_for_nothing_new(order);
    if (order->joined) {
        steering_release(array, TASK_RESHAPE);
        reshape_retry(array);
    } else if (result == 0) {
        result = reshaping_begin(array, order, error);
    }
    if (result == 0 && !order->dry_run)
        supervise_once(array);
    membership_unlock(array);
    reshaping_forget(array, order);
    return result;
}

static void await_end(struct array *array, struct error *error)
{
    const uint64_t reshapes = array->label->map.reshapes;
    while (array->label->map.reshapes == reshapes &&
           (array->label->map.step != RESHAPE_NONE || array->size != array->label->size)) {
        if (array_closing(array) || array_failed(array) || array_out_of_space(array) ||
            (reshape_unfinished(array) && !reshape_under_way(array))) {
            fail(error, EINPROGRESS,
                 "it goes on by itself when it can; `kirkman status` says what it waits for",
                 "the disks have been added, but the reshape that puts them to use has not finished");
            return;
        }
        array_sleep(array, LOOK_EVERY);
    }
}

static void run_reshape(void *context)
{
    SCOPED struct command *command = context;
    struct error *const error = &command->call->error;
    error->errnum = 0;
    if (begin(command->array, command->order, error) == 0) {
        error->errnum = 0;
        if (command->order->wait && !command->order->dry_run)
            await_end(command->array, error);
    }
    command->call->done(command->call);
}

void array_reshape(struct array *array, struct reshape_order *order, struct array_call *call)
{
    struct command *const command = xcalloc(1, sizeof *command);
    *command = (struct command){array, order, call};
    fiber_spawn(&array->scheduler, run_reshape, command);
}

/* A fixed code that is full is left to the operator, who may well want another. */
bool array_grows_by_reshaping(const struct array *array)
{
    const struct zone *const zone = first_zone(array);
    if (array->label->zone_count > 1 || array->label->map.step != RESHAPE_NONE)
        return true;
    if (layout_placement(zone->layout) != PLACEMENT_FIXED)
        return label_has_map(array->label);
    return array->label->map.reshapes && !code_room(zone->coding.code);
}
