#include "daemon/array/member/latency.h"

#include "daemon/array/member/roster.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

struct latency {
    uint64_t typical;
    uint64_t seek_time; /* 0 unless the array seeks */
};

void latency_init(struct array *array)
{
    array->latency = state_new(array, sizeof *array->latency);
}

static void find_seek_time(struct array *array)
{
    uint64_t times[MAX_TENANTS];
    size_t attached = 0;
    size_t count = 0;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct drive *const drive = tenant_at(array, id)->drive;
        attached += drive != NULL;
        if (drive && drive_seeks(drive))
            times[count++] = drive_seek_time(drive);
    }
    qsort(times, count, sizeof *times, compare_u64);
    /* One that is slow by itself is a case for hedging. */
    array->latency->seek_time = count >= 2 && 3 * count >= attached ? times[(count - 1) / 2] : 0;
}

bool array_seeks(const struct array *array)
{
    return array->latency->seek_time != 0;
}

uint64_t array_seek_time(const struct array *array)
{
    return array->latency->seek_time;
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
    find_seek_time(array);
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
