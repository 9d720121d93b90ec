#include "daemon/array/assembly/space.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"

#include <errno.h>

/* The end of the first label's area, which only the labels of the very largest arrays reach. */
enum { TRIAL_BYTES = 64 << 10, TRIAL_OFFSET = LABEL_BYTES - TRIAL_BYTES };

static bool can_try(const struct array *array)
{
    return durable_label(array)->header.body_bytes <= LABEL_ROOMY_BODY;
}

/* Whether the disk refuses a write that needs new space. It is not held back for a lease, which a full disk
 * may not be able to renew. */
static bool refuses_new_space(struct drive *drive)
{
    if (!drive)
        return false;
    drive_hold(drive);
    struct arena *const memory = arena_new();
    /* Not zeroes, which a server may take for a hole. */
    uint8_t *const data = memset(arena_blocks(memory, TRIAL_BYTES / BLOCK_BYTES), 1, TRIAL_BYTES);
    drive_transfer(drive, DISK_DISCARD, IO_OWNER, memory, TRIAL_OFFSET, data, TRIAL_BYTES);
    int result = drive_transfer(drive, DISK_WRITE, IO_OWNER, memory, TRIAL_OFFSET, data, TRIAL_BYTES);
    result = result ? result : drive_sync(drive);
    drive_transfer(drive, DISK_DISCARD, IO_OWNER, memory, TRIAL_OFFSET, data, TRIAL_BYTES);
    arena_release(memory);
    drive_release(drive);
    return result == -ENOSPC;
}

struct trial {
    struct array *array;
    bool full[MAX_TENANTS];
};

static void try_tenant(void *context, size_t id)
{
    struct trial *const trial = context;
    trial->full[id] = refuses_new_space(tenant_at(trial->array, id)->drive);
}

static bool others_suffice(const struct trial *trial)
{
    const struct array *const array = trial->array;
    struct losses losses = array_losses(array);
    struct roll_call call = array_roll_call(array);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        if (trial->full[id] && tenant_current(tenant))
            bitset_add(&losses.members, tenant->record.member);
        call.present -= trial->full[id] && tenant->counted && tenant->drive;
    }
    return array_halted(array) == HALT_NO_SPACE && 2 * call.present > call.listed &&
           zones_survive(array->label, &losses);
}

static bool still_full(const struct trial *trial)
{
    bool any = false;
    for (uint32_t id = 0; id < tenant_count(trial->array); id++) {
        if (trial->full[id] && !refuses_new_space(tenant_at(trial->array, id)->drive))
            return false;
        any = any || trial->full[id];
    }
    return any;
}

static bool another_has_room(const struct trial *trial)
{
    const struct tenant *roomy = NULL;
    for (uint32_t id = 0; id < tenant_count(trial->array); id++)
        if (!trial->full[id] && tenant_current(tenant_at(trial->array, id)))
            roomy = tenant_at(trial->array, id);
    return roomy && !refuses_new_space(roomy->drive) && roomy->drive;
}

/* On a filesystem that is nearly full, some of the trials fail for the others' sake, and do not when they are
 * alone. One that fills or is freed meanwhile cannot be full both before and after another has found room. */
static bool holds_up(const struct trial *trial)
{
    return still_full(trial) && another_has_room(trial) && still_full(trial);
}

static bool drop_full_tenants(struct array *array)
{
    if (!can_try(array))
        return false;
    struct trial trial = {.array = array};
    fiber_each(tenant_count(array), TENANT_CREW, try_tenant, &trial);
    if (!others_suffice(&trial) || !holds_up(&trial) || !others_suffice(&trial))
        return false;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (trial.full[id] && tenant_at(array, id)->drive)
            tenant_drop_full(tenant_at(array, id));
    return true;
}

bool space_may_suffice(struct array *array)
{
    return drop_full_tenants(array) || halt_take_free_retry(array);
}

bool drop_if_full(struct tenant *tenant)
{
    struct array *const array = tenant->array;
    struct trial trial = {.array = array};
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        trial.full[id] = tenant_at(array, id)->drive && tenant_ran_out_of_space(tenant_at(array, id));
        if (trial.full[id] != (id == tenant->id))
            return false;
    }
    if (!others_suffice(&trial))
        return false;
    tenant_drop_full(tenant);
    return true;
}

bool has_room_again(const struct tenant *tenant, struct drive *drive)
{
    return !tenant_left_full(tenant) || !can_try(tenant->array) || !refuses_new_space(drive);
}
