#include "daemon/array/assembly/supervisor.h"

#include "daemon/array/assembly/arrival.h"
#include "daemon/array/assembly/assemble.h"
#include "daemon/array/assembly/engage.h"
#include "daemon/array/assembly/patrol.h"
#include "daemon/array/assembly/reshaping.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/standby.h"
#include "daemon/array/export/read_ahead.h"
#include "daemon/array/member/health.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/preload.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/memory.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/merge.h"
#include "daemon/array/task/runner.h"
#include "daemon/array/task/steering.h"
#include "daemon/array/write/labels.h"

#define ROUND (250 * MILLISECOND)

struct supervisor {
    struct mutex membership;
    uint64_t next_search, next_assembly;
};

void supervisor_init(struct array *array)
{
    array->supervisor = state_new(array, sizeof *array->supervisor);
    mutex_init(&array->supervisor->membership);
}

void supervisor_note_dropout(struct array *array)
{
    array->supervisor->next_search = min_u64(array->supervisor->next_search, array_now(array) + SECOND / 2);
}

void supervisor_hurry(struct array *array)
{
    engage_without_delay(array);
    array->supervisor->next_assembly = 0;
}

void membership_lock(struct array *array)
{
    mutex_lock(&array->supervisor->membership);
}

void membership_unlock(struct array *array)
{
    mutex_unlock(&array->supervisor->membership);
}

static bool should_reassemble(const struct array *array)
{
    if (array_unsettled(array))
        return true;
    if (!array_halted(array) || array_halted(array) == HALT_FENCED)
        return false;
    return search_settled(array) ||
           (array_halted(array) == HALT_NO_SPACE && array_now(array) >= array->supervisor->next_assembly);
}

void supervise_once(struct array *array)
{
    if (should_reassemble(array)) {
        const uint64_t start = array_now(array);
        array_reassemble(array);
        /* Reads wait for an assembly, so a full array spends most of its time between attempts. */
        array->supervisor->next_assembly =
            array_now(array) + max_u64(SECOND / 2, 8 * (array_now(array) - start));
    }
    steering_drop_idle_pauses(array);
    if (!array_halted(array))
        candidates_attach(array);
    for (uint32_t id = 0; id < tenant_count(array) && !array_halted(array); id++)
        if (tenant_at(array, id)->drive && tenant_at(array, id)->record.sync == SYNC_OUT &&
            !tenant_at(array, id)->retiring)
            tenant_join(tenant_at(array, id));
    engage_spares(array);
    label_commit(array);
    reshaping_finish_if_done(array);
    tasks_start(array);
    merge_poll(array);
    array_announce(array);
    if (!tasks_busy(array))
        labels_save_history_if_free(array);
}

static void watch_tenants(struct array *array)
{
    uint64_t latest_loss = 0;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        struct disk *const disk = tenant->drive ? tenant->drive->disk : NULL;
        if (disk && disk->gone && disk->gone(disk))
            tenant_drop(tenant, drive_fault_text(DRIVE_GONE));
        if (tenant_sought(tenant))
            latest_loss = max_u64(latest_loss, tenant_out_since(tenant));
    }
    const uint64_t now = array_now(array);
    if (!latest_loss || now < array->supervisor->next_search || array_halted(array) == HALT_FENCED)
        return;
    array->supervisor->next_search =
        now + (array_failed(array) || now - latest_loss < 120 * SECOND ? SECOND / 2 : 5 * SECOND);
    search_start(array);
}

void supervise(struct array *array)
{
    for (uint64_t next_round = 0; !array_closing(array);) {
        if (array_now(array) >= next_round) {
            next_round = array_now(array) + ROUND;
            watch_tenants(array);
            labels_follow_growth(array);
            latency_age(array);
            arena_widen_pool(array_seeks(array) ? memory_for_work(array) : 0);
            preload_poll(array);
            read_ahead_age(array);
            heat_age(array);
            standby_poll(array);
            patrol_poll(array);
        }
        membership_lock(array);
        supervise_once(array);
        membership_unlock(array);
        if (!array_unsettled(array) && !array_closing(array) && !wait_for_attention(array, next_round))
            fiber_yield();
    }
}
