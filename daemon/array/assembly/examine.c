#include "daemon/array/assembly/examine.h"

#include "daemon/array/assembly/history.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/stored_page.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/write/labels.h"

/* The drive holds an older state than the labels credit it with. Its own label says which, if any. */
static bool roll_back(struct tenant *tenant, struct drive *drive, const struct tenant_record *own)
{
    struct tenant_record *const record = &tenant->record;
    const bool older = own && own->root_version < record->root_version;
    const int reaches = older ? table_root_reaches(tenant, drive, own->root_version) : 0;
    if (reaches < 0)
        return false;
    tenant_mark_out(tenant);
    record->since = reaches ? min_u64(record->since, own->since) : 0;
    record->root_version = reaches ? own->root_version : 0;
    label_changed(tenant->array);
    array_event(tenant->array, "member-stale", LEVEL_WARNING, &tenant->record,
                reaches ? "is an older copy; what it lacks will be rebuilt"
                        : "has lost its checksum tables; all of it will be rebuilt");
    return true;
}

/* Its own label may know of writes that an interrupted checkpoint never told the others about. */
static void note_divergence(struct tenant *tenant, const struct label *own)
{
    struct label *const label = tenant->array->label;
    const uint64_t since = tenant->record.since;
    zone_for_each (theirs, own) {
        const struct zone *const ours = zone_of(label, theirs->first_stripe);
        const uint64_t end =
            ours->first_stripe == theirs->first_stripe ? min_u64(ours->end_stripe, theirs->end_stripe) : 0;
        for (uint64_t stripe = theirs->first_stripe; stripe < end;
             stripe = min_u64(region_end(own, stripe), region_end(label, stripe))) {
            uint64_t *const stamp = &label->stamps[label_region(label, stripe)];
            if (own->stamps[label_region(own, stripe)] > since && *stamp <= since)
                *stamp = since + 1;
        }
    }
}

bool tenant_examine(struct tenant *tenant, struct drive *drive, const struct label_survey *survey)
{
    struct array *const array = tenant->array;
    const struct tenant_record *const record = &tenant->record;
    const uint64_t needed = member_needs_bytes(array->label, record->member);
    if (drive->disk->size_bytes < needed) {
        tenant_give_reason(tenant, "it has shrunk to %ju bytes, and %ju are needed",
                           (uintmax_t)drive->disk->size_bytes, (uintmax_t)needed);
        return false;
    }
    if (history_refuses(array, drive, survey, search_refusal(array)))
        return false;
    const int reaches = table_root_reaches(tenant, drive, record->root_version);
    const bool newer = survey->sound_copies && survey->header.generation > durable_generation(array);
    struct label *const own =
        !reaches || newer || record->sync == SYNC_OUT ? label_load(drive, survey, NULL) : NULL;
    const struct tenant_record *const own_record = own ? label_find_tenant(own, record->uuid) : NULL;
    bool usable = reaches > 0 || (reaches == 0 && roll_back(tenant, drive, own_record));
    if (own) {
        tick_reach(array, own->generation);
        const bool run_by_another =
            own->token != array->label->token && !stage_knows_token(&array->stage, own->token);
        if (record->sync == SYNC_OUT) {
            note_divergence(tenant, own);
        } else if (newer && run_by_another && own_record && own_record->since > record->since) {
            owner_lost(array, own->owner);
            usable = false;
        }
    }
    label_free(own);
    labels_note_survey(tenant, survey);
    return usable && !drive->broken;
}
