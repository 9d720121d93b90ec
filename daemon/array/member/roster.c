#include "daemon/array/member/roster.h"

#include "daemon/array/drive/naming.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

struct roster {
    struct tenant *tenants[MAX_TENANTS];
    uint32_t count;
    struct member members[LAYOUT_MAX_MEMBERS];
};

void roster_init(struct array *array)
{
    array->roster = state_new(array, sizeof *array->roster);
}

void roster_end(struct array *array)
{
    for (uint32_t id = 0; id < array->roster->count; id++)
        free(array->roster->tenants[id]);
}

uint32_t tenant_count(const struct array *array)
{
    return array->roster->count;
}

struct tenant *tenant_at(const struct array *array, uint32_t id)
{
    return array->roster->tenants[id];
}

struct tenant *tenant_make(struct array *array, uint32_t id)
{
    struct roster *const roster = array->roster;
    for (; roster->count <= id; roster->count++) {
        struct tenant *const tenant = roster->tenants[roster->count] = xcalloc(1, sizeof *tenant);
        tenant->array = array;
        tenant->id = (uint16_t)roster->count;
    }
    return roster->tenants[id];
}

struct tenant *tenant_find(const struct array *array, const uint8_t uuid[UUID_BYTES])
{
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_at(array, id)->record.used &&
            memcmp(tenant_at(array, id)->record.uuid, uuid, UUID_BYTES) == 0)
            return tenant_at(array, id);
    return NULL;
}

struct member *member_at(const struct array *array, uint32_t member)
{
    return &array->roster->members[member];
}

uint64_t latest_departure(const struct array *array)
{
    uint64_t latest = 0;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant_record *const record = &tenant_at(array, id)->record;
        if (record->used && record->sync != SYNC_CURRENT)
            latest = max_u64(latest, record->since + 1);
    }
    return latest;
}

/* Goes by the text alone, so a member whose path hangs is found at once. */
static int member_by_path(const struct array *array, const char *path, bool attached)
{
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        if (tenant->record.used && (tenant->drive != NULL) == attached &&
            strcmp(tenant->drive ? tenant->drive->path : tenant->record.path, path) == 0)
            return tenant->record.member;
    }
    return -1;
}

int array_find_member(const struct array *array, const char *path)
{
    const int attached = member_by_path(array, path, true);
    if (attached >= 0)
        return attached;
    /* An absent member's path may have passed to a disk that is attached under another name. */
    int absent = member_by_path(array, path, false);
    const uint64_t brief = min_u64(array->drives.timeout, SECOND);
    char identity[DISK_IDENTITY_BYTES];
    if (!disk_identify_within(&array->drives, path, absent < 0 ? array->drives.timeout : brief, identity))
        return absent;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        if (tenant->record.used && tenant->drive && strcmp(tenant->drive->identity, identity) == 0)
            return tenant->record.member;
    }
    for (uint32_t id = 0; absent < 0 && id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        const int member = tenant->record.member;
        char known[DISK_IDENTITY_BYTES];
        if (tenant->record.used && !tenant->drive &&
            disk_identify_within(&array->drives, tenant->record.path, brief, known) &&
            strcmp(known, identity) == 0)
            absent = member;
    }
    return absent;
}
