#include "daemon/array/task/kinds.h"

#include "daemon/array/member/health.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/balance.h"
#include "daemon/array/task/rebuild.h"
#include "daemon/array/task/reshape.h"
#include "daemon/array/task/scrub.h"

static uint64_t rebuild_position(const struct array *array)
{
    return lowest_cursor(array, 0);
}

static bool scrub_unfinished(const struct array *array)
{
    return array->label->scrub.active;
}

static uint64_t scrub_position(const struct array *array)
{
    return array->label->scrub.cursor;
}

static uint64_t balance_position(const struct array *array)
{
    return array->label->moved - array->label->move_start;
}

const struct task_ops task_kinds[TASK_KINDS] = {
    [TASK_REBUILD] = {"rebuild", rebuild_wanted, rebuild_position, rebuild_step, NULL, NULL, NULL},
    [TASK_SCRUB] = {"scrub", scrub_unfinished, scrub_position, scrub_step, scrub_has_chores, scrub_cancel,
                    NULL},
    [TASK_BALANCE] = {"balance", balance_wanted, balance_position, balance_step, NULL, balance_cancel, NULL},
    [TASK_RESHAPE] = {"reshape", reshape_unfinished, reshape_bytes_done, reshape_step, NULL, NULL,
                      reshape_held_up},
};

const char *task_name(enum task_kind kind)
{
    return task_kinds[kind].name;
}
