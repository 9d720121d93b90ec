#include "daemon/array/member/device.h"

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

static struct device *device_at(struct array *array, uint32_t id)
{
    for (; array->device_count <= id; array->device_count++) {
        struct device *const device = xcalloc(1, sizeof *device);
        device->array = array;
        device->id = (uint16_t)array->device_count;
        for (size_t level = 0; level < TABLE_MAX_LEVELS; level++)
            list_init(&device->dirty[level]);
        array->devices[device->id] = device;
    }
    return array->devices[id];
}

static void detach(struct device *device)
{
    struct drive *const drive = device->drive;
    device->drive = NULL;
    device->lease_until = 0;
    table_forget(device);
    overlay_free(device->overlay);
    device->overlay = NULL;
    drive_close(drive);
}

/* Makes the structure stand for another disk, or for none. */
static void renew(struct device *device, const struct device_record *record)
{
    detach(device);
    free(device->record.path);
    const struct device old = *device;
    *device = (struct device){.array = old.array, .id = old.id, .epoch = old.epoch, .record = *record};
    device->renewing = old.renewing;
    device->testing = old.testing;
    for (size_t level = 0; level < TABLE_MAX_LEVELS; level++)
        list_init(&device->dirty[level]);
    device->seed = codec_checksum(record->uuid, UUID_BYTES, old.array->seed);
    device->out_since = array_now(old.array);
}

static void adopt_record(struct device *device, const struct device_record *record)
{
    if (device->record.used && record->used && memcmp(device->record.uuid, record->uuid, UUID_BYTES) == 0) {
        const struct device_record known = device->record;
        free(record->path);
        device->record = *record;
        device->record.path = known.path;
        device->record.held = known.held;
        device->record.suspect |= known.suspect;
        overlay_free(device->overlay);
        device->overlay = NULL;
    } else {
        renew(device, record);
    }
    device->counted = record->sync == SYNC_CURRENT;
    device->cursor = record->sync == SYNC_REBUILDING ? record->cursor : 0;
    device->log_head = device->log_retired = device->log_reusable = record->log_tail;
}

static void assign_roles(struct array *array)
{
    const struct label *const label = array->label;
    for (uint32_t member = 0; member < layout_members(label->layout); member++)
        array->members[member] = (struct member){.spare = NO_SPARE};
    for (uint32_t id = 0; id < array->device_count; id++) {
        struct device *const device = array->devices[id];
        struct member *const member = &array->members[device->record.used ? device->record.member : 0];
        if (device->record.used)
            *(device->record.successor ? &member->successor : &member->own) = device;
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
    for (uint32_t id = 0; id < array->device_count; id++)
        table_forget(array->devices[id]);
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

    const struct device_record unused = {0};
    for (uint32_t id = 0; id < max_u64(label->device_count, array->device_count); id++)
        adopt_record(device_at(array, id), id < label->device_count ? &label->devices[id] : &unused);
    free(label->devices);
    label->devices = NULL;
    label->device_count = 0;
    assign_roles(array);
}

struct device *device_add(struct array *array, uint32_t member, const uint8_t uuid[UUID_BYTES],
                          bool successor)
{
    uint32_t id = 0;
    while (id < array->device_count && (array->devices[id]->record.used || array->devices[id]->retiring))
        id++;
    struct device *const device = device_at(array, id);
    struct device_record record = {.used = true, .member = (uint16_t)member, .successor = successor};
    memcpy(record.uuid, uuid, UUID_BYTES);
    record.log_from = array->sequence + 1;
    renew(device, &record);
    if (successor)
        array->members[member].successor = device;
    else
        array->members[member] = (struct member){.own = device, .spare = NO_SPARE};
    return device;
}

struct device *device_find(const struct array *array, const uint8_t uuid[UUID_BYTES])
{
    for (uint32_t id = 0; id < array->device_count; id++)
        if (array->devices[id]->record.used && memcmp(array->devices[id]->record.uuid, uuid, UUID_BYTES) == 0)
            return array->devices[id];
    return NULL;
}

void device_retire(struct device *device)
{
    if (device->record.used && device->record.successor)
        device->array->members[device->record.member].successor = NULL;
    if (device->record.used)
        label_changed(device->array);
    renew(device, &(struct device_record){0});
}

/* Left with a label that calls it in sync, it could start an old array together with others like it. */
static void begin_retiring(struct device *device)
{
    device_mark_out(device);
    device->record.used = false;
    device->retiring = true;
    table_forget(device);
}

void device_mark_out(struct device *device)
{
    if (device->record.sync != SYNC_OUT)
        label_changed(device->array);
    device->record.sync = SYNC_OUT;
    device->record.cursor = device->cursor = 0;
    device->in_window = false;
}

static void drive_failed(struct drive *drive, enum drive_fault fault)
{
    struct device *const device = drive->owner;
    const uint64_t now = array_now(device->array);
    device->record.suspect |= fault == DRIVE_FLUSH_FAILED;
    if (now - device->attached_at > FORGIVEN_AFTER)
        device->faults = 0;
    if (fault != DRIVE_GONE) {
        device->retry_at = now + (SECOND << min_u64(device->faults, 8));
        device->faults++;
    }
    device_drop(device, drive_fault_text(fault));
}

static void drive_is_full(struct drive *drive)
{
    struct device *const device = drive->owner;
    device->record.suspect = true; /* a flush that finds no space drops its pages like any other */
    array_halt(device->array, HALT_NO_SPACE, "there is no space left under %s", drive->path);
}

static bool drive_may_write(struct drive *drive)
{
    const struct device *const device = drive->owner;
    return !device->array->leased || array_now(device->array) < device->lease_until;
}

/* When many stall together the cause is seldom the disks, and dropping them would only halt the array. */
static bool drive_deserves_patience(struct drive *drive)
{
    const struct array *const array = ((struct device *)drive->owner)->array;
    struct losses losses = array_losses(array);
    for (uint32_t id = 0; id < array->device_count; id++) {
        const struct device *const device = array->devices[id];
        if (device_current(device) && drive_overdue(device->drive, array->drives.timeout / 2))
            bitset_add(&losses.members, device->record.member);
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

struct member_counters member_counters(const struct member *member, const struct device *shown)
{
    struct member_counters counters = shown->counters;
    if (member->successor)
        add_traffic(&counters, shown == member->own ? &member->successor->counters : &member->own->counters);
    return counters;
}

void device_attach(struct device *device, struct drive *drive)
{
    static const struct drive_hooks hooks = {drive_failed, drive_is_full, drive_may_write,
                                             drive_deserves_patience};
    add_traffic(&device->counters, &drive->own_counters);
    drive->counters = &device->counters;
    drive->hooks = &hooks;
    drive->owner = device;
    device->drive = drive;
    device->epoch++;
    batch_init(&device->writeback);
    device->was_attached = true;
    device->attached_at = array_now(device->array);
    device->reason[0] = '\0';
    free(device->record.path);
    device->record.path = xstrdup(drive->path);
    owner_note_device(device);
}

void device_join(struct device *device)
{
    struct device_record *const record = &device->record;
    log_restart(device);
    record->log_tail = device->log_head;
    record->log_from = device->array->sequence + 1;
    record->sync = SYNC_REBUILDING;
    record->cursor = device->cursor = 0;
    label_changed(device->array);
    array_event(device->array, "member-rebuilding", LEVEL_INFO, device,
                record->since ? "is back, and is catching up" : "is being rebuilt");
}

void device_drop(struct device *device, const char *reason)
{
    struct array *const array = device->array;
    snprintf(device->reason, sizeof device->reason, "%s", reason);
    device->out_since = array_now(array);
    array->next_search = min_u64(array->next_search, device->out_since + SECOND / 2);
    device_mark_out(device);
    detach(device);
    array_event(array, "member-failed", LEVEL_WARNING, device, "is out: %s", reason);
    array->disturbed = true;
    if (array->assembling)
        array_halt(array, HALT_FAILED, "a member dropped out during recovery");
    else
        array_check_members(array);
}

void device_test(struct device *device)
{
    if (device->testing) {
        while (device->testing)
            signal_wait(&device->array->changed);
        return;
    }
    if (!device->drive)
        return;
    device->testing = true;
    struct drive *const drive = drive_hold(device->drive);
    struct arena *const memory = arena_new();
    const uint64_t offsets[] = {0, geometry_label_offset(drive->disk->size_bytes, 1),
                                device->array->label->geometry.log_offset};
    bool answers = false;
    for (size_t i = 0; !answers && i < TEST_ATTEMPTS * COUNT_OF(offsets); i++)
        answers = drive_transfer(drive, DISK_READ, IO_METADATA, memory, offsets[i % COUNT_OF(offsets)],
                                 arena_blocks(memory, 1), BLOCK_BYTES) == 0;
    if (!answers && !drive->broken)
        drive_failed(drive, DRIVE_UNREADABLE);
    arena_release(memory);
    drive_release(drive);
    device->testing = false;
    signal_raise(&device->array->changed);
}

void device_rebuilt(struct device *device)
{
    struct array *const array = device->array;
    struct device_record *const record = &device->record;
    struct member *const member = &array->members[record->member];
    record->sync = SYNC_CURRENT;
    record->cursor = device->cursor = 0;
    record->history_from = ++array->clock;
    record->suspect = false;
    if (record->successor) {
        add_traffic(&device->counters, &member->own->counters);
        begin_retiring(member->own);
        *member = (struct member){.own = device, .spare = member->spare};
        record->successor = false;
    }
    if (member->spare != NO_SPARE) {
        array->label->spares[member->spare] = (struct spare_record){.member = NO_MEMBER};
        array->spare_in_window[member->spare] = false;
        member->spare = NO_SPARE;
    }
    reads_note_rebuilt(array);
    array_event(array, "member-online", LEVEL_INFO, device, "is in sync");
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
        if (!device_current(array->members[member].own))
            bitset_add(&losses.members, member);
    for (uint32_t spare = 0; spare < losses.spared_count; spare++)
        losses.spared[spare] = label->spares[spare].filled_at ? label->spares[spare].member : NO_MEMBER;
    return losses;
}

struct roll_call array_roll_call(const struct array *array)
{
    struct roll_call call = {0};
    for (uint32_t id = 0; id < array->device_count; id++) {
        call.listed += array->devices[id]->counted;
        call.present += array->devices[id]->counted && array->devices[id]->drive;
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
