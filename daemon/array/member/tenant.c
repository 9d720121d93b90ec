#include "daemon/array/member/tenant.h"

#include "daemon/array/export/request.h"
#include "daemon/array/member/log.h"
#include "daemon/array/member/owner.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/overlay.h"
#include "daemon/array/write/checkpoint.h"

#include <stdio.h>
#include <stdlib.h>

enum { TEST_ATTEMPTS = 3 };

/* A fault after this long counts as the first again. */
#define FORGIVEN_AFTER (600 * SECOND)

static struct tenant *tenant_at(struct array *array, uint32_t id)
{
    for (; array->tenant_count <= id; array->tenant_count++) {
        struct tenant *const tenant = xcalloc(1, sizeof *tenant);
        tenant->array = array;
        tenant->id = (uint16_t)array->tenant_count;
        for (size_t level = 0; level < TABLE_MAX_LEVELS; level++)
            list_init(&tenant->dirty[level]);
        array->tenants[tenant->id] = tenant;
    }
    return array->tenants[id];
}

static void detach(struct tenant *tenant)
{
    struct drive *const drive = tenant->drive;
    tenant->drive = NULL;
    tenant->lease_until = 0;
    table_forget(tenant);
    overlay_free(tenant->overlay);
    tenant->overlay = NULL;
    drive_close(drive);
}

/* Makes the structure stand for another disk, or for none. */
static void renew(struct tenant *tenant, const struct tenant_record *record)
{
    detach(tenant);
    free(tenant->record.path);
    const struct tenant old = *tenant;
    *tenant = (struct tenant){.array = old.array, .id = old.id, .epoch = old.epoch, .record = *record};
    tenant->renewing = old.renewing;
    tenant->testing = old.testing;
    for (size_t level = 0; level < TABLE_MAX_LEVELS; level++)
        list_init(&tenant->dirty[level]);
    tenant->seed = codec_checksum(record->uuid, UUID_BYTES, old.array->seed);
    tenant->out_since = array_now(old.array);
}

static void adopt_record(struct tenant *tenant, const struct tenant_record *record)
{
    if (tenant->record.used && record->used && memcmp(tenant->record.uuid, record->uuid, UUID_BYTES) == 0) {
        const struct tenant_record known = tenant->record;
        free(record->path);
        tenant->record = *record;
        tenant->record.path = known.path;
        tenant->record.held = known.held;
        tenant->record.suspect |= known.suspect;
        overlay_free(tenant->overlay);
        tenant->overlay = NULL;
    } else {
        renew(tenant, record);
    }
    tenant->counted = record->sync == SYNC_CURRENT;
    tenant->cursor = record->sync == SYNC_REBUILDING ? record->cursor : 0;
    tenant->log_head = tenant->log_retired = tenant->log_reusable = record->log_tail;
}

static void assign_roles(struct array *array)
{
    const struct label *const label = array->label;
    for (uint32_t member = 0; member < layout_members(label->layout); member++)
        array->members[member] = (struct member){.spare = NO_SPARE};
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        struct tenant *const tenant = array->tenants[id];
        struct member *const member = &array->members[tenant->record.used ? tenant->record.member : 0];
        if (tenant->record.used)
            *(tenant->record.successor ? &member->successor : &member->own) = tenant;
    }
    for (uint32_t spare = 0; spare < layout_spares(label->layout); spare++) {
        array->spare_cursor[spare] = label->spares[spare].cursor;
        if (label->spares[spare].member != NO_MEMBER)
            array->members[label->spares[spare].member].spare = (int)spare;
    }
}

void array_describe_code(struct array *array)
{
    const struct label *const label = array->label;
    const struct code *const code = array->code = layout_code(label->layout);
    array->plans = plan_cache_new(code);
    array->cells_per_member = cells_per_member(code);
    array->check_cells = (struct bitset){0};
    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        if (!code_is_data(code, cell)) {
            bitset_add(&array->check_cells, cell);
            continue;
        }
        array->most_dependents = (uint32_t)max_u64(array->most_dependents, code_dependents(code, cell).count);
        array->has_copies |= code_copies(code, cell).count > 1;
    }
    free(array->read_heat);
    array->read_heat = xcalloc(2 * (size_t)label->bands * label->columns, sizeof(float));
    array->write_heat = array->read_heat + (size_t)label->bands * label->columns;
}

void array_adopt(struct array *array, struct label *label)
{
    for (uint32_t id = 0; id < array->tenant_count; id++)
        table_forget(array->tenants[id]);
    if (array->label) {
        label->scrub = array->label->scrub;
        label->heal = array->label->heal;
        label->lost_count = array->label->lost_count;
        memcpy(label->lost, array->label->lost, sizeof label->lost);
        plan_cache_free(array->plans);
        label_free(array->label);
    }
    array->label = label;
    array->size = label->size;
    array->seed = array_seed(label->uuid);
    array->clock = max_u64(array->clock, label->generation);
    array->sequence = label->checkpoint;
    memcpy(array->durable_stamps, label->stamps, label->regions * sizeof *label->stamps);
    array_describe_code(array);

    const struct tenant_record unused = {0};
    for (uint32_t id = 0; id < max_u64(label->tenant_count, array->tenant_count); id++)
        adopt_record(tenant_at(array, id), id < label->tenant_count ? &label->tenants[id] : &unused);
    free(label->tenants);
    label->tenants = NULL;
    label->tenant_count = 0;
    assign_roles(array);
}

struct tenant *tenant_add(struct array *array, uint32_t member, const uint8_t uuid[UUID_BYTES],
                          bool successor)
{
    uint32_t id = 0;
    while (id < array->tenant_count && (array->tenants[id]->record.used || array->tenants[id]->retiring))
        id++;
    struct tenant *const tenant = tenant_at(array, id);
    struct tenant_record record = {.used = true, .member = (uint16_t)member, .successor = successor};
    memcpy(record.uuid, uuid, UUID_BYTES);
    record.log_from = array->sequence + 1;
    renew(tenant, &record);
    if (successor)
        array->members[member].successor = tenant;
    else
        array->members[member] = (struct member){.own = tenant, .spare = NO_SPARE};
    return tenant;
}

struct tenant *tenant_find(const struct array *array, const uint8_t uuid[UUID_BYTES])
{
    for (uint32_t id = 0; id < array->tenant_count; id++)
        if (array->tenants[id]->record.used && memcmp(array->tenants[id]->record.uuid, uuid, UUID_BYTES) == 0)
            return array->tenants[id];
    return NULL;
}

void tenant_retire(struct tenant *tenant)
{
    if (tenant->record.used && tenant->record.successor)
        tenant->array->members[tenant->record.member].successor = NULL;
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

void tenant_mark_out(struct tenant *tenant)
{
    if (tenant->record.sync != SYNC_OUT)
        label_changed(tenant->array);
    tenant->record.sync = SYNC_OUT;
    tenant->record.cursor = tenant->cursor = 0;
    tenant->in_window = false;
}

static void drive_failed(struct drive *drive, enum drive_fault fault)
{
    struct tenant *const tenant = drive->owner;
    const uint64_t now = array_now(tenant->array);
    tenant->record.suspect |= fault == DRIVE_FLUSH_FAILED;
    if (now - tenant->attached_at > FORGIVEN_AFTER)
        tenant->faults = 0;
    if (fault != DRIVE_GONE) {
        tenant->retry_at = now + (SECOND << min_u64(tenant->faults, 8));
        tenant->faults++;
    }
    tenant_drop(tenant, drive_fault_text(fault));
}

static void drive_is_full(struct drive *drive)
{
    struct tenant *const tenant = drive->owner;
    tenant->record.suspect = true; /* a flush that finds no space drops its pages like any other */
    array_halt(tenant->array, HALT_NO_SPACE, "there is no space left under %s", drive->path);
}

static bool drive_may_write(struct drive *drive)
{
    const struct tenant *const tenant = drive->owner;
    return !tenant->array->leased || array_now(tenant->array) < tenant->lease_until;
}

/* When many stall together the cause is seldom the disks, and dropping them would only halt the array. */
static bool drive_deserves_patience(struct drive *drive)
{
    const struct array *const array = ((struct tenant *)drive->owner)->array;
    struct losses losses = array_losses(array);
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        const struct tenant *const tenant = array->tenants[id];
        if (tenant_current(tenant) && drive_overdue(tenant->drive, array->drives.timeout / 2))
            bitset_add(&losses.members, tenant->record.member);
    }
    return !array->failed && !layout_survives(array->label->layout, &losses);
}

static void add_traffic(struct member_counters *to, const struct member_counters *from)
{
    to->read_bytes += from->read_bytes;
    to->write_bytes += from->write_bytes;
    to->reads += from->reads;
    to->writes += from->writes;
    to->flushes += from->flushes;
    to->block_read_bytes += from->block_read_bytes;
    to->block_write_bytes += from->block_write_bytes;
    to->log_write_bytes += from->log_write_bytes;
}

struct member_counters member_counters(const struct member *member, const struct tenant *shown)
{
    struct member_counters counters = shown->counters;
    if (member->successor)
        add_traffic(&counters, shown == member->own ? &member->successor->counters : &member->own->counters);
    return counters;
}

void tenant_attach(struct tenant *tenant, struct drive *drive)
{
    static const struct drive_hooks hooks = {drive_failed, drive_is_full, drive_may_write,
                                             drive_deserves_patience};
    add_traffic(&tenant->counters, &drive->own_counters);
    drive->counters = &tenant->counters;
    drive->hooks = &hooks;
    drive->owner = tenant;
    tenant->drive = drive;
    tenant->epoch++;
    batch_init(&tenant->writeback);
    tenant->was_attached = true;
    tenant->attached_at = array_now(tenant->array);
    tenant->reason[0] = '\0';
    free(tenant->record.path);
    tenant->record.path = xstrdup(drive->path);
    owner_note_tenant(tenant);
}

void tenant_join(struct tenant *tenant)
{
    struct tenant_record *const record = &tenant->record;
    log_restart(tenant);
    record->log_tail = tenant->log_head;
    record->log_from = tenant->array->sequence + 1;
    record->sync = SYNC_REBUILDING;
    record->cursor = tenant->cursor = 0;
    label_changed(tenant->array);
    array_event(tenant->array, "member-rebuilding", LEVEL_INFO, tenant,
                record->since ? "is back, and is catching up" : "is being rebuilt");
}

void tenant_drop(struct tenant *tenant, const char *reason)
{
    struct array *const array = tenant->array;
    snprintf(tenant->reason, sizeof tenant->reason, "%s", reason);
    tenant->out_since = array_now(array);
    array->next_search = min_u64(array->next_search, tenant->out_since + SECOND / 2);
    tenant_mark_out(tenant);
    detach(tenant);
    array_event(array, "member-failed", LEVEL_WARNING, tenant, "is out: %s", reason);
    array->disturbed = true;
    if (array->assembling)
        array_halt(array, HALT_FAILED, "a member dropped out during recovery");
    else
        array_check_members(array);
}

void tenant_test(struct tenant *tenant)
{
    if (tenant->testing) {
        while (tenant->testing)
            signal_wait(&tenant->array->changed);
        return;
    }
    if (!tenant->drive)
        return;
    tenant->testing = true;
    struct drive *const drive = drive_hold(tenant->drive);
    struct arena *const memory = arena_new();
    const uint64_t offsets[] = {0, geometry_label_offset(drive->disk->size_bytes, 1),
                                tenant->array->label->geometry.log_offset};
    bool answers = false;
    for (size_t i = 0; !answers && i < TEST_ATTEMPTS * COUNT_OF(offsets); i++)
        answers = drive_transfer(drive, DISK_READ, IO_METADATA, memory, offsets[i % COUNT_OF(offsets)],
                                 arena_blocks(memory, 1), BLOCK_BYTES) == 0;
    if (!answers && !drive->broken)
        drive_failed(drive, DRIVE_UNREADABLE);
    arena_release(memory);
    drive_release(drive);
    tenant->testing = false;
    signal_raise(&tenant->array->changed);
}

void tenant_rebuilt(struct tenant *tenant)
{
    struct array *const array = tenant->array;
    struct tenant_record *const record = &tenant->record;
    struct member *const member = &array->members[record->member];
    record->sync = SYNC_CURRENT;
    record->cursor = tenant->cursor = 0;
    record->history_from = ++array->clock;
    record->suspect = false;
    if (record->successor) {
        add_traffic(&tenant->counters, &member->own->counters);
        begin_retiring(member->own);
        *member = (struct member){.own = tenant, .spare = member->spare};
        record->successor = false;
    }
    if (member->spare != NO_SPARE) {
        array->label->spares[member->spare] = (struct spare_record){.member = NO_MEMBER};
        array->spare_in_window[member->spare] = false;
        member->spare = NO_SPARE;
    }
    reads_note_rebuilt(array);
    array_event(array, "member-online", LEVEL_INFO, tenant, "is in sync");
}

void spare_filled(struct array *array, uint32_t spare, uint64_t stamp)
{
    array->label->spares[spare].filled_at = stamp;
    array->spare_filled_by[spare] = array->clock + 1;
    array_event(array, "spare-filled", LEVEL_INFO, array->members[array->label->spares[spare].member].own,
                "has been rebuilt into distributed spare space; replace it to free that space");
}

struct losses array_losses(const struct array *array)
{
    const struct label *const label = array->label;
    struct losses losses = {.spared_count = layout_spares(label->layout)};
    for (uint32_t member = 0; member < layout_members(label->layout); member++)
        if (!tenant_current(array->members[member].own))
            bitset_add(&losses.members, member);
    for (uint32_t spare = 0; spare < losses.spared_count; spare++)
        losses.spared[spare] = label->spares[spare].filled_at ? label->spares[spare].member : NO_MEMBER;
    return losses;
}

struct roll_call array_roll_call(const struct array *array)
{
    struct roll_call call = {0};
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        call.listed += array->tenants[id]->counted;
        call.present += array->tenants[id]->counted && array->tenants[id]->drive;
    }
    return call;
}

/* Half is enough to go on, because the other half is not enough to start. */
bool array_has_quorum(const struct array *array)
{
    const struct roll_call call = array_roll_call(array);
    return 2 * call.present > call.listed || (array->opened && 2 * call.present == call.listed);
}

void array_check_members(struct array *array)
{
    const struct losses losses = array_losses(array);
    if (!layout_survives(array->label->layout, &losses))
        array_halt(array, HALT_FAILED, "more members are out than the code can do without");
    else if (!array_has_quorum(array) && !array->options.force)
        array_halt(array, HALT_FAILED, "more than half of the members dropped out together");
}
