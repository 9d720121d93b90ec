#include "daemon/array/member/health.h"

#include "daemon/array/member/presence.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

struct health {
    enum array_state announced;
};

void health_init(struct array *array)
{
    array->health = state_new(array, sizeof *array->health);
}

uint64_t lowest_cursor(const struct array *array, uint64_t from)
{
    uint64_t lowest = UINT64_MAX;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_rebuilding(tenant_at(array, id)) && tenant_at(array, id)->rebuild.cursor >= from)
            lowest = min_u64(lowest, tenant_at(array, id)->rebuild.cursor);
    for (uint32_t spare = 0; spare < LAYOUT_MAX_SPARES; spare++)
        if (spare_filling(array, spare) && spare_cursor(array, spare) >= from)
            lowest = min_u64(lowest, spare_cursor(array, spare));
    return lowest;
}

bool rebuild_wanted(const struct array *array)
{
    return lowest_cursor(array, 0) != UINT64_MAX;
}

/* No durable label says so yet, so the operator must not count on it. */
static bool tenant_becoming_current(const struct tenant *tenant)
{
    return tenant_current(tenant) && !tenant->counted &&
           (!array_halted(tenant->array) || array_unsettled(tenant->array));
}

enum member_state tenant_state(const struct tenant *tenant)
{
    if (!tenant->drive)
        return tenant_was_attached(tenant) || tenant->record.held ? MEMBER_FAILED : MEMBER_MISSING;
    if (tenant->record.sync == SYNC_CURRENT)
        return tenant_becoming_current(tenant) ? MEMBER_REBUILDING : MEMBER_ONLINE;
    return tenant->record.sync == SYNC_OUT || array_halted(tenant->array) ? MEMBER_STALE : MEMBER_REBUILDING;
}

enum array_state members_state(const struct array *array)
{
    if (array_failed(array))
        return ARRAY_FAILED;
    if (!array->options.read_only && rebuild_wanted(array))
        return ARRAY_REBUILDING;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_becoming_current(tenant_at(array, id)))
            return ARRAY_REBUILDING;
    for (uint32_t member = 0; member < array->label->members; member++)
        if (!tenant_current(member_at(array, member)->own))
            return ARRAY_DEGRADED;
    return array_out_of_space(array) ? ARRAY_DEGRADED : ARRAY_HEALTHY;
}

enum array_state array_state(const struct array *array)
{
    const enum array_state state = members_state(array);
    return state == ARRAY_HEALTHY && array->label->lost_count ? ARRAY_DEGRADED : state;
}

const char *array_trouble(const struct array *array)
{
    if (array_failed(array) || array_out_of_space(array))
        return halt_reason(array);
    if (heal_awaits_members(array))
        return "damaged blocks cannot be read until a member that is out comes back";
    return array->label->lost_count ? "blocks are lost, and give errors until they are overwritten" : "";
}

const char *array_state_name(enum array_state state)
{
    static const char *const names[] = {"healthy", "degraded", "rebuilding", "failed"};
    return names[state];
}

void array_announce(struct array *array)
{
    static const struct {
        const char *type;
        enum log_level level;
    } events[] = {
        [ARRAY_HEALTHY] = {"array-healthy", LEVEL_INFO},
        [ARRAY_DEGRADED] = {"array-degraded", LEVEL_WARNING},
        [ARRAY_REBUILDING] = {"array-rebuilding", LEVEL_WARNING},
        [ARRAY_FAILED] = {"array-failed", LEVEL_ERROR},
    };
    if (!array_opened(array) || array_assembling(array) || array_state(array) == array->health->announced)
        return;
    const enum array_state state = array->health->announced = array_state(array);
    if (state == ARRAY_FAILED)
        array_event(array, events[state].type, events[state].level, NULL,
                    "the array has failed: %s; nothing is written until members return", halt_reason(array));
    else
        array_event(array, events[state].type, events[state].level, NULL, "the array is %s%s%s",
                    array_state_name(state), *array_trouble(array) ? ": " : "", array_trouble(array));
}
