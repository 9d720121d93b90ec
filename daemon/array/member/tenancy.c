#include "daemon/array/member/tenancy.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/member/log.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/sore.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/overlay.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/restage.h"
#include "daemon/array/state/stamps.h"
#include "daemon/array/state/ticks.h"

#include <stdlib.h>

/* Makes the structure stand for another disk, or for none. Fibers may still be at work on the old one. */
static void renew(struct tenant *tenant, const struct tenant_record *record)
{
    tenant_detach(tenant);
    free(tenant->record.path);
    const struct tenant old = *tenant;
    *tenant = (struct tenant){.array = old.array,
                              .id = old.id,
                              .epoch = old.epoch,
                              .record = *record,
                              .sounding = old.sounding,
                              .lease = lease_inherited(&old),
                              .attendance = attendance_new(old.array)};
    table_begin(tenant);
    tenant->seed = codec_checksum(record->uuid, UUID_BYTES, old.array->seed);
}

static void adopt_record(struct tenant *tenant, const struct tenant_record *record, bool seen)
{
    /* One that was retiring keeps its drive: no durable label has let it go. */
    if ((tenant->record.used || tenant->retiring) && record->used &&
        memcmp(tenant->record.uuid, record->uuid, UUID_BYTES) == 0) {
        tenant->retiring = false;
        const struct tenant_record known = tenant->record;
        free(record->path);
        tenant->record = *record;
        tenant->record.path = known.path;
        tenant->record.file_number = known.file_number;
        tenant->record.left_behind = known.left_behind;
        tenant->record.held = known.held;
        tenant->record.suspect |= known.suspect;
        if (seen)
            tenant->record.errors = known.errors;
        overlay_free(tenant->overlay);
        tenant->overlay = NULL;
    } else {
        renew(tenant, record);
    }
    tenant->counted = record->sync == SYNC_CURRENT;
    tenant->rebuild.cursor = record->sync == SYNC_REBUILDING ? record->cursor : 0;
    log_resume(tenant);
}

static void assign_roles(struct array *array)
{
    const struct label *const label = array->label;
    for (uint32_t member = 0; member < label->members; member++)
        *member_at(array, member) = (struct member){.spare = NO_SPARE};
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        struct member *const member = member_at(array, tenant->record.used ? tenant->record.member : 0);
        if (tenant->record.used)
            *(tenant->record.successor ? &member->successor : &member->own) = tenant;
    }
    spares_adopt(array);
}

void array_adopt(struct array *array, struct label *label)
{
    for (uint32_t id = 0; id < tenant_count(array); id++)
        table_forget(tenant_at(array, id));
    /* Unless another has written this label, what is in memory has all that it says, and may have more. */
    const bool seen = array->label && label->generation <= array->label->generation;
    if (seen) {
        chronicle_end(&label->history);
        label->history = array->label->history;
        array->label->history = (struct chronicle){0};
    }
    if (array->label) {
        label->scrub = array->label->scrub;
        /* A scrub's mark goes with its record. The others go with what the label says of their tasks. */
        const uint64_t scrub = task_bit(TASK_SCRUB);
        label->tasks.cancelled = (label->tasks.cancelled & ~scrub) | (array->label->tasks.cancelled & scrub);
        label->heal = array->label->heal;
        label->lost_count = array->label->lost_count;
        memcpy(label->lost, array->label->lost, sizeof label->lost);

        label_trim_records(label);
        label_free(array->label);
    }
    array->label = label;
    array->size = label->size;
    array->seed = array_seed(label->uuid);
    tick_reach(array, label->generation);
    sequence_resume(array, label->checkpoint);
    stamps_note_durable(array, label->stamps);

    heat_reset(array);
    restage_all(array);

    const struct tenant_record unused = {0};
    for (uint32_t id = 0; id < max_u64(label->tenant_count, tenant_count(array)); id++)
        adopt_record(tenant_make(array, id), id < label->tenant_count ? &label->tenants[id] : &unused, seen);
    free(label->tenants);
    label->tenants = NULL;
    label->tenant_count = 0;
    assign_roles(array);
}

struct tenant *tenant_add(struct array *array, uint32_t member, const uint8_t uuid[UUID_BYTES],
                          bool successor)
{
    uint32_t id = 0;
    while (id < tenant_count(array) && (tenant_at(array, id)->record.used || tenant_at(array, id)->retiring))
        id++;
    struct tenant *const tenant = tenant_make(array, id);
    struct tenant_record record = {.used = true, .member = (uint16_t)member, .successor = successor};
    memcpy(record.uuid, uuid, UUID_BYTES);
    record.log_from = sequence_last(array) + 1;
    renew(tenant, &record);
    if (successor)
        member_at(array, member)->successor = tenant;
    else
        *member_at(array, member) = (struct member){.own = tenant, .spare = NO_SPARE};
    return tenant;
}

void tenant_retire(struct tenant *tenant)
{
    if (tenant->record.used && tenant->record.successor)
        member_at(tenant->array, tenant->record.member)->successor = NULL;
    if (tenant->record.used)
        label_changed(tenant->array);
    renew(tenant, &(struct tenant_record){0});
}

/* Left with a label that calls it in sync, it could start an old array together with others like it. */
static void begin_retiring(struct tenant *tenant)
{
    tenant_mark_out(tenant);
    tenant->record.used = false;
    tenant->retiring = true;
    table_forget(tenant);
}

void tenant_release(struct tenant *successor)
{
    member_at(successor->array, successor->record.member)->successor = NULL;
    begin_retiring(successor);
    label_changed(successor->array);
}

void members_keep(struct array *array, const struct bitset *staying)
{
    struct label *const label = array->label;
    uint16_t renumbered[LAYOUT_MAX_MEMBERS];
    uint32_t count = 0;
    for (uint32_t index = 0; index < label->members; index++) {
        struct member *const member = member_at(array, index);
        const bool stays = bitset_has(staying, index);
        if (member->spare != NO_SPARE && (!stays || (uint32_t)member->spare >= label->spare_count))
            spare_release(array, member);
        if (stays) {
            renumbered[index] = (uint16_t)count;
            *member_at(array, count++) = *member;
            continue;
        }
        array_event(array, "member-removed", LEVEL_INFO, &member->own->record, "has left the array");
        if (member->successor)
            begin_retiring(member->successor);
        begin_retiring(member->own);
    }
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        tenant->record.member = tenant->record.used ? renumbered[tenant->record.member] : 0;
        /* Zones that were dropped before they had a row leave their stripes' numbers to the next. */
        tenant->record.cursor = min_u64(tenant->record.cursor, label->stripes);
        tenant->rebuild.cursor = min_u64(tenant->rebuild.cursor, label->stripes);
    }
    for (uint32_t spare = 0; spare < LAYOUT_MAX_SPARES; spare++)
        spare_set_cursor(array, spare, min_u64(spare_cursor(array, spare), label->stripes));
    label_keep_members(label, staying);
}

void tenant_rebuilt(struct tenant *tenant)
{
    struct array *const array = tenant->array;
    struct tenant_record *const record = &tenant->record;
    struct member *const member = member_at(array, record->member);
    record->sync = SYNC_CURRENT;
    record->cursor = tenant->rebuild.cursor = 0;
    record->history_from = tick_next(array);
    record->suspect = false;
    if (record->successor) {
        add_traffic(&tenant->counters, &member->own->counters);
        begin_retiring(member->own);
        *member = (struct member){.own = tenant, .spare = member->spare};
        record->successor = false;
    }
    if (member->spare != NO_SPARE)
        spare_release(array, member);
    heal_again(array);
    sore_note_return(tenant);
    array_event(array, "member-online", LEVEL_INFO, &tenant->record, "is in sync");
}

struct member_counters member_counters(const struct member *member, const struct tenant *shown)
{
    struct member_counters counters = shown->counters;
    if (member->successor)
        add_traffic(&counters, shown == member->own ? &member->successor->counters : &member->own->counters);
    return counters;
}
