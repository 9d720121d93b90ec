#include "daemon/array/member/owner.h"

#include "daemon/array/member/tenant.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static const char MAGIC[8] = "KIRKOWN";

enum { CHECKSUM_AT = SECTOR_BYTES - 8, CLAIM_ATTEMPTS = 3, MOST_FAILED_RENEWALS = 2 };

/* The same for every daemon: a claim that takes longer than this to land is not relied on. */
#define SETTLE (400 * MILLISECOND)
#define LONGEST_LEASE (600 * SECOND)

struct owner_record {
    bool read;
    bool held; /* false if it is released, damaged or absent */
    uint64_t token, beat, lease;
    uint64_t generation; /* the newest label that its writer knew */
    char name[OWNER_NAME_BYTES];
};

static uint64_t own_lease(const struct array *array)
{
    return clamp_u64(array->drives.timeout, SECOND, LONGEST_LEASE);
}

static bool is_foreign(const struct array *array, const struct owner_record *record)
{
    return record->held && record->token != stage_token(&array->stage);
}

static struct owner_record read_record(uint64_t seed, struct drive *drive)
{
    struct owner_record record = {0};
    struct arena *const memory = arena_new();
    uint8_t *const block = arena_blocks(memory, 1);
    record.read = drive_transfer(drive, DISK_READ, IO_OWNER, memory, OWNER_OFFSET, block, BLOCK_BYTES) == 0;
    if (record.read && memcmp(block, MAGIC, sizeof MAGIC) == 0 &&
        get_le64(block + CHECKSUM_AT) == codec_checksum(block, CHECKSUM_AT, seed)) {
        struct reader in = {.data = block + sizeof MAGIC, .left = CHECKSUM_AT - sizeof MAGIC};
        record.token = read_u64(&in);
        record.beat = read_u64(&in);
        record.lease = min_u64(read_u64(&in), LONGEST_LEASE);
        record.generation = read_u64(&in);
        record.held = read_u8(&in);
        read_bytes(&in, record.name, sizeof record.name - 1);
    }
    arena_release(memory);
    return record;
}

static bool write_record(struct array *array, struct drive *drive, bool held, uint64_t lease)
{
    struct arena *const memory = arena_new();
    uint8_t *const block = arena_zeroed_blocks(memory, 1);
    struct writer out = {.data = block, .capacity = CHECKSUM_AT};
    write_bytes(&out, MAGIC, sizeof MAGIC);
    write_u64(&out, stage_token(&array->stage));
    write_u64(&out, ++array->owner_beat);
    write_u64(&out, lease);
    write_u64(&out, array->durable_label.header.generation);
    write_u8(&out, held);
    write_bytes(&out, array->options.owner, strnlen(array->options.owner, OWNER_NAME_BYTES - 1));
    put_le64(block + CHECKSUM_AT, codec_checksum(block, CHECKSUM_AT, array->seed));
    const int result = drive_transfer(drive, DISK_WRITE, IO_OWNER, memory, OWNER_OFFSET, block, BLOCK_BYTES);
    arena_release(memory);
    return result == 0;
}

void owner_lost(struct array *array, const char *to_whom)
{
    if (array->halt == HALT_FENCED)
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
    if (survey.sound_copies && survey.header.generation <= array->clock && !drive->broken)
        ((struct tenant *)drive->owner)->unclaimed_at = start;
    if (!survey.sound_copies || survey.header.generation <= array->clock)
        return false;
    struct label *const label = label_load(drive, &survey, NULL);
    const bool foreign = label && label->token != stage_token(&array->stage);
    if (foreign)
        owner_lost(array, label->owner);
    label_free(label);
    return foreign;
}

/* Returns until when the renewal holds, or 0. */
static uint64_t renew_once(struct array *array, struct drive *drive, bool lapsed)
{
    const uint64_t lease = own_lease(array);
    const uint64_t start = array_now(array);
    const struct owner_record record = read_record(array->seed, drive);
    /* A record from before our first label is a predecessor's, or that of a rival who will back off. */
    if (is_foreign(array, &record) && record.generation > array->owner_base)
        owner_lost(array, record.name);
    if (array->halt == HALT_FENCED || (lapsed && overtaken(array, drive)) ||
        array_now(array) > start + lease / 2)
        return 0;
    return write_record(array, drive, true, lease) ? start + lease : 0;
}

static void renew(void *context)
{
    struct tenant *const tenant = context;
    struct array *const array = tenant->array;
    struct drive *const drive = tenant->drive ? drive_hold(tenant->drive) : NULL;
    uint64_t until = drive ? renew_once(array, drive, array_now(array) >= tenant->lease_until) : 0;
    /* After a lapse a newcomer may be in the middle of its claim, so this renewal is only a claim too. */
    if (until && array_now(array) >= tenant->lease_until) {
        const uint64_t claimed_until = until;
        const uint64_t settled = array_now(array) + SETTLE;
        while (signal_wait_until(&array->changed, settled))
            continue;
        until = renew_once(array, drive, true);
        until = array_now(array) < claimed_until ? until : 0;
    }
    if (until && tenant->drive == drive) {
        tenant->lease_until = until;
        tenant->failed_renewals = 0;
        drive_resume(drive);
    } else if (drive && tenant->drive == drive && !array->halt &&
               ++tenant->failed_renewals >= MOST_FAILED_RENEWALS) {
        /* Writes to it are being held, and have no deadline of their own. */
        tenant->failed_renewals = 0;
        drive->hooks->fault(drive, DRIVE_HUNG);
    }
    if (drive)
        drive_release(drive);
    tenant->renewing = false;
    signal_raise(&array->changed);
}

static void start_renewal(struct tenant *tenant)
{
    if (!tenant->drive || tenant->renewing || tenant->array->halt == HALT_FENCED)
        return;
    tenant->renewing = true;
    fiber_spawn(&tenant->array->scheduler, renew, tenant);
}

bool owner_is_sure(struct array *array)
{
    if (!array->leased || array->halt == HALT_FENCED)
        return array->halt != HALT_FENCED;
    const uint64_t now = array_now(array);
    if (now < array->sole_owner_until || array->options.force)
        return true;
    uint32_t listed = 0;
    uint32_t leased = 0;
    uint64_t until = UINT64_MAX;
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        const struct tenant *const tenant = array->tenants[id];
        listed += tenant->counted;
        if (tenant->counted && now < tenant->lease_until) {
            leased++;
            until = min_u64(until, tenant->lease_until);
        }
    }
    array->sole_owner_until = leased && 2 * leased >= listed ? until : 0;
    return now < array->sole_owner_until;
}

/* Full members may refuse every renewal. Labels that are read after a request has come serve as well, since
 * a new owner writes those before any data. */
static bool unclaimed_since(struct array *array, uint64_t asked)
{
    if (array->halt != HALT_NO_SPACE && !(array->halt == HALT_FAILED && array->no_space))
        return false;
    uint32_t vouching = 0;
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        struct tenant *const tenant = array->tenants[id];
        if (tenant->unclaimed_at >= asked || array_now(array) < tenant->lease_until)
            vouching += tenant->counted;
        else
            start_renewal(tenant);
    }
    return 2 * vouching >= array_roll_call(array).listed;
}

bool owner_wait_until_sure(struct array *array)
{
    const uint64_t asked = array_now(array);
    const uint64_t deadline = asked + 2 * own_lease(array);
    while (!owner_is_sure(array) && !unclaimed_since(array, asked)) {
        if (array->halt == HALT_FENCED || !array_has_quorum(array) ||
            !signal_wait_until(&array->changed, deadline))
            return false;
    }
    return true;
}

static void keep_leases(void *context)
{
    struct array *const array = context;
    while (!array->stopped) {
        const uint64_t next = array_now(array) + own_lease(array) / 4;
        while (!array->stopped && signal_wait_until(&array->stopping, next))
            continue;
        for (uint32_t id = 0; id < array->tenant_count && !array->stopped; id++)
            start_renewal(array->tenants[id]);
    }
}

static void start_leasing(struct array *array)
{
    array->leased = true;
    fiber_spawn(&array->scheduler, keep_leases, array);
}

static bool is_shared(const struct tenant *tenant)
{
    return tenant->drive && (tenant->array->options.shared || !tenant->drive->disk->exclusive);
}

void owner_note_tenant(struct tenant *tenant)
{
    struct array *const array = tenant->array;
    if (!array->owner_base || array->options.read_only)
        return;
    if (!array->leased && is_shared(tenant))
        start_leasing(array);
    for (uint32_t id = 0; array->leased && id < array->tenant_count; id++)
        if (!array->tenants[id]->lease_until)
            start_renewal(array->tenants[id]);
}

/* The records of all attached tenants. */
struct poll {
    struct array *array;
    struct owner_record *before, *now;
    bool held;
};

static void poll_tenant(void *context, size_t id)
{
    const struct poll *const poll = context;
    poll->now[id] = read_record(poll->array->seed, poll->array->tenants[id]->drive);
}

static void write_to_tenant(void *context, size_t id)
{
    const struct poll *const poll = context;
    write_record(poll->array, poll->array->tenants[id]->drive, poll->held, own_lease(poll->array));
}

/* Reads the records again, and returns one that another daemon has written since `before`. */
static const struct owner_record *find_rival(struct poll *poll)
{
    fiber_each(poll->array->tenant_count, MAX_TENANTS, poll_tenant, poll);
    const struct owner_record *rival = NULL;
    for (uint32_t id = 0; id < poll->array->tenant_count; id++) {
        const struct owner_record *const record = &poll->now[id];
        /* A record that could not be read at first has not thereby changed. */
        if (!poll->before[id].read)
            poll->before[id] = *record;
        const bool same = record->token == poll->before[id].token && record->beat == poll->before[id].beat;
        if (is_foreign(poll->array, record) && !same && (!rival || record->token > rival->token))
            rival = record;
    }
    return rival;
}

/* Watches until every foreign record has outlived its lease, and for at least `least`. */
static const struct owner_record *watch(struct poll *poll, uint64_t least, uint64_t *last_read)
{
    struct array *const array = poll->array;
    const uint64_t start = array_now(array);
    for (bool told = false;; told = true) {
        uint64_t lease = least;
        const char *name = NULL;
        for (uint32_t id = 0; id < array->tenant_count; id++) {
            if (is_foreign(array, &poll->now[id])) {
                lease = max_u64(lease, poll->now[id].lease);
                name = poll->now[id].name;
            }
        }
        if (!lease || *last_read >= start + lease + lease / 8 || array->closing)
            return NULL;
        if (name && !told)
            log_info("%s last owned the members; watching whether it still does", name);
        array_sleep(array, lease / 16);
        *last_read = array_now(array);
        const struct owner_record *const rival = find_rival(poll);
        if (rival)
            return rival;
    }
}

static bool holds_any(const struct poll *poll)
{
    for (uint32_t id = 0; id < poll->array->tenant_count; id++)
        if (poll->now[id].held && !is_foreign(poll->array, &poll->now[id]))
            return true;
    return false;
}

static const struct owner_record *claim(struct poll *poll, uint64_t last_read)
{
    struct array *const array = poll->array;
    const struct owner_record *rival = NULL;
    for (int attempt = 0; attempt < CLAIM_ATTEMPTS; attempt++) {
        fiber_each(array->tenant_count, MAX_TENANTS, write_to_tenant, poll);
        /* So late a claim may have overwritten that of a daemon which is already at work. */
        const bool late = array_now(array) - last_read > (attempt ? 3 * SETTLE : SETTLE);
        array_sleep(array, SETTLE);
        last_read = array_now(array);
        rival = find_rival(poll);
        if (!rival && late)
            rival = watch(poll, own_lease(array), &last_read);
        /* Where claims are mixed, neither side has won; the one with the greater token tries again. */
        if (!rival || late || !holds_any(poll) || rival->token > stage_token(&array->stage) ||
            rival->generation > array->owner_base)
            break;
        array_sleep(array, SETTLE);
    }
    return rival;
}

/* The last owner may have been stopping when the members were found, or a read may have failed then. */
static void take_newer_label(void *context, size_t id)
{
    struct array *const array = context;
    if (!array->tenants[id]->drive)
        return;
    struct drive *const drive = drive_hold(array->tenants[id]->drive);
    struct label_survey survey;
    struct label_image image = {0};
    label_survey(drive, &survey);
    const struct label_header *const ours = &array->durable_label.header;
    const bool loaded = survey.header.generation > ours->generation &&
                        memcmp(survey.header.array_uuid, ours->array_uuid, UUID_BYTES) == 0 &&
                        label_load_image(drive, &survey, &image) == 0;
    drive_release(drive);
    struct label *const label = loaded ? label_decode(&image.header, image.body, NULL) : NULL;
    if (label && image.header.read_only && !array->options.read_only) {
        owner_lost(array, label->owner);
    } else if (label && image.header.generation > ours->generation) {
        label_image_free(&array->durable_label);
        array->durable_label = image;
        image = (struct label_image){0};
    }
    label_free(label);
    label_image_free(&image);
}

int owner_acquire(struct array *array, struct error *error)
{
    bool shared = false;
    for (uint32_t id = 0; id < array->tenant_count; id++)
        shared |= is_shared(array->tenants[id]);
    const bool again = array->owner_base != 0;
    array->owner_base = array->durable_label.header.generation;
    if (!shared)
        return 0;

    array_random(array, &array->owner_beat, sizeof array->owner_beat);
    SCOPED struct owner_record *records = xcalloc(2 * (size_t)array->tenant_count, sizeof *records);
    struct poll poll = {array, records, records + array->tenant_count, true};
    uint64_t last_read = array_now(array);
    find_rival(&poll);
    const struct owner_record *rival = watch(&poll, again ? own_lease(array) : 0, &last_read);
    if (!rival && !array->options.read_only && !array->closing)
        rival = claim(&poll, last_read);
    const char *const remedy = "stop that daemon first; an array is served by one daemon at a time";
    if (rival)
        return fail(error, EBUSY, remedy, "the array \"%s\" is in use: its owner is %s", array->label->name,
                    rival->name);
    fiber_each(array->tenant_count, TENANT_CREW, take_newer_label, array);
    if (array->halt == HALT_FENCED)
        return fail(error, EBUSY, remedy, "the array \"%s\" is in use: %s", array->label->name,
                    array->halt_reason);
    if (array->durable_label.header.generation != array->owner_base)
        return OWNER_LABEL_CHANGED;
    if (array->options.read_only || array->closing)
        return 0;
    start_leasing(array);
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        array->tenants[id]->lease_until = last_read + own_lease(array);
        start_renewal(array->tenants[id]);
    }
    return 0;
}

static void release_tenant(void *context, size_t id)
{
    struct array *const array = context;
    const struct tenant *const tenant = array->tenants[id];
    while (tenant->renewing)
        signal_wait(&array->changed);
    if (array->halt != HALT_FENCED && array_now(array) < tenant->lease_until)
        write_record(array, tenant->drive, false, 0);
}

void owner_release(struct array *array)
{
    if (array->leased)
        fiber_each(array->tenant_count, TENANT_CREW, release_tenant, array);
}

int owner_refuse_live(struct drive *drive, const struct label_survey *survey, struct error *error)
{
    if (!survey->identified)
        return 0;
    const uint64_t seed = array_seed(survey->header.array_uuid);
    const struct owner_record first = read_record(seed, drive);
    const struct scheduler *const scheduler = drive->set->scheduler;
    struct signal never;
    signal_init(&never);
    for (const uint64_t end = scheduler_now(scheduler) + first.lease;
         first.held && scheduler_now(scheduler) < end;) {
        signal_wait_until(&never, scheduler_now(scheduler) + first.lease / 16 + 1);
        const struct owner_record record = read_record(seed, drive);
        if (record.held && record.beat != first.beat)
            return fail(error, EBUSY, "stop that daemon first", "%s is in use: its owner is %s", drive->path,
                        record.name);
    }
    return 0;
}
