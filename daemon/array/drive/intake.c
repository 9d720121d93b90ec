#include "daemon/array/drive/intake.h"

#include "daemon/array/drive/naming.h"

#include <errno.h>
#include <stdlib.h>

enum { OPEN_CREW = 32 };

struct opening {
    struct intake *intake;
    bool making;
    size_t failed_index; /* the error reported is that of the first bad disk in the list */
    struct error *error;
};

static int check_distinct(const struct intake *intake, struct error *error)
{
    SCOPED char(*identities)[DISK_IDENTITY_BYTES] = xcalloc(intake->count, DISK_IDENTITY_BYTES);
    for (uint32_t i = 0; i < intake->count; i++) {
        disk_identify(intake->drives, intake->paths[i], identities[i]);
        if (drive_set_lingers(intake->drives, identities[i]))
            return fail(error, EBUSY, "wait until it answers, or use another disk",
                        "%s has not finished its earlier I/O", intake->paths[i]);
        for (uint32_t j = 0; j < i; j++)
            if (strcmp(identities[i], identities[j]) == 0)
                return fail(error, EINVAL, "list each disk once", "%s is listed twice, also as %s",
                            intake->paths[i], intake->paths[j]);
    }
    return 0;
}

static int check_size(const struct intake *intake, const char *path, uint64_t bytes, struct error *error)
{
    if (bytes >= intake->needed_bytes)
        return 0;
    return fail(error, ENOSPC, "use a larger disk", "%s is too small: %ju bytes are needed, and it has %ju",
                path, (uintmax_t)intake->needed_bytes, (uintmax_t)bytes);
}

static int refuse_label(const struct disk_opening *opening, const struct label_survey *survey,
                        struct error *error)
{
    const char *const name = survey->identified ? survey->header.name : "?";
    if (opening->contents[0])
        return fail(error, EEXIST,
                    "if that array is wanted, `kirkman check` on it says how to bring the disk back; --force "
                    "would destroy both",
                    "%s has a Kirkman label, of the array \"%s\", under %s", opening->path, name,
                    opening->contents);
    return fail(error, EEXIST,
                "see `kirkman examine`; only if that array may be destroyed, use `kirkman wipe`, or --force",
                "%s has a Kirkman label, of the array \"%s\"", opening->path, name);
}

static int check_contents(const struct intake *intake, struct drive *drive,
                          const struct disk_opening *opening, struct error *error)
{
    struct label_survey survey;
    label_survey(drive, &survey);
    if (survey.unreadable)
        return fail(error, EIO, "check the disk, or use another", "%s cannot be read", drive->path);
    const int verdict = intake->judge_label ? intake->judge_label(intake->context, drive, &survey, error) : 0;
    if (verdict < 0 || intake->force)
        return verdict < 0 ? verdict : 0;
    if (verdict == 0 && (survey.identified || survey.trace))
        return refuse_label(opening, &survey, error);
    if (opening->contents[0])
        return fail(error, EEXIST, "check the path; only if that may be destroyed, use --force",
                    "%s holds %s", drive->path, opening->contents);
    const bool begins_with_label = survey.trace & 1;
    if (!begins_with_label &&
        (opening->start == START_DATA || (opening->start == START_NOISE && intake->unattended)))
        return fail(error, EEXIST, "check the path; only if that may be destroyed, use --force",
                    "%s holds data of an unknown kind", drive->path);
    return 0;
}

static int check_disk(const struct intake *intake, struct drive *drive, const struct disk_opening *opening,
                      struct error *error)
{
    const int result = check_size(intake, drive->path, drive->disk->size_bytes, error);
    return result ? result : check_contents(intake, drive, opening, error);
}

static int open_disk(struct intake *intake, size_t index, bool making, struct error *error)
{
    const char *const path = intake->paths[index];
    struct disk_opening opening = {.path = path,
                                   .access = DISK_READ_WRITE,
                                   .probe = true,
                                   .create_bytes = making ? intake->file_bytes : 0};
    struct drive *const drive = intake->opened[index] = drive_open(intake->drives, &opening);
    if (!drive && !making && opening.error.errnum == ENOENT && intake->file_bytes)
        return check_size(intake, path, intake->file_bytes, error);
    if (!drive) {
        *error = opening.error;
        return -error->errnum;
    }
    intake->made[index] = making;
    return check_disk(intake, drive, &opening, error);
}

static void open_next(void *context, size_t index)
{
    struct opening *const opening = context;
    struct error error;
    if (opening->intake->opened[index] || opening->failed_index < index)
        return;
    if (open_disk(opening->intake, index, opening->making, &error) < 0 && index < opening->failed_index) {
        opening->failed_index = index;
        *opening->error = error;
    }
}

int intake_open(struct intake *intake, struct error *error)
{
    intake->opened = xcalloc(intake->count, sizeof(struct drive *));
    intake->made = xcalloc(intake->count, sizeof *intake->made);
    int result = check_distinct(intake, error);
    for (int making = 0; result == 0 && making < 2; making++) {
        struct opening opening = {intake, making, SIZE_MAX, error};
        fiber_each(intake->count, OPEN_CREW, open_next, &opening);
        result = opening.failed_index == SIZE_MAX ? 0 : -error->errnum;
    }
    if (result < 0)
        intake_end(intake, true);
    return result;
}

static int try_disk(const struct intake *intake, struct disk_opening *opening, struct error *error)
{
    struct drive *const drive = drive_open(intake->drives, opening);
    if (!drive) {
        *error = opening->error;
        return -error->errnum;
    }
    const int result = opening->probe ? check_disk(intake, drive, opening, error)
                                      : check_size(intake, drive->path, drive->disk->size_bytes, error);
    drive_close(drive);
    return result;
}

int intake_glance(const struct intake *intake, struct error *error)
{
    struct disk_opening opening = {.path = intake->paths[0], .access = DISK_INSPECT};
    const int result = check_distinct(intake, error);
    return result ? result : try_disk(intake, &opening, error);
}

/* Reading may take as long as a spin-up, so the claim is tried apart from it. */
int intake_rehearse(const struct intake *intake, struct error *error)
{
    const char *const path = intake->paths[0];
    const bool remote = disk_path_is_uri(path);
    struct disk_opening reading = {
        .path = path, .access = remote ? DISK_READ_WRITE : DISK_INSPECT, .probe = true};
    struct disk_opening claiming = {.path = path, .access = DISK_READ_WRITE};
    int result = check_distinct(intake, error);
    if (result == 0)
        result = try_disk(intake, &reading, error);
    return result || remote ? result : try_disk(intake, &claiming, error);
}

void intake_end(struct intake *intake, bool undo)
{
    for (uint32_t i = 0; intake->opened && i < intake->count; i++) {
        if (!intake->opened[i])
            continue;
        drive_close(intake->opened[i]);
        if (undo && intake->made[i])
            disk_unmake(intake->drives, intake->paths[i]);
    }
    free(intake->opened);
    free(intake->made);
    intake->opened = NULL;
    intake->made = NULL;
}
