/* Looking at one disk, and clearing its labels. */
#include "daemon/array/drive/hot_spare.h"
#include "daemon/array/drive/offline.h"
#include "daemon/array/drive/owner_record.h"
#include "daemon/array/format/zoning.h"

#include <errno.h>
#include <stdlib.h>

void label_report_free(struct label_report *report)
{
    if (!report->layout)
        return;
    for (uint32_t member = 0; report->members && member < report->member_count; member++)
        free(report->members[member].path);
    free(report->members);
    label_free(report->label);
    report->label = NULL;
    report->history = NULL;
    report->members = NULL;
    report->layout = NULL;
}

bool label_report_survives(const struct label_report *report, const struct losses *losses)
{
    return zones_survive(report->label, losses);
}

uint32_t label_report_tolerates(const struct label_report *report, const struct losses *losses,
                                struct bitset *fatal_next)
{
    return zones_tolerate(report->label, losses, fatal_next);
}

static struct drive *open_labelled(struct drive_set *drives, struct disk_opening *opening,
                                   struct label_survey *survey, struct error *error)
{
    const char *const path = opening->path;
    struct drive *const drive = drive_open(drives, opening);
    if (!drive) {
        *error = opening->error;
        return NULL;
    }
    label_survey(drive, survey);
    if (survey->trace)
        return drive;
    if (survey->unreadable)
        fail(error, EIO, "check the disk", "%s cannot be read", path);
    else
        fail(error, ENODATA, "check the path", "%s has no Kirkman label", path);
    drive_close(drive);
    return NULL;
}

static void fill_report(struct label_report *report, struct label *label, const struct label_survey *survey)
{
    const struct tenant_record *const own = label_find_tenant(label, survey->header.tenant_uuid);
    *report = (struct label_report){
        .format_version = survey->header.version,
        .features = header_features(&survey->header),
        .member = own ? own->member : -1,
        .in_sync = own && own->sync == SYNC_CURRENT,
        .clean = label->clean,
        .valid_copies = survey->sound_copies,
        .generation = label->generation,
        .created = label->created,
        .updated = label->updated,
        .size = label->size,
        .member_bytes = label->geometry.member_bytes,
        .needed_bytes = own ? member_needs_bytes(label, own->member) : least_member_bytes(label),
        .lost_blocks = label_lost_blocks(label),
        .chunk_bytes = label->geometry.chunk_bytes,
        .label = label,
        .history = &label->history,
        .reshaped = label->map.reshapes != 0,
        .member_count = label->members,
        .zone_count = label->zone_count,
        .members = xcalloc(label->members, sizeof *report->members),
    };
    report->spared.spared_count = label->spare_count;
    for (uint32_t spare = 0; spare < report->spared.spared_count; spare++)
        report->spared.spared[spare] =
            label->spares[spare].filled_at ? label->spares[spare].member : NO_MEMBER;
    report->layout = zones_describe(label, &(struct losses){0}, report->zones);
    memcpy(report->array_uuid, label->uuid, UUID_BYTES);
    memcpy(report->member_uuid, survey->header.tenant_uuid, UUID_BYTES);
    memcpy(report->name, label->name, sizeof report->name);
    memcpy(report->owner, label->owner, sizeof report->owner);
    for (const struct tenant_record *record = label->tenants; record < label->tenants + label->tenant_count;
         record++) {
        if (record->used && record->successor)
            memcpy(report->members[record->member].successor_uuid, record->uuid, UUID_BYTES);
        if (!record->used || record->successor)
            continue;
        struct label_member_report *const member = &report->members[record->member];
        member->path = xstrdup(record->path);
        member->in_sync = record->sync == SYNC_CURRENT;
        memcpy(member->uuid, record->uuid, UUID_BYTES);
    }
}

static void examine(struct drive_set *drives, void *context, struct error *error)
{
    struct label_access *const access = context;
    struct label_survey survey;
    access->report = (struct label_report){0};
    struct disk_opening opening = {.path = access->path, .access = DISK_INSPECT, .probe = access->probe};
    struct drive *drive = open_labelled(drives, &opening, &survey, error);
    if (drive && !survey.first_sound && !opening.probe) {
        drive_close(drive);
        opening.probe = true;
        drive = open_labelled(drives, &opening, &survey, error);
    }
    access->start = opening.start;
    if (!drive)
        return;
    *error = survey.unsupported;
    struct label *const label = error->errnum ? NULL : label_load(drive, &survey, error);
    if (label)
        fill_report(&access->report, label, &survey);
    else
        fail(error, error->errnum, error->remedy, "%s: %s", access->path, error->cause);
    access->report.disk_bytes = drive->disk->size_bytes;
    access->report.is_file = drive->disk->file_number != 0;
    if (!survey.first_sound)
        memcpy(access->report.buried_under, opening.contents, sizeof opening.contents);
    drive_close(drive);
}

void array_examine(struct label_access *access, struct array_call *call)
{
    offline_run(access->runtime, access->source, access->disk_timeout, examine, access, call);
}

static void wipe(struct drive_set *drives, void *context, struct error *error)
{
    const struct label_access *const access = context;
    struct label_survey survey;
    struct disk_opening opening = {.path = access->path, .access = DISK_READ_WRITE};
    struct drive *const drive = open_labelled(drives, &opening, &survey, error);
    if (drive && owner_refuse_live(drive, &survey, error) == 0 && label_clear(drive, &survey) < 0)
        fail(error, EIO, "check the disk", "%s could not be written", access->path);
    drive_close(drive);
}

void array_wipe(struct label_access *access, struct array_call *call)
{
    offline_run(access->runtime, access->source, access->disk_timeout, wipe, access, call);
}

static void try_hot_spare(struct drive_set *drives, void *context, struct error *error)
{
    const struct hot_spare_trial *const trial = context;
    hot_spare_vet(drives, trial->path, &trial->needs, true, error);
}

void array_try_hot_spare(struct hot_spare_trial *trial, struct array_call *call)
{
    offline_run(trial->runtime, trial->source, trial->disk_timeout, try_hot_spare, trial, call);
}
