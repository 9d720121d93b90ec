#include "daemon/array/assembly/engage.h"

#include "daemon/array/assembly/enroll.h"
#include "daemon/array/assembly/standby.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"

#include <errno.h>

struct engage {
    uint64_t next_attempt; /* at a hot spare */
};

void engage_init(struct array *array)
{
    array->engage = state_new(array, sizeof *array->engage);
}

void engage_without_delay(struct array *array)
{
    array->engage->next_attempt = 0;
}

static bool given_up(const struct tenant *tenant)
{
    const struct array *const array = tenant->array;
    return !tenant->drive && (tenant->record.held || array_now(array) - tenant_out_since(tenant) >=
                                                         array->options.tunables.spare_delay);
}

/* Spare space keeps the table entries of the member that it last stood in for. The next one may have another
 * row in the same slot, which the rebuild must not skip for never having been written. */
static void stamp_rows_sharing_slots(struct array *array)
{
    const struct label *const label = array->label;
    zone_for_each (zone, label) {
        for (uint64_t stripe = zone->first_stripe; stripe < zone->end_stripe;
             stripe = region_end(label, stripe)) {
            if (label->stamps[region_of(array, stripe)] <= STAMP_UNWRITTEN)
                continue;
            const struct block_range blocks = blocks_near_stripes(
                label, zone->members[0], (struct stripe_range){stripe, region_end(label, stripe)});
            stamp_for_visits(array, stripes_near_blocks(label, zone->members[0], blocks.first, blocks.end));
        }
    }
}

static bool engage_distributed_spare(struct array *array, uint32_t member)
{
    for (uint32_t spare = 0; spare < array->label->spare_count; spare++) {
        if (array->label->spares[spare].member != NO_MEMBER)
            continue;
        if (spare_quiesce(array, spare)) {
            call_for_attention(array); /* the member may no longer need it */
            return true;
        }
        spare_engage(array, spare, member);
        stamp_rows_sharing_slots(array);
        label_changed(array);
        array_event(array, "spare-engaged", LEVEL_INFO, &member_at(array, member)->own->record,
                    "is being rebuilt into distributed spare space");
        return true;
    }
    return false;
}

static int enroll_hot_spare(struct array *array, uint32_t member, const char *path, struct error *error)
{
    const struct newcomers disk = {.paths = &path, .count = 1, .unattended = true};
    const int result = enroll_successor(array, member, &disk, error);
    if (result == 0) {
        array_event(array, "spare-engaged", LEVEL_INFO, &member_at(array, member)->own->record,
                    "is being replaced by the hot spare %s", path);
    } else if (!array_halted(array)) {
        SCOPED char *what = xasprintf("cannot serve as a spare: %s", error->cause);
        report_disk(array, path, "unusable-disk", what);
        standby_note_refusal(array, path, error);
    }
    return result;
}

int engage_for_copy(struct array *array, uint32_t member, const char *path, struct error *error)
{
    if (member_at(array, member)->successor || !tenant_current(member_at(array, member)->own))
        return fail(error, EBUSY, "", "member %u is out, or is being replaced already", member);
    return enroll_hot_spare(array, member, path, error);
}

static bool engage_hot_spare(struct array *array, uint32_t member)
{
    if (!array->options.hot_spares)
        return false;
    struct path_list hot_spares = array->options.hot_spares(array->options.context);
    bool engaged = false;
    for (size_t i = 0; i < hot_spares.count && !engaged && !array_halted(array); i++) {
        if (array_find_member(array, hot_spares.paths[i]) >= 0)
            continue;
        struct error error;
        engaged = enroll_hot_spare(array, member, hot_spares.paths[i], &error) == 0;
    }
    path_list_free(&hot_spares);
    return engaged;
}

void engage_spares(struct array *array)
{
    for (uint32_t index = 0; index < array->label->members && !array_halted(array) && !array_closing(array);
         index++) {
        const struct member *const member = member_at(array, index);
        if (!given_up(member->own) || (member->successor && !given_up(member->successor)))
            continue;
        if (member->spare == NO_SPARE ? engage_distributed_spare(array, index)
                                      : !array->label->spares[member->spare].filled_at)
            continue;
        if (array_now(array) >= array->engage->next_attempt && !engage_hot_spare(array, index))
            array->engage->next_attempt = array_now(array) + 5 * SECOND;
    }
}
