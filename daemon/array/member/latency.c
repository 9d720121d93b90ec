#include "daemon/array/member/latency.h"

#include "daemon/array/member/roster.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

struct latency {
    uint64_t typical;
};

void latency_init(struct array *array)
{
    array->latency = state_new(array, sizeof *array->latency);
}

void latency_age(struct array *array)
{
    uint64_t latencies[MAX_TENANTS];
    size_t count = 0;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        if (tenant->drive && tenant->recent_reads)
            latencies[count++] = drive_latency(tenant->drive);
        tenant->recent_reads /= 2;
    }
    qsort(latencies, count, sizeof *latencies, compare_u64);
    if (count >= 3)
        array->latency->typical = latencies[count / 2];
}

void tenant_note_read(struct tenant *tenant)
{
    tenant->recent_reads++;
}

uint64_t tenant_load(const struct tenant *tenant)
{
    return 16 * (uint64_t)drive_backlog(tenant->drive) + tenant->recent_reads;
}

uint64_t hedge_delay(const struct array *array)
{
    return max_u64(15 * MILLISECOND, 4 * array->latency->typical);
}
