/* Creating an array writes its labels and nothing else: with no tables, every block is zero. */
#include "daemon/array/drive/intake.h"
#include "daemon/array/drive/offline.h"
#include "daemon/array/drive/owner_record.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/map/scheme.h"

#include <errno.h>
#include <stdio.h>

enum { CREATE_CREW = 64 };

/* Above the stamp that marks a region as worth scrubbing, though never written. */
enum { FIRST_GENERATION = 2 };

static void list_tenants(struct label *label, const struct array_creation *creation)
{
    label->tenant_count = label->members;
    label->tenants = xcalloc(label->tenant_count, sizeof *label->tenants);
    for (uint32_t member = 0; member < label->tenant_count; member++) {
        struct tenant_record *const record = &label->tenants[member];
        *record = (struct tenant_record){.used = true,
                                         .member = (uint16_t)member,
                                         .sync = SYNC_CURRENT,
                                         .since = FIRST_GENERATION,
                                         .path = xstrdup(creation->paths[member])};
        creation->runtime->random(creation->runtime, record->uuid, UUID_BYTES);
    }
    for (uint32_t spare = 0; spare < LAYOUT_MAX_SPARES; spare++)
        label->spares[spare].member = NO_MEMBER;
}

/* As release 1 makes it. */
static bool add_first_zone(struct label *label, const struct array_creation *creation)
{
    const struct slot_range slots = {0, label->geometry.slots};
    struct zone *const zone = label_add_zone(label, layout_copy(creation->layout), NULL, slots);
    if (!zone)
        return false;
    zone->live.to = zone->end_stripe;
    map_fill(label, UINT64_MAX);
    return label_derive(label);
}

static void begin_history(struct label *label, const struct array_creation *creation)
{
    SCOPED char *command = xasprintf("create%s%s", creation->force ? " --force" : "",
                                     creation->compatible ? " --compatible" : "");
    SCOPED char *event =
        xasprintf("created with %s on %u disks", code_spec(layout_code(creation->layout)), label->members);
    chronicle_add(&label->history, label->created, CHRONICLE_COMMAND, command);
    chronicle_add(&label->history, label->created, "created", event);
}

static struct label *new_label(const struct array_creation *creation, uint64_t member_bytes,
                               struct error *error)
{
    const struct code *const code = layout_code(creation->layout);
    struct label *const label = xcalloc(1, sizeof *label);
    label->geometry.member_bytes = member_bytes;
    label->geometry.chunk_bytes = creation->chunk_bytes;
    label->geometry.has_notes = !creation->compatible;
    label->geometry.log_bytes =
        geometry_log_bytes(member_bytes, creation->chunk_bytes, cells_per_member(code));
    if (!geometry_derive(&label->geometry) || !add_first_zone(label, creation)) {
        fail(error, EINVAL,
             "use members of at most 1 PiB; if they are small, use larger ones or a smaller chunk_size",
             "this layout, with chunks of %u bytes, does not fit members of %ju bytes", creation->chunk_bytes,
             (uintmax_t)member_bytes);
        label_free(label);
        return NULL;
    }
    creation->runtime->random(creation->runtime, label->uuid, UUID_BYTES);
    snprintf(label->name, sizeof label->name, "%s", creation->name);
    label->generation = FIRST_GENERATION;
    label->features = creation->compatible ? 0 : features_of_kind(FEATURE_BY_UPGRADE);
    label->created = label->updated = creation->runtime->wall_seconds(creation->runtime);
    begin_history(label, creation);
    label->clean = true;
    if (label_has_map(label))
        label_gain_map(label);
    list_tenants(label, creation);
    return label;
}

struct labelling {
    const struct intake *intake;
    const struct label *label;
    struct label_image image;
    struct error *error;
};

static void label_member(void *context, size_t member)
{
    struct labelling *const labelling = context;
    struct drive *const drive = labelling->intake->opened[member];
    int result = labelling->intake->force ? clear_label_areas(drive) : 0;
    if (result == 0)
        result = label_write_both(drive, &labelling->image, labelling->label->tenants[member].uuid);
    if (result < 0)
        fail(labelling->error, result == -ENOSPC ? ENOSPC : EIO,
             "check the disk and the space under it, then create again with --force",
             "%s could not be written", drive->path);
}

static void use_larger_disks(struct array_creation *creation, const struct intake *intake,
                             struct label *label)
{
    const struct geometry geometry = geometry_with_map(&label->geometry);
    SCOPED uint64_t *slots = xcalloc(intake->count, sizeof *slots);
    for (uint32_t member = 0; member < intake->count; member++)
        slots[member] = geometry_slots_of(&geometry, intake->opened[member]->disk->size_bytes);
    if (creation->zoning && label_has_map(label))
        scheme_fill_new(label, creation->zoning, slots);
    creation->unused_bytes = scheme_unused_bytes(label, slots);
    zones_shape(label, ZONE_SOURCE, label->size, &creation->shape);
}

static int refuse_if_served(void *context, struct drive *drive, const struct label_survey *survey,
                            struct error *error)
{
    return ((const struct array_creation *)context)->force ? owner_refuse_live(drive, survey, error) : 0;
}

static void create(struct drive_set *drives, void *context, struct error *error)
{
    struct array_creation *const creation = context;
    struct intake intake = {
        .drives = drives,
        .paths = creation->paths,
        .count = layout_members(creation->layout),
        .file_bytes = creation->file_bytes,
        .needed_bytes = ARRAY_MIN_MEMBER,
        .force = creation->force,
        .judge_label = refuse_if_served,
        .context = creation,
    };
    if (intake_open(&intake, error) < 0)
        return;
    uint64_t smallest = UINT64_MAX;
    for (uint32_t member = 0; member < intake.count; member++)
        smallest = min_u64(smallest, intake.opened[member]->disk->size_bytes / BLOCK_BYTES * BLOCK_BYTES);
    struct label *const label = new_label(creation, smallest, error);
    for (uint32_t member = 0; label && member < intake.count; member++)
        label->tenants[member].file_number = intake.opened[member]->disk->file_number;
    if (label) {
        use_larger_disks(creation, &intake, label);
        struct labelling labelling = {.intake = &intake, .label = label, .error = error};
        label_image_build(&labelling.image, label);
        fiber_each(intake.count, CREATE_CREW, label_member, &labelling);
        label_image_free(&labelling.image);
        SCOPED uint8_t(*uuids)[UUID_BYTES] = xcalloc(intake.count, UUID_BYTES);
        for (uint32_t member = 0; member < intake.count; member++)
            memcpy(uuids[member], label->tenants[member].uuid, UUID_BYTES);
        if (!error->errnum)
            labels_read_back(intake.opened, uuids, intake.count, error);
        creation->size = label->size;
        creation->member_bytes = smallest;
    }
    label_free(label);
    intake_end(&intake, error->errnum != 0);
}

void array_create(struct array_creation *creation, struct array_call *call)
{
    offline_run(creation->runtime, creation->source, creation->disk_timeout, create, creation, call);
}
