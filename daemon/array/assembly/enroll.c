#include "daemon/array/assembly/enroll.h"

#include "daemon/array/assembly/history.h"
#include "daemon/array/drive/hot_spare.h"
#include "daemon/array/drive/intake.h"
#include "daemon/array/drive/naming.h"
#include "daemon/array/drive/owner_record.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/tenancy.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/write/labels.h"

#include <errno.h>
#include <stdlib.h>

static int judge_label(void *context, struct drive *drive, const struct label_survey *survey,
                       struct error *error)
{
    const struct enrolment *const enrolment = context;
    const struct array *const array = enrolment->array;
    const bool related =
        survey->identified && memcmp(survey->header.array_uuid, array->label->uuid, UUID_BYTES) == 0;
    const bool ours = related && history_includes(enrolment->array, drive, survey);
    const struct tenant *const tenant = related ? tenant_find(array, survey->header.tenant_uuid) : NULL;
    if (tenant && (tenant->drive || tenant->record.member != enrolment->member))
        return fail(error, EBUSY, "use a disk that is not in the array", "%s is member %u of this array",
                    drive->path, tenant->record.member);
    if (ours && enrolment->intake.unattended)
        return hot_spare_judge_former_member(drive, survey, error);
    return ours || !enrolment->intake.force ? ours : owner_refuse_live(drive, survey, error);
}

static void label_newcomer(void *context, size_t index)
{
    struct enrolment *const enrolment = context;
    struct drive *const drive = enrolment->intake.opened[index];
    if ((enrolment->intake.force && clear_label_areas(drive) < 0) ||
        label_write_both(drive, &enrolment->image, enrolment->uuids[index]) < 0)
        enrolment->result = (int)index;
}

void enrolment_end(struct enrolment *enrolment)
{
    if (enrolment->intake.count)
        intake_end(&enrolment->intake, true);
    label_image_free(&enrolment->image);
    free(enrolment->uuids);
}

static int refuse_members(const struct array *array, const struct newcomers *disks, struct error *error)
{
    for (uint32_t i = 0; i < disks->count; i++) {
        char identity[DISK_IDENTITY_BYTES];
        disk_identify(&array->drives, disks->paths[i], identity);
        for (uint32_t id = 0; id < tenant_count(array); id++) {
            const struct tenant *const tenant = tenant_at(array, id);
            if (tenant->drive && strcmp(tenant->drive->identity, identity) == 0)
                return fail(error, EBUSY, "use a disk that is not in the array",
                            "%s is in use as member %u of this array", disks->paths[i],
                            tenant->record.member);
        }
    }
    return array_refuse_if_halted(array, error);
}

int enrolment_open(struct enrolment *enrolment, const struct newcomers *disks, struct error *error)
{
    struct array *const array = enrolment->array;
    enrolment->intake = (struct intake){
        .drives = &array->drives,
        .paths = disks->paths,
        .count = disks->count,
        .file_bytes = disks->file_bytes,
        .needed_bytes = enrolment->needed_bytes,
        .force = disks->force,
        .unattended = disks->unattended,
        .judge_label = judge_label,
        .context = enrolment,
    };
    const int result = refuse_members(array, disks, error);
    return result ? result : intake_open(&enrolment->intake, error);
}

/* The newcomers get the present label, which does not list them: until the next one does, they are leftovers.
 */
int enrolment_label(struct enrolment *enrolment, struct error *error)
{
    struct array *const array = enrolment->array;
    const struct intake *const disks = &enrolment->intake;
    if (!disks->count)
        return 0;
    enrolment->uuids = xcalloc(disks->count, UUID_BYTES);
    array_random(array, enrolment->uuids, (size_t)disks->count * UUID_BYTES);
    enrolment->image = *durable_label(array);
    arena_hold(enrolment->image.memory);
    enrolment->result = -1;
    fiber_each(disks->count, TENANT_CREW, label_newcomer, enrolment);
    if (enrolment->result >= 0)
        return fail(error, EIO, "check the disk and the space under it, or use another",
                    "%s could not be written", disks->paths[enrolment->result]);
    if (labels_read_back(enrolment->intake.opened, enrolment->uuids, disks->count, error) < 0)
        return -error->errnum;
    return array_refuse_if_halted(array, error);
}

static int begin_enrolment(struct enrolment *enrolment, const struct newcomers *disks, struct error *error)
{
    const int result = enrolment_open(enrolment, disks, error);
    return result ? result : enrolment_label(enrolment, error);
}

static struct tenant *admit(struct enrolment *enrolment, uint32_t index, uint32_t member, bool successor)
{
    struct tenant *const tenant = tenant_add(enrolment->array, member, enrolment->uuids[index], successor);
    tenant_attach(tenant, enrolment->intake.opened[index]);
    enrolment->intake.opened[index] = NULL;
    return tenant;
}

void enrolment_admit_in_sync(struct enrolment *enrolment, uint32_t first)
{
    for (uint32_t i = 0; i < enrolment->intake.count; i++) {
        struct tenant *const tenant = admit(enrolment, i, first + i, false);
        tenant->record.sync = SYNC_CURRENT;
        tenant->record.since = tick_close(enrolment->array);
    }
}

int enroll_successor(struct array *array, uint32_t member, const struct newcomers *disk, struct error *error)
{
    struct enrolment enrolment = {
        .array = array, .member = (int)member, .needed_bytes = member_needs_bytes(array->label, member)};
    int result = begin_enrolment(&enrolment, disk, error);
    if (result == 0) {
        if (member_at(array, member)->successor)
            tenant_retire(member_at(array, member)->successor);
        tenant_join(admit(&enrolment, 0, member, true));
        label_commit(array);
        result = array_refuse_if_halted(array, error);
    }
    enrolment_end(&enrolment);
    return result;
}

int enroll_cancel(struct array *array, uint32_t member, struct error *error)
{
    const struct member *const roles = member_at(array, member);
    if (!roles->successor)
        return fail(error, ESRCH,
                    "one that has ended is undone by another `kirkman replace`, with the old disk",
                    "member %u is not being replaced", member);
    if (array_halted(array))
        return array_refuse_if_halted(array, error);
    array_event(array, "replace-cancelled", LEVEL_INFO, &roles->own->record,
                "is no longer being replaced by %s", roles->successor->record.path);
    /* A hot spare that is released serves again, which it would do at once for a member that is still out. */
    if (roles->successor->drive && roles->own->drive)
        tenant_release(roles->successor);
    else
        tenant_retire(roles->successor);
    label_commit(array);
    return array_refuse_if_halted(array, error);
}

static void widen_order(const struct zone *zone, uint16_t **order, uint32_t old_columns)
{
    if (!*order)
        return;
    uint16_t *const wider = zone_identity_order(zone);
    for (size_t band = 0; band < zone->bands; band++)
        memcpy(&wider[band * zone->columns], &(*order)[band * old_columns], old_columns * sizeof *wider);
    free(*order);
    *order = wider;
}

/* The new cells are zero, and zero adds nothing to a check: the new members are in sync as they stand. */
static void extend(struct enrolment *enrolment, struct layout *grown)
{
    struct array *const array = enrolment->array;
    struct label *const label = array->label;
    const uint32_t old_members = label->members;
    struct zone *const zone = &label->zones[0];
    const uint32_t old_columns = zone->columns;
    zone_widen(zone, grown);
    label->members = layout_members(grown);
    map_add_columns(label, old_columns);
    REQUIRE(label_derive(label));
    widen_order(zone, &zone->order, old_columns);
    widen_order(zone, &zone->target, old_columns);
    heat_widen(array, old_columns);

    enrolment_admit_in_sync(enrolment, old_members);
    label_changed(array);
}

int enroll_growth(struct array *array, const struct newcomers *disks, struct error *error)
{
    if (array->label->zone_count > 1 || array->label->map.step != RESHAPE_NONE ||
        (label_has_map(array->label) && 2 * array->label->map.runs.count > label_room_for_runs(array->label)))
        return fail(error, ENOTSUP, "use `kirkman reshape --add`",
                    "this array can gain disks only by a reshape");
    struct layout *grown = layout_grow(first_zone(array)->layout, disks->count, error);
    if (!grown)
        return -error->errnum;
    struct enrolment enrolment = {
        .array = array, .member = -1, .needed_bytes = member_needs_bytes(array->label, 0)};
    int result = begin_enrolment(&enrolment, disks, error);
    if (result == 0) {
        array_begin_pause(array);
        activities_wait(array);
        if (!array_halted(array)) {
            extend(&enrolment, grown);
            grown = NULL;
            label_commit(array);
        }
        result = array_refuse_if_halted(array, error);
        array->size = result ? array->size : array->label->size;
        array_unpause(array);
    }
    if (result == 0)
        array_event(array, "grown", LEVEL_INFO, NULL, "the array has grown to %u members and %ju bytes",
                    array->label->members, (uintmax_t)array->size);
    if (grown)
        layout_free(grown);
    enrolment_end(&enrolment);
    return result;
}
