#include "daemon/array/member/roster.h"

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

int array_find_member(const struct array *array, const char *path)
{
    struct disk_source *const source = array->options.source;
    char identity[DISK_IDENTITY_BYTES];
    source->identify(source, path, identity);
    int absent = -1;
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        char known[DISK_IDENTITY_BYTES];
        if (!tenant->record.used)
            continue;
        if (tenant->drive &&
            (strcmp(tenant->drive->identity, identity) == 0 || strcmp(tenant->drive->path, path) == 0))
            return tenant->record.member;
        if (tenant->drive)
            continue;
        source->identify(source, tenant->record.path, known);
        absent = strcmp(known, identity) == 0 ? tenant->record.member : absent;
    }
    return absent;
}
