#include "daemon/array/intent.h"

#include "daemon/array/drive/naming.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/parts.h"

#include <errno.h>

/* The disk may be the one that hangs. */
#define BRIEFLY SECOND

/* A path leads to the disk that is open there rather than to one that was last seen there. */
enum match { MATCH_NONE, MATCH_LAST_SEEN, MATCH_OPEN };

/* With no identity it goes by the text alone, and does not wait. */
static enum match match(const struct tenant *tenant, const char *path, const char *identity,
                        uint8_t uuid[UUID_BYTES])
{
    if (!tenant)
        return MATCH_NONE;
    memcpy(uuid, tenant->record.uuid, UUID_BYTES);
    if (strcmp(tenant->record.path, path) == 0)
        return tenant->drive ? MATCH_OPEN : MATCH_LAST_SEEN;
    if (!identity)
        return MATCH_NONE;
    if (tenant->drive)
        return strcmp(tenant->drive->identity, identity) == 0 ? MATCH_OPEN : MATCH_NONE;
    SCOPED char *last_path = xstrdup(tenant->record.path);
    char known[DISK_IDENTITY_BYTES];
    return disk_identify_within(&tenant->array->drives, last_path, BRIEFLY, known) &&
                   strcmp(known, identity) == 0
               ? MATCH_LAST_SEEN
               : MATCH_NONE;
}

static enum match better_match(const struct member *member, const char *path, const char *identity,
                               uint8_t uuid[UUID_BYTES])
{
    uint8_t successor_uuid[UUID_BYTES];
    const enum match successor = match(member->successor, path, identity, successor_uuid);
    const enum match own = match(member->own, path, identity, uuid);
    if (successor > own)
        memcpy(uuid, successor_uuid, UUID_BYTES);
    return own == successor ? MATCH_NONE : own > successor ? own : successor;
}

bool intent_named_disk(const struct array *array, uint32_t member, const char *path, uint8_t uuid[UUID_BYTES])
{
    const struct member *const roles = member_at(array, member);
    if (better_match(roles, path, NULL, uuid) == MATCH_OPEN)
        return true;
    char identity[DISK_IDENTITY_BYTES];
    const bool answered = disk_identify_within(&array->drives, path, BRIEFLY, identity);
    return better_match(roles, path, answered ? identity : NULL, uuid) != MATCH_NONE;
}

struct tenant *intent_tenant_to_fail(const struct member *member, struct tenant *named)
{
    return named ? named : member->successor && !member->own->drive ? member->successor : member->own;
}

static struct error *next_doubt(struct doubts *doubts)
{
    REQUIRE(doubts->count < COUNT_OF(doubts->list));
    return &doubts->list[doubts->count++];
}

static uint32_t percent_rebuilt(const struct tenant *tenant)
{
    return (uint32_t)(100 * tenant->rebuild.cursor / tenant->array->label->stripes);
}

static void review_fail(const struct array *array, const struct tenant *tenant, struct doubts *doubts)
{
    const struct tenant_record *const record = &tenant->record;
    struct losses losses = array_losses(array);
    bitset_add(&losses.members, record->member);
    if (tenant_current(tenant) && !zones_survive(array->label, &losses))
        fail(next_doubt(doubts), EPERM,
             "bring other members back first, or use `kirkman replace`, which keeps a disk in use to the end",
             "the array cannot do without disk %u (%s): %s until it is back", record->member, record->path,
             array_failed(array) ? "more of it will be unreadable"
                                 : "it will fail, and clients will get errors,");
    else if (tenant_rebuilding(tenant) && !tenant_current(member_at(array, record->member)->own))
        fail(next_doubt(doubts), EPERM, "`kirkman wait` returns when it is in sync",
             "disk %u (%s) is being rebuilt, and %u%% done; taking it out stops that", record->member,
             record->path, percent_rebuilt(tenant));
}

/* One that is out, with no new disk on its way. */
static const struct tenant *first_neglected(const struct array *array)
{
    for (uint32_t index = 0; index < array->label->members; index++) {
        const struct member *const member = member_at(array, index);
        if (!member->own->drive && !(member->successor && member->successor->drive))
            return member->own;
    }
    return NULL;
}

static void review_replace(const struct array *array, const struct member *member, const struct tenant *named,
                           struct doubts *doubts)
{
    const struct tenant_record *const own = &member->own->record;
    if (named && named->drive)
        return; /* it will be refused */
    const struct tenant *const neglected = first_neglected(array);
    if (tenant_current(member->own) && neglected) {
        struct error *const doubt = next_doubt(doubts);
        fail(doubt, EPERM, "", "disk %u (%s) is in sync, while disk %u (%s) is out", own->member, own->path,
             neglected->record.member, neglected->record.path);
        error_remedy(doubt, "you may have meant disk %u; `kirkman cancel` undoes a replacement until it ends",
                     neglected->record.member);
    }
    if (!member->own->drive && heal_awaits_members(array))
        fail(next_doubt(doubts), EPERM, "bring it back with `kirkman online` first, if it still works at all",
             "damaged blocks wait for a member that is out, and may be lost with disk %u (%s)", own->member,
             own->path);
    if (member->successor && member->successor->drive)
        fail(next_doubt(doubts), EPERM, "`kirkman wait` returns when that replacement has ended",
             "disk %u is already being rebuilt onto %s, and %u%% done; that work will be thrown away",
             own->member, member->successor->record.path, percent_rebuilt(member->successor));
    if (named == member->own)
        fail(next_doubt(doubts), EPERM, "if it is the same disk, `kirkman online` copies only what it missed",
             "%s is where disk %u was; whatever it still holds will be discarded", own->path, own->member);
}

static void review_cancel(const struct member *member, struct doubts *doubts)
{
    const struct tenant *const successor = member->successor;
    if (successor && successor->drive && !tenant_current(member->own))
        fail(next_doubt(doubts), EPERM, "`kirkman wait` returns when the replacement has ended",
             "the old disk %u (%s) is not in sync, and its rebuild onto %s, %u%% done, will be thrown away",
             successor->record.member, member->own->record.path, successor->record.path,
             percent_rebuilt(successor));
}

void intent_review(const struct array *array, enum member_change change, uint32_t member,
                   struct tenant *named, struct doubts *doubts)
{
    const struct member *const roles = member_at(array, member);

    if (change == CHANGE_FAIL)
        review_fail(array, intent_tenant_to_fail(roles, named), doubts);
    else if (change == CHANGE_REPLACE)
        review_replace(array, roles, named, doubts);
    else
        review_cancel(roles, doubts);
}
