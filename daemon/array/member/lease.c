#include "daemon/array/member/lease.h"

#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"

#include <stdio.h>

enum { MOST_FAILED_RENEWALS = 2 };

struct lease {
    bool leased; /* members are shared, so writing needs the owner record renewed */
    uint64_t base, beat, sure_until;
};

void lease_init(struct array *array)
{
    array->lease = state_new(array, sizeof *array->lease);
}

uint64_t lease_length(const struct array *array)
{
    return clamp_u64(array->drives.timeout, SECOND, LONGEST_LEASE);
}

/* A process that had the stage before us has ended, for we hold its lock. */
static bool token_is_foreign(const struct array *array, uint64_t token)
{
    return array->options.stage_is_copy ? token != stage_token(&array->stage)
                                        : !stage_knows_token(&array->stage, token);
}

bool owner_is_foreign(const struct array *array, const struct owner_record *record)
{
    return record->held && token_is_foreign(array, record->token);
}

uint64_t lease_base(const struct array *array)
{
    return array->lease->base;
}

void lease_set_base(struct array *array, uint64_t generation)
{
    array->lease->base = generation;
}

void lease_draw_beat(struct array *array)
{
    array_random(array, &array->lease->beat, sizeof array->lease->beat);
}

bool lease_write_record(struct array *array, struct drive *drive, bool held)
{
    struct owner_record record = {
        .held = held,
        .token = stage_token(&array->stage),
        .beat = ++array->lease->beat,
        .lease = held ? lease_length(array) : 0,
        .generation = durable_generation(array),
    };
    snprintf(record.name, sizeof record.name, "%s", array->options.owner);
    return owner_record_write(drive, array->seed, &record);
}

void owner_lost(struct array *array, const char *to_whom)
{
    if (array_halted(array) == HALT_FENCED)
        return;
    array_halt(array, HALT_FENCED, "%s has taken the array over", to_whom);
    array_event(array, "ownership-lost", LEVEL_ERROR, NULL,
                "%s has taken the array over; this daemon must stop", to_whom);
}

/* Whether someone has started the array since we did. A new owner's first act is to write labels. */
static bool overtaken(struct array *array, struct drive *drive)
{
    struct label_survey survey;
    const uint64_t start = array_now(array);
    label_survey(drive, &survey);
    if (survey.sound_copies && survey.header.generation <= tick_current(array) && !drive->broken)
        ((struct tenant *)drive->owner)->lease.unclaimed_at = start;
    if (!survey.sound_copies || survey.header.generation <= tick_current(array))
        return false;
    struct label *const label = label_load(drive, &survey, NULL);
    const bool foreign = label && token_is_foreign(array, label->token);
    if (foreign)
        owner_lost(array, label->owner);
    label_free(label);
    return foreign;
}

/* A record from before our first label is a predecessor's, or that of a rival who will back off. */
static bool is_successor(const struct array *array, const struct owner_record *record)
{
    return owner_is_foreign(array, record) && record->generation > array->lease->base;
}

static bool has_stood_still(const struct tenant *tenant, const struct owner_record *record, uint64_t read_at)
{
    return tenant->lease.stale_since && tenant->lease.stale_beat == record->beat &&
           read_at >= tenant->lease.stale_since + record->lease + record->lease / 8;
}

bool lease_has_run_out(struct tenant *tenant, struct drive *drive)
{
    struct array *const array = tenant->array;
    if (!array->lease->leased)
        return true;
    const uint64_t start = array_now(array);
    const struct owner_record record = owner_record_read(drive, array->seed);
    if (!is_successor(array, &record) || has_stood_still(tenant, &record, start))
        return true;
    if (!tenant->lease.stale_since || tenant->lease.stale_beat != record.beat) {
        tenant->lease.stale_beat = record.beat;
        tenant->lease.stale_since = array_now(array);
    }
    return false;
}

/* Returns until when the renewal holds, or 0. */
static uint64_t renew_once(struct array *array, struct drive *drive, bool lapsed)
{
    const uint64_t lease = lease_length(array);
    const uint64_t start = array_now(array);
    const struct owner_record record = owner_record_read(drive, array->seed);
    if (is_successor(array, &record) && !has_stood_still(drive->owner, &record, start))
        owner_lost(array, record.name);
    if (array_halted(array) == HALT_FENCED || (lapsed && overtaken(array, drive)) ||
        array_now(array) > start + lease / 2)
        return 0;
    return lease_write_record(array, drive, true) ? start + lease : 0;
}

static void renew(void *context)
{
    struct tenant *const tenant = context;
    struct array *const array = tenant->array;
    struct drive *const drive = tenant->drive ? drive_hold(tenant->drive) : NULL;
    uint64_t until = drive ? renew_once(array, drive, array_now(array) >= tenant->lease.until) : 0;
    /* After a lapse a newcomer may be in the middle of its claim, so this renewal is only a claim too. */
    if (until && array_now(array) >= tenant->lease.until) {
        const uint64_t claimed_until = until;
        const uint64_t settled = array_now(array) + CLAIM_SETTLE;
        while (signal_wait_until(&array->changed, settled))
            continue;
        until = renew_once(array, drive, true);
        until = array_now(array) < claimed_until ? until : 0;
    }
    if (until && tenant->drive == drive) {
        tenant->lease.until = until;
        tenant->lease.failed_renewals = 0;
        drive_resume(drive);
    } else if (drive && tenant->drive == drive && !array_halted(array) &&
               ++tenant->lease.failed_renewals >= MOST_FAILED_RENEWALS) {
        /* Writes to it are being held, and have no deadline of their own. */
        tenant->lease.failed_renewals = 0;
        drive_report_fault(drive, DRIVE_HUNG);
    }
    if (drive)
        drive_release(drive);
    tenant->lease.renewing = false;
    signal_raise(&array->changed);
}

static void start_renewal(struct tenant *tenant)
{
    if (!tenant->drive || tenant->lease.renewing || array_halted(tenant->array) == HALT_FENCED)
        return;
    tenant->lease.renewing = true;
    fiber_spawn(&tenant->array->scheduler, renew, tenant);
}

bool owner_is_sure(struct array *array)
{
    if (!array->lease->leased || array_halted(array) == HALT_FENCED)
        return array_halted(array) != HALT_FENCED;
    const uint64_t now = array_now(array);
    if (now < array->lease->sure_until || array_forced(array))
        return true;
    uint32_t listed = 0;
    uint32_t leased = 0;
    uint64_t until = UINT64_MAX;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        listed += tenant->counted;
        if (tenant->counted && now < tenant->lease.until) {
            leased++;
            until = min_u64(until, tenant->lease.until);
        }
    }
    array->lease->sure_until = leased && 2 * leased >= listed ? until : 0;
    return now < array->lease->sure_until;
}

/* Full members may refuse every renewal. Labels that are read after a request has come serve as well, since
 * a new owner writes those before any data. */
static bool unclaimed_since(struct array *array, uint64_t asked)
{
    if (array_halted(array) != HALT_NO_SPACE &&
        !(array_halted(array) == HALT_FAILED && array_out_of_space(array)))
        return false;
    uint32_t vouching = 0;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        if (tenant->lease.unclaimed_at >= asked || array_now(array) < tenant->lease.until)
            vouching += tenant->counted;
        else
            start_renewal(tenant);
    }
    return 2 * vouching >= array_roll_call(array).listed;
}

bool owner_wait_until_sure(struct array *array)
{
    const uint64_t asked = array_now(array);
    const uint64_t deadline = asked + 2 * lease_length(array);
    while (!owner_is_sure(array) && !unclaimed_since(array, asked)) {
        if (array_halted(array) == HALT_FENCED || !array_has_quorum(array) ||
            !signal_wait_until(&array->changed, deadline))
            return false;
    }
    return true;
}

static void keep_leases(void *context)
{
    struct array *const array = context;
    while (!array_stopped(array)) {
        const uint64_t next = array_now(array) + lease_length(array) / 4;
        while (!array_stopped(array) && wait_for_ending(array, next))
            continue;
        for (uint32_t id = 0; id < tenant_count(array) && !array_stopped(array); id++)
            start_renewal(tenant_at(array, id));
    }
}

static void start_leasing(struct array *array)
{
    array->lease->leased = true;
    fiber_spawn(&array->scheduler, keep_leases, array);
}

bool tenant_shared(const struct tenant *tenant)
{
    return tenant->drive && (tenant->array->options.shared || !tenant->drive->disk->exclusive);
}

void lease_note_attached(struct tenant *tenant)
{
    struct array *const array = tenant->array;
    if (!array->lease->base || array->options.read_only)
        return;
    if (!array->lease->leased && tenant_shared(tenant))
        start_leasing(array);
    for (uint32_t id = 0; array->lease->leased && id < tenant_count(array); id++)
        if (!tenant_at(array, id)->lease.until)
            start_renewal(tenant_at(array, id));
}

void leases_begin(struct array *array, uint64_t claimed_at)
{
    start_leasing(array);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        tenant_at(array, id)->lease.until = claimed_at + lease_length(array);
        start_renewal(tenant_at(array, id));
    }
}

void lease_forget(struct tenant *tenant)
{
    tenant->lease.until = 0;
}

struct tenant_lease lease_inherited(const struct tenant *predecessor)
{
    return (struct tenant_lease){.renewing = predecessor->lease.renewing};
}

bool lease_allows_writing(const struct tenant *tenant)
{
    return !tenant->array->lease->leased || array_now(tenant->array) < tenant->lease.until;
}

static void release_tenant(void *context, size_t id)
{
    struct array *const array = context;
    const struct tenant *const tenant = tenant_at(array, id);
    while (tenant->lease.renewing)
        signal_wait(&array->changed);
    if (array_halted(array) != HALT_FENCED && array_now(array) < tenant->lease.until)
        lease_write_record(array, tenant->drive, false);
}

void leases_release(struct array *array)
{
    if (array->lease->leased)
        fiber_each(tenant_count(array), TENANT_CREW, release_tenant, array);
}
