#include "daemon/array/assembly/claim.h"

#include "daemon/array/member/lease.h"
#include "daemon/array/member/lookout.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

#include <errno.h>

enum { CLAIM_ATTEMPTS = 3 };

/* The records of all attached tenants. */
struct poll {
    struct array *array;
    struct owner_record *before, *now;
};

static void poll_tenant(void *context, size_t id)
{
    const struct poll *const poll = context;
    poll->now[id] = owner_record_read(tenant_at(poll->array, id)->drive, poll->array->seed);
}

static void write_to_tenant(void *context, size_t id)
{
    const struct poll *const poll = context;
    lease_write_record(poll->array, tenant_at(poll->array, id)->drive, true);
}

/* Reads the records again, and returns one that another daemon has written since `before`. */
static const struct owner_record *find_rival(struct poll *poll)
{
    fiber_each(tenant_count(poll->array), MAX_TENANTS, poll_tenant, poll);
    const struct owner_record *rival = NULL;
    for (uint32_t id = 0; id < tenant_count(poll->array); id++) {
        const struct owner_record *const record = &poll->now[id];
        /* A record that could not be read at first has not thereby changed. */
        if (!poll->before[id].read)
            poll->before[id] = *record;
        const bool same = record->token == poll->before[id].token && record->beat == poll->before[id].beat;
        if (owner_is_foreign(poll->array, record) && !same && (!rival || record->token > rival->token))
            rival = record;
    }
    return rival;
}

/* Watches until every foreign record has outlived its lease, and for at least `least`. */
static const struct owner_record *watch_records(struct poll *poll, uint64_t least, uint64_t *last_read)
{
    struct array *const array = poll->array;
    const uint64_t start = array_now(array);
    for (bool told = false;; told = true) {
        uint64_t lease = least;
        const char *name = NULL;
        for (uint32_t id = 0; id < tenant_count(array); id++) {
            if (owner_is_foreign(array, &poll->now[id])) {
                lease = max_u64(lease, poll->now[id].lease);
                name = poll->now[id].name;
            }
        }
        if (!lease || *last_read >= start + lease + lease / 8 || array_closing(array))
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
    for (uint32_t id = 0; id < tenant_count(poll->array); id++)
        if (poll->now[id].held && poll->now[id].token == stage_token(&poll->array->stage))
            return true;
    return false;
}

static const struct owner_record *claim(struct poll *poll, uint64_t last_read)
{
    struct array *const array = poll->array;
    const struct owner_record *rival = NULL;
    for (int attempt = 0; attempt < CLAIM_ATTEMPTS; attempt++) {
        fiber_each(tenant_count(array), MAX_TENANTS, write_to_tenant, poll);
        /* So late a claim may have overwritten that of a daemon which is already at work. */
        const bool late = array_now(array) - last_read > (attempt ? 3 * CLAIM_SETTLE : CLAIM_SETTLE);
        array_sleep(array, CLAIM_SETTLE);
        last_read = array_now(array);
        rival = find_rival(poll);
        if (!rival && late)
            rival = watch_records(poll, lease_length(array), &last_read);
        /* Where claims are mixed, neither side has won; the one with the greater token tries again. */
        if (!rival || late || !holds_any(poll) || rival->token > stage_token(&array->stage) ||
            rival->generation > lease_base(array))
            break;
        array_sleep(array, CLAIM_SETTLE);
    }
    return rival;
}

/* The last owner may have been stopping when the members were found, or a read may have failed then. */
static void take_newer_label(void *context, size_t id)
{
    struct array *const array = context;
    if (!tenant_at(array, id)->drive)
        return;
    struct drive *const drive = drive_hold(tenant_at(array, id)->drive);
    struct label_survey survey;
    struct label_image image = {0};
    label_survey(drive, &survey);
    const struct label_header *const ours = &durable_label(array)->header;
    const bool loaded = survey.header.generation > ours->generation &&
                        memcmp(survey.header.array_uuid, ours->array_uuid, UUID_BYTES) == 0 &&
                        label_load_image(drive, &survey, &image) == 0;
    drive_release(drive);
    struct label *const label = loaded ? label_decode(&image.header, image.body, NULL) : NULL;
    if (label && image.header.read_only && !array->options.read_only) {
        owner_lost(array, label->owner);
    } else if (label && image.header.generation > ours->generation) {
        durable_label_take(array, &image);
    }
    label_free(label);
    label_image_free(&image);
}

int owner_acquire(struct array *array, struct error *error)
{
    bool shared = false;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        shared |= tenant_shared(tenant_at(array, id));
    const bool again = lease_base(array) != 0;
    lease_set_base(array, durable_generation(array));
    if (!shared)
        return 0;

    lease_draw_beat(array);
    SCOPED struct owner_record *records = xcalloc(2 * (size_t)tenant_count(array), sizeof *records);
    struct poll poll = {array, records, records + tenant_count(array)};
    uint64_t last_read = array_now(array);
    find_rival(&poll);
    const struct owner_record *rival = watch_records(&poll, again ? lease_length(array) : 0, &last_read);
    if (!rival && !array->options.read_only && !array_closing(array))
        rival = claim(&poll, last_read);
    const char *const remedy = "stop that daemon first; an array is served by one daemon at a time";
    if (rival)
        return fail(error, EBUSY, remedy, "the array \"%s\" is in use: its owner is %s", array->label->name,
                    rival->name);
    fiber_each(tenant_count(array), TENANT_CREW, take_newer_label, array);
    if (array_halted(array) == HALT_FENCED)
        return fail(error, EBUSY, remedy, "the array \"%s\" is in use: %s", array->label->name,
                    halt_reason(array));
    if (durable_generation(array) != lease_base(array))
        return OWNER_LABEL_CHANGED;
    if (array->options.read_only)
        lookout_begin(array, poll.now);
    if (array->options.read_only || array_closing(array))
        return 0;
    leases_begin(array, last_read);
    return 0;
}
