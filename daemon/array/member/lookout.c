#include "daemon/array/member/lookout.h"

#include "daemon/array/member/lease.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"

#define QUIET (CLAIM_SETTLE * 3 / 4)
#define LOOK_AGAIN (CLAIM_SETTLE / 4) /* after a look that failed */

struct post {
    bool known, looking;
    uint64_t token, beat; /* of the record, if it is known */
    uint64_t quiet_until;
};

struct lookout {
    bool watching;
    uint64_t sure_until;
    struct post posts[MAX_TENANTS];
};

void lookout_init(struct array *array)
{
    array->lookout = state_new(array, sizeof *array->lookout);
}

void lookout_begin(struct array *array, const struct owner_record *records)
{
    array->lookout->watching = true;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        array->lookout->posts[id] =
            (struct post){.known = records[id].read, .token = records[id].token, .beat = records[id].beat};
}

/* A writer's labels come before its data too, but give no notice. */
static bool labels_unchanged(struct array *array, struct drive *drive)
{
    struct label_survey survey;
    label_survey(drive, &survey);
    if (survey.unreadable || survey.header.generation <= tick_current(array))
        return !survey.unreadable;
    struct label *const label = label_load(drive, &survey, NULL);
    const bool unchanged =
        label && label->lineage.count && label->lineage.confirmed <= durable_generation(array);
    if (label && !unchanged)
        owner_lost(array, label->owner);
    label_free(label);
    return unchanged;
}

/* Returns until when no writer can have changed the disk, or 0. */
static uint64_t look_at(struct array *array, const struct post *post, struct drive *drive)
{
    const uint64_t start = array_now(array);
    const struct owner_record record =
        post->known ? owner_record_read(drive, array->seed) : (struct owner_record){0};
    if (record.read && record.token == post->token && record.beat == post->beat)
        return start + QUIET;
    /* A change may also be a claim that came to nothing, or a dead daemon's renewal that landed late. */
    return labels_unchanged(array, drive) ? start : 0;
}

static void look(void *context)
{
    const struct tenant *const tenant = context;
    struct array *const array = tenant->array;
    struct post *const post = &array->lookout->posts[tenant->id];
    if (tenant->drive) {
        struct drive *const drive = drive_hold(tenant->drive);
        const uint64_t until = look_at(array, post, drive);
        drive_release(drive);
        post->quiet_until = max_u64(post->quiet_until, until);
        if (!until)
            array_sleep(array, LOOK_AGAIN);
    }
    post->looking = false;
    signal_raise(&array->changed);
}

/* The latest time up to which enough tenants are quiet: half of those in sync, or else all that are here. */
static uint64_t quiet_until(const struct array *array, uint64_t least)
{
    const struct roll_call call = array_roll_call(array);
    uint32_t vouching = 0;
    bool all = true;
    uint64_t until = UINT64_MAX;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        const uint64_t quiet = array->lookout->posts[id].quiet_until;
        all &= quiet >= least || !tenant->drive;
        vouching += quiet >= least && tenant->counted;
        until = quiet >= least ? min_u64(until, quiet) : until;
    }
    return until != UINT64_MAX && (all || 2 * vouching >= call.listed) ? until : 0;
}

bool lookout_is_sure(const struct array *array)
{
    return !array->lookout->watching ||
           (array_now(array) < array->lookout->sure_until && array_halted(array) != HALT_FENCED);
}

bool lookout_wait_until_sure(struct array *array)
{
    struct lookout *const lookout = array->lookout;
    const uint64_t asked = array_now(array);
    const uint64_t deadline = asked + 4 * lease_length(array);
    while (array_halted(array) != HALT_FENCED) {
        const uint64_t until = quiet_until(array, asked);
        if (until) {
            lookout->sure_until = max_u64(lookout->sure_until, until);
            return true;
        }
        bool looking = false;
        for (uint32_t id = 0; id < tenant_count(array); id++) {
            struct post *const post = &lookout->posts[id];
            if (tenant_at(array, id)->drive && !post->looking && post->quiet_until < asked &&
                !array_closing(array)) {
                post->looking = true;
                fiber_spawn(&array->scheduler, look, tenant_at(array, id));
            }
            looking |= post->looking;
        }
        if (!looking || !signal_wait_until(&array->changed, deadline))
            break;
    }
    return false;
}
