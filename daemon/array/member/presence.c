#include "daemon/array/member/presence.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/member/log.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/member/sore.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/overlay.h"
#include "daemon/array/state/parts.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* After this many faults in a row, a member stays out until the operator brings it back. */
enum { MOST_FAULTS = 4 };

/* A fault after this long counts as the first again. */
#define FORGIVEN_AFTER (600 * SECOND)

struct attendance attendance_new(const struct array *array)
{
    return (struct attendance){.out_since = array_now(array)};
}

void tenant_detach(struct tenant *tenant)
{
    struct drive *const drive = tenant->drive;
    tenant->drive = NULL;
    lease_forget(tenant);
    table_forget(tenant);
    overlay_free(tenant->overlay);
    tenant->overlay = NULL;
    drive_close(drive);
}

void tenant_mark_out(struct tenant *tenant)
{
    if (tenant->record.sync != SYNC_OUT)
        label_changed(tenant->array);
    tenant->record.sync = SYNC_OUT;
    tenant->record.cursor = tenant->rebuild.cursor = 0;
    tenant->rebuild.in_window = false;
}

static void drive_failed(struct drive *drive, enum drive_fault fault)
{
    struct tenant *const tenant = drive->owner;
    const uint64_t now = array_now(tenant->array);
    tenant->record.suspect |= fault == DRIVE_FLUSH_FAILED;
    if (now - tenant->attendance.attached_at > FORGIVEN_AFTER)
        tenant->attendance.faults = 0;
    if (fault != DRIVE_GONE) {
        tenant->attendance.retry_at = now + (SECOND << min_u64(tenant->attendance.faults, 8));
        tenant->attendance.faults++;
    }
    tenant_drop(tenant, drive_fault_text(fault));
}

static void drive_is_full(struct drive *drive)
{
    struct tenant *const tenant = drive->owner;
    tenant->record.suspect = true; /* a flush that finds no space drops its pages like any other */
    tenant->attendance.ran_out_in = tenant->array->counters.transactions + 1;
    /* The array has done without it, and need not halt to find that out again. */
    if (tenant_left_full(tenant))
        drive_failed(drive, DRIVE_FULL);
    else
        array_halt(tenant->array, HALT_NO_SPACE, "there is no space left under %s", drive->path);
}

void tenant_drop_full(struct tenant *tenant)
{
    drive_failed(tenant->drive, DRIVE_FULL);
    tenant->attendance.left_full = true;
}

bool tenant_ran_out_of_space(const struct tenant *tenant)
{
    return tenant->attendance.ran_out_in > tenant->array->counters.transactions;
}

bool tenant_left_full(const struct tenant *tenant)
{
    return tenant->attendance.left_full && !tenant_current(tenant);
}

static bool drive_may_write(struct drive *drive)
{
    const struct tenant *const tenant = drive->owner;
    return lease_allows_writing(tenant);
}

/* When many stall together the cause is seldom the disks, and dropping them would only halt the array. */
static bool drive_deserves_patience(struct drive *drive)
{
    const struct array *const array = ((struct tenant *)drive->owner)->array;
    struct losses losses = array_losses(array);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        if (tenant_current(tenant) && drive_overdue(tenant->drive, array->drives.timeout / 2))
            bitset_add(&losses.members, tenant->record.member);
    }
    return !array_failed(array) && !zones_survive(array->label, &losses);
}

static void drive_met_error(struct drive *drive, uint64_t offset, uint64_t length, bool slow)
{
    sore_note(drive->owner, offset, length, slow);
}

void tenant_attach(struct tenant *tenant, struct drive *drive)
{
    static const struct drive_hooks hooks = {drive_failed, drive_is_full, drive_may_write,
                                             drive_deserves_patience, drive_met_error};
    drive_hand_over(drive, tenant, &hooks, &tenant->counters);
    tenant->drive = drive;
    tenant->epoch++;
    batch_init(&tenant->rebuild.writeback);
    tenant->attendance.was_attached = true;
    memcpy(tenant->attendance.identity, drive->identity, DISK_IDENTITY_BYTES);
    tenant->attendance.attached_at = array_now(tenant->array);
    tenant->attendance.reason[0] = '\0';
    free(tenant->record.path);
    tenant->record.path = xstrdup(drive->path);
    tenant->record.file_number = drive->disk->file_number;
    tenant->record.left_behind = false;
    lease_note_attached(tenant);
}

void tenant_join(struct tenant *tenant)
{
    struct tenant_record *const record = &tenant->record;
    log_start_afresh(tenant);
    record->sync = SYNC_REBUILDING;
    record->cursor = tenant->rebuild.cursor = 0;
    label_changed(tenant->array);
    array_event(tenant->array, "member-rebuilding", LEVEL_INFO, &tenant->record,
                record->since ? "is back, and is catching up" : "is being rebuilt");
}

void tenant_drop(struct tenant *tenant, const char *reason)
{
    struct array *const array = tenant->array;
    tenant_give_reason(tenant, "%s", reason);
    tenant->attendance.out_since = array_now(array);
    tenant->attendance.left_full = tenant_left_full(tenant);
    array->observer->dropped(array);
    tenant_mark_out(tenant);
    tenant_detach(tenant);
    array_event(array, "member-failed", LEVEL_WARNING, &tenant->record, "is out: %s", reason);
    halt_note_dropout(array);
    if (array_assembling(array))
        array_halt(array, HALT_FAILED, "a member dropped out during recovery");
    else
        array_check_members(array);
}

bool tenant_was_attached(const struct tenant *tenant)
{
    return tenant->attendance.was_attached;
}

uint64_t tenant_attached_at(const struct tenant *tenant)
{
    return tenant->drive ? tenant->attendance.attached_at : 0;
}

uint64_t tenant_out_since(const struct tenant *tenant)
{
    return tenant->attendance.out_since;
}

const char *tenant_reason(const struct tenant *tenant)
{
    return tenant->attendance.reason;
}

void tenant_give_reason(struct tenant *tenant, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(tenant->attendance.reason, sizeof tenant->attendance.reason, format, arguments);
    va_end(arguments);
}

bool tenant_sought(const struct tenant *tenant)
{
    const struct array *const array = tenant->array;
    if (!tenant->record.used || tenant->drive || tenant->record.held)
        return false;
    /* It could come back by a second path, with writes still on their way down the first. */
    if (tenant->attendance.was_attached && drive_set_lingers(&array->drives, tenant->attendance.identity))
        return false;
    if (array_failed(array))
        return array_now(array) >=
               min_u64(tenant->attendance.retry_at, tenant->attendance.out_since + 2 * SECOND);
    return tenant->attendance.faults < MOST_FAULTS && array_now(array) >= tenant->attendance.retry_at;
}

void tenant_put_off(struct tenant *tenant)
{
    tenant->attendance.retry_at = array_now(tenant->array) + 2 * SECOND;
}

void tenant_forgive(struct tenant *tenant)
{
    tenant->record.held = false;
    tenant->attendance.faults = 0;
    tenant->attendance.retry_at = 0;
    tenant->attendance.out_since = array_now(tenant->array);
    label_changed(tenant->array);
}
