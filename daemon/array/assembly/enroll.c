#include "daemon/array/assembly/enroll.h"

#include "daemon/array/assembly/search.h"
#include "daemon/array/drive/intake.h"
#include "daemon/array/member/owner.h"
#include "daemon/array/member/tenant.h"
#include "daemon/array/state/address.h"
#include "daemon/array/write/checkpoint.h"

#include <errno.h>
#include <stdlib.h>

struct enrolment {
    struct array *array;
    int member; /* that is being replaced, or -1 */
    bool unattended;
    struct intake intake;
    uint8_t (*uuids)[UUID_BYTES];
    struct label_image image;
    int result;
};

/* A disk that was replaced while it worked has been given a label that no longer lists it. */
static bool dropped_out(struct drive *drive, const struct label_survey *survey)
{
    struct label *const label = label_load(drive, survey, NULL);
    const bool listed = !label || label_find_tenant(label, survey->header.tenant_uuid);
    label_free(label);
    return listed;
}

static int judge_label(void *context, struct drive *drive, const struct label_survey *survey,
                       struct error *error)
{
    const struct enrolment *const enrolment = context;
    const struct array *const array = enrolment->array;
    const bool ours =
        survey->identified && memcmp(survey->header.array_uuid, array->label->uuid, UUID_BYTES) == 0;
    const struct tenant *const tenant = ours ? tenant_find(array, survey->header.tenant_uuid) : NULL;
    if (tenant && (tenant->drive || tenant->record.member != enrolment->member))
        return fail(error, EBUSY, "use a disk that is not in the array", "%s is member %u of this array",
                    drive->path, tenant->record.member);
    if (ours && enrolment->unattended && dropped_out(drive, survey))
        return fail(error, EEXIST, "if it is sound, clear it with `kirkman wipe`",
                    "%s dropped out when it was a member, and has not been wiped since", drive->path);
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

static void end_enrolment(struct enrolment *enrolment)
{
    intake_end(&enrolment->intake, true);
    label_image_free(&enrolment->image);
    free(enrolment->uuids);
}

static int refuse_members(const struct array *array, const struct newcomers *disks, struct error *error)
{
    for (uint32_t i = 0; i < disks->count; i++) {
        char identity[DISK_IDENTITY_BYTES];
        array->options.source->identify(array->options.source, disks->paths[i], identity);
        for (uint32_t id = 0; id < array->tenant_count; id++) {
            const struct tenant *const tenant = array->tenants[id];
            if (tenant->drive && strcmp(tenant->drive->identity, identity) == 0)
                return fail(error, EBUSY, "use a disk that is not in the array",
                            "%s is in use as member %u of this array", disks->paths[i],
                            tenant->record.member);
        }
    }
    return array_refuse_if_halted(array, error);
}

/* The newcomers get the present label, which does not list them: until the next one does, they are leftovers.
 */
static int begin_enrolment(struct enrolment *enrolment, const struct newcomers *disks, struct error *error)
{
    struct array *const array = enrolment->array;
    enrolment->intake = (struct intake){
        .drives = &array->drives,
        .paths = disks->paths,
        .count = disks->count,
        .file_bytes = disks->file_bytes,
        .needed_bytes = array->label->geometry.needed_bytes,
        .force = disks->force,
        .judge_label = judge_label,
        .context = enrolment,
    };
    int result = refuse_members(array, disks, error);
    if (result == 0)
        result = intake_open(&enrolment->intake, error);
    if (result < 0)
        return result;
    enrolment->uuids = xcalloc(disks->count, UUID_BYTES);
    array_random(array, enrolment->uuids, (size_t)disks->count * UUID_BYTES);
    enrolment->image = array->durable_label;
    arena_hold(enrolment->image.memory);
    enrolment->result = -1;
    fiber_each(disks->count, TENANT_CREW, label_newcomer, enrolment);
    if (enrolment->result >= 0)
        return fail(error, EIO, "check the disk and the space under it, or use another",
                    "%s could not be written", disks->paths[enrolment->result]);
    return array_refuse_if_halted(array, error);
}

static struct tenant *admit(struct enrolment *enrolment, uint32_t index, uint32_t member, bool successor)
{
    struct tenant *const tenant = tenant_add(enrolment->array, member, enrolment->uuids[index], successor);
    tenant_attach(tenant, enrolment->intake.opened[index]);
    enrolment->intake.opened[index] = NULL;
    return tenant;
}

int enroll_successor(struct array *array, uint32_t member, const struct newcomers *disk, struct error *error)
{
    struct enrolment enrolment = {.array = array, .member = (int)member, .unattended = disk->unattended};
    int result = begin_enrolment(&enrolment, disk, error);
    if (result == 0) {
        if (array->members[member].successor)
            tenant_retire(array->members[member].successor);
        tenant_join(admit(&enrolment, 0, member, true));
        label_commit(array);
        result = array_refuse_if_halted(array, error);
    }
    end_enrolment(&enrolment);
    return result;
}

static void widen_order(const struct label *label, uint16_t **order, uint32_t old_columns)
{
    if (!*order)
        return;
    uint16_t *const wider = label_identity_order(label);
    for (size_t band = 0; band < label->bands; band++)
        memcpy(&wider[band * label->columns], &(*order)[band * old_columns], old_columns * sizeof *wider);
    free(*order);
    *order = wider;
}

/* The new cells are zero, and zero adds nothing to a check: the new members are in sync as they stand. */
static void extend(struct enrolment *enrolment, struct layout *grown)
{
    struct array *const array = enrolment->array;
    struct label *const label = array->label;
    const uint32_t old_members = layout_members(label->layout);
    const uint32_t old_columns = label->columns;
    SCOPED float *heat = array->read_heat;
    array->read_heat = NULL;
    plan_cache_free(array->plans);
    layout_free(label->layout);
    label->layout = grown;
    REQUIRE(label_derive(label));
    label->segment_end[label->segment_count++] = (uint16_t)label->columns;
    widen_order(label, &label->order, old_columns);
    widen_order(label, &label->target, old_columns);
    array_describe_code(array);
    for (size_t row = 0; row < 2 * (size_t)label->bands; row++)
        memcpy(&array->read_heat[row * label->columns], &heat[row * old_columns], old_columns * sizeof *heat);

    for (uint32_t i = 0; i < enrolment->intake.count; i++) {
        struct tenant *const tenant = admit(enrolment, i, old_members + i, false);
        tenant->record.sync = SYNC_CURRENT;
        tenant->record.since = array->clock++;
    }
    label_changed(array);
}

int enroll_growth(struct array *array, const struct newcomers *disks, struct error *error)
{
    struct layout *grown = layout_grow(array->label->layout, disks->count, error);
    if (!grown)
        return -error->errnum;
    struct enrolment enrolment = {.array = array, .member = -1};
    int result = begin_enrolment(&enrolment, disks, error);
    if (result == 0) {
        array_pause(array);
        if (!array->halt) {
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
                    layout_members(array->label->layout), (uintmax_t)array->size);
    if (grown)
        layout_free(grown);
    end_enrolment(&enrolment);
    return result;
}

static bool given_up(const struct tenant *tenant)
{
    const struct array *const array = tenant->array;
    return !tenant->drive && (tenant->record.held ||
                              array_now(array) - tenant->out_since >= array->options.tunables.spare_delay);
}

/* Spare space keeps the table entries of the member that it last stood in for. The next one may have another
 * row in the same slot, which the rebuild must not skip for never having been written. */
static void stamp_rows_sharing_slots(struct array *array)
{
    const struct label *const label = array->label;
    const uint64_t chunk_blocks = label->geometry.chunk_bytes / BLOCK_BYTES;
    const uint64_t rows = label->stripes_per_region / label->geometry.stripes_per_row;
    for (uint32_t region = 0; region < label->regions; region++) {
        if (label->stamps[region] <= STAMP_UNWRITTEN)
            continue;
        const uint64_t first = layout_locate(label->layout, region * rows, 0).slot;
        const uint64_t last =
            layout_locate(label->layout, min_u64((region + 1) * rows, label->rows) - 1, 0).slot;
        stamp_for_visits(array, stripes_near_blocks(label, min_u64(first, last) * chunk_blocks,
                                                    (max_u64(first, last) + 1) * chunk_blocks));
    }
}

static bool engage_distributed_spare(struct array *array, uint32_t member)
{
    for (uint32_t spare = 0; spare < layout_spares(array->label->layout); spare++) {
        if (array->label->spares[spare].member != NO_MEMBER)
            continue;
        array->label->spares[spare] = (struct spare_record){.member = (uint16_t)member};
        array->spare_cursor[spare] = 0;
        stamp_rows_sharing_slots(array);
        array->members[member].spare = (int)spare;
        label_changed(array);
        array_event(array, "spare-engaged", LEVEL_INFO, array->members[member].own,
                    "is being rebuilt into distributed spare space");
        return true;
    }
    return false;
}

static bool engage_hot_spare(struct array *array, uint32_t member)
{
    if (!array->options.hot_spares)
        return false;
    struct path_list hot_spares = array->options.hot_spares(array->options.context);
    bool engaged = false;
    for (size_t i = 0; i < hot_spares.count && !engaged && !array->halt; i++) {
        if (array_find_member(array, hot_spares.paths[i]) >= 0)
            continue;
        struct error error;
        const struct newcomers disk = {
            .paths = (const char *const *)&hot_spares.paths[i], .count = 1, .unattended = true};
        engaged = enroll_successor(array, member, &disk, &error) == 0;
        if (engaged) {
            array_event(array, "spare-engaged", LEVEL_INFO, array->members[member].own,
                        "is being replaced by the hot spare %s", hot_spares.paths[i]);
        } else if (!array->halt) {
            SCOPED char *what = xasprintf("cannot serve as a spare: %s", error.cause);
            report_disk(array, hot_spares.paths[i], "unusable-disk", what);
        }
    }
    path_list_free(&hot_spares);
    return engaged;
}

void engage_spares(struct array *array)
{
    for (uint32_t index = 0; index < layout_members(array->label->layout) && !array->halt && !array->closing;
         index++) {
        const struct member *const member = &array->members[index];
        if (!given_up(member->own) || (member->successor && !given_up(member->successor)))
            continue;
        if (member->spare == NO_SPARE ? engage_distributed_spare(array, index)
                                      : !array->label->spares[member->spare].filled_at)
            continue;
        if (array_now(array) >= array->next_spare && !engage_hot_spare(array, index))
            array->next_spare = array_now(array) + 5 * SECOND;
    }
}
