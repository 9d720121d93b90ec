#include "daemon/array/member/latency.h"

#include "daemon/array/member/roster.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

/* A hedge costs a group of seeks, so reads earn them: one for so many, and so many saved up. */
enum { READS_FOR_A_HEDGE = 32, MOST_HEDGES_SAVED = 64 };
enum { SEEKS_OF_SILENCE = 8, LONG_SILENCES = 8, TIMES_SLOWER = 4 };

struct latency {
    uint64_t typical;
    uint32_t hedge_debt; /* in reads */
    uint64_t seek_time;  /* 0 unless the array seeks */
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
    tenant->array->latency->hedge_debt -= tenant->array->latency->hedge_debt > 0;
}

uint64_t tenant_load(const struct tenant *tenant)
{
    return 16 * (uint64_t)drive_backlog(tenant->drive) + tenant->recent_reads;
}

uint64_t hedge_delay(const struct array *array)
{
    return max_u64(15 * MILLISECOND, array_seeks(array) ? SEEKS_OF_SILENCE * array_seek_time(array)
                                                        : 4 * array->latency->typical);
}

static bool many_are_silent(const struct array *array, uint64_t silence)
{
    uint32_t silent = 0;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        silent += tenant_at(array, id)->drive && drive_silence(tenant_at(array, id)->drive) >= silence;
    return silent > max_u64(2, tenant_count(array) / 4);
}

/* A hard disk's queue is long, and served out of order, so the age of one read says little about the disk. */
bool hedge_is_due(const struct tenant *tenant)
{
    const struct array *const array = tenant->array;
    const struct drive *const drive = tenant->drive;
    if (!array_seeks(array) || !drive)
        return true;
    const uint64_t delay = hedge_delay(array);
    const uint64_t silence = drive_silence(drive);
    if (silence >= LONG_SILENCES * delay)
        return !many_are_silent(array, silence / 2);
    const bool stalled = silence >= delay && !drive_wrote_within(drive, LONG_SILENCES * delay);
    const bool sluggish =
        drive_seeks(drive) && drive_seek_time(drive) >= TIMES_SLOWER * array_seek_time(array);
    return (stalled || sluggish) && array->latency->hedge_debt < READS_FOR_A_HEDGE * MOST_HEDGES_SAVED &&
           !many_are_silent(array, delay / 2);
}

void hedge(struct array *array, struct io *read)
{
    drive_forsake(read);
    array->counters.hedged_reads++;
    array->latency->hedge_debt = (uint32_t)min_u64(array->latency->hedge_debt + READS_FOR_A_HEDGE,
                                                   2ULL * READS_FOR_A_HEDGE * MOST_HEDGES_SAVED);
}
