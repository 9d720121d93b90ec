#include "daemon/array/assembly/supervisor.h"

#include "daemon/array/assembly/assemble.h"
#include "daemon/array/assembly/enroll.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/member/tenant.h"
#include "daemon/array/task/task.h"
#include "daemon/array/write/checkpoint.h"

#include <stdlib.h>

#define ROUND (250 * MILLISECOND)
#define HEAT_HALF_LIFE (3600 * SECOND)

/* Disks of one shelf come back together, and those that miss the assembly need a rebuild. */
static bool candidates_settled(const struct array *array)
{
    return !list_empty(&array->candidates) &&
           (list_empty(&array->probes) || array_now(array) >= array->candidates_since + SECOND);
}

static bool should_reassemble(const struct array *array)
{
    if (array->reassemble)
        return true;
    if (!array->halt || array->halt == HALT_FENCED)
        return false;
    return candidates_settled(array) ||
           (array->halt == HALT_NO_SPACE && array_now(array) >= array->next_assembly);
}

void supervise_once(struct array *array)
{
    if (should_reassemble(array)) {
        const uint64_t start = array_now(array);
        array_reassemble(array);
        /* Reads wait for an assembly, so a full array spends most of its time between attempts. */
        array->next_assembly = array_now(array) + max_u64(SECOND / 2, 8 * (array_now(array) - start));
    }
    if (!array->halt)
        candidates_attach(array);
    for (uint32_t id = 0; id < array->tenant_count && !array->halt; id++)
        if (array->tenants[id]->drive && array->tenants[id]->record.sync == SYNC_OUT &&
            !array->tenants[id]->retiring)
            tenant_join(array->tenants[id]);
    engage_spares(array);
    label_commit(array);
    tasks_start(array);
    array_announce(array);
}

static void watch_tenants(struct array *array)
{
    uint64_t latest_loss = 0;
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        struct tenant *const tenant = array->tenants[id];
        struct disk *const disk = tenant->drive ? tenant->drive->disk : NULL;
        if (disk && disk->gone && disk->gone(disk))
            tenant_drop(tenant, drive_fault_text(DRIVE_GONE));
        if (search_wants(tenant))
            latest_loss = max_u64(latest_loss, tenant->out_since);
    }
    const uint64_t now = array_now(array);
    if (!latest_loss || now < array->next_search || array->halt == HALT_FENCED)
        return;
    array->next_search = now + (array->failed || now - latest_loss < 120 * SECOND ? SECOND / 2 : 5 * SECOND);
    search_start(array);
}

static void age_measurements(struct array *array)
{
    uint64_t latencies[MAX_TENANTS];
    size_t count = 0;
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        struct tenant *const tenant = array->tenants[id];
        if (tenant->drive && tenant->recent_reads)
            latencies[count++] = tenant->drive->latency;
        tenant->recent_reads /= 2;
    }
    qsort(latencies, count, sizeof *latencies, compare_u64);
    if (count >= 3)
        array->typical_latency = latencies[count / 2];

    if (array_now(array) - array->heat_time < HEAT_HALF_LIFE / 8)
        return;
    array->heat_time = array_now(array);
    for (size_t i = 0; i < 2 * (size_t)array->label->bands * array->label->columns; i++)
        array->read_heat[i] *= 0.917F; /* the eighth root of a half */
}

void supervise(struct array *array)
{
    for (uint64_t next_round = 0; !array->closing;) {
        if (array_now(array) >= next_round) {
            next_round = array_now(array) + ROUND;
            watch_tenants(array);
            age_measurements(array);
        }
        mutex_lock(&array->membership_lock);
        supervise_once(array);
        mutex_unlock(&array->membership_lock);
        if (!array->reassemble && !array->closing && !signal_wait_until(&array->attention, next_round))
            fiber_yield();
    }
}
