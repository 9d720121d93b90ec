#include "daemon/array/assembly/arrival.h"

#include "daemon/array/assembly/examine.h"
#include "daemon/array/assembly/history.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/space.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

static bool takes_writes(struct drive *drive)
{
    struct arena *const memory = arena_new();
    const int result = drive_transfer(drive, DISK_WRITE, IO_METADATA, memory, PROBE_OFFSET,
                                      arena_zeroed_blocks(memory, 1), BLOCK_BYTES);
    arena_release(memory);
    return result == 0 && drive_sync(drive) == 0;
}

struct arrivals {
    struct array *array;
    struct candidate **candidates;
};

static void attach_candidate(void *context, size_t index)
{
    struct array *const array = ((struct arrivals *)context)->array;
    struct candidate *const candidate = ((struct arrivals *)context)->candidates[index];
    struct tenant *const tenant = tenant_find(array, candidate->survey.header.tenant_uuid);
    if (!tenant)
        return;
    const bool running = !array_halted(array) && !array_assembling(array);
    if (lease_has_run_out(tenant, candidate->drive) &&
        tenant_examine(tenant, candidate->drive, &candidate->survey) &&
        (!running || (takes_writes(candidate->drive) && has_room_again(tenant, candidate->drive)))) {
        /* The operator, or a checkpoint, may have had other ideas meanwhile. */
        if (tenant == tenant_find(array, candidate->survey.header.tenant_uuid) && tenant_sought(tenant)) {
            tenant_attach(tenant, candidate->drive);
            candidate->drive = NULL;
        }
    } else {
        tenant_put_off(tenant);
    }
}

/* Of two copies of one disk, the one with the newer label. */
static bool is_best_copy(const struct array *array, const struct candidate *candidate)
{
    const struct label_header *const header = &candidate->survey.header;
    bool earlier = true;
    list_for_each (other, search_candidates(array), struct candidate, link) {
        const struct label_header *const rival = &other->survey.header;
        earlier = earlier && other != candidate;
        if (memcmp(rival->tenant_uuid, header->tenant_uuid, UUID_BYTES) == 0 &&
            (rival->generation > header->generation || (rival->generation == header->generation && earlier)))
            return false;
    }
    return true;
}

/* Where a list takes in a copy of the whole array too, the one that ran last need not be the one meant. */
static void refuse_whole_copy(struct array *array)
{
    size_t best = 0, strangers = 0;
    struct error refusal;
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        if (is_best_copy(array, candidate))
            best++;
        else
            strangers += history_refuses(array, candidate->drive, &candidate->survey, &refusal);
    }
    if (strangers && 2 * strangers > best)
        *search_refusal(array) = refusal;
}

void candidates_attach(struct array *array)
{
    if (!array_opened(array))
        refuse_whole_copy(array);
    size_t count = 0;
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        const struct tenant *const tenant = tenant_find(array, candidate->survey.header.tenant_uuid);
        const char *const path = candidate->drive->path;
        if (!tenant)
            report_disk(array, path, "foreign-disk", "is no longer a member, and is left alone");
        else if (!is_best_copy(array, candidate))
            report_disk(array, path, "foreign-disk", "is an older copy of a member, and is left alone");
        if (tenant && tenant_sought(tenant) && is_best_copy(array, candidate))
            count++;
        else
            candidate_free(candidate);
    }
    SCOPED struct candidate **taken = xcalloc(count, sizeof(struct candidate *));
    count = 0;
    list_for_each (candidate, search_candidates(array), struct candidate, link)
        taken[count++] = candidate;
    fiber_each(count, TENANT_CREW, attach_candidate, &(struct arrivals){array, taken});
    for (size_t i = 0; i < count; i++)
        candidate_free(taken[i]);
    signal_raise(&array->changed);
}
