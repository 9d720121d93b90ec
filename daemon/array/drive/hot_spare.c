#include "daemon/array/drive/hot_spare.h"

#include "daemon/array/drive/intake.h"

#include <errno.h>

/* A disk that was replaced while it worked has been given a label that no longer lists it. */
int hot_spare_judge_former_member(struct drive *drive, const struct label_survey *survey, struct error *error)
{
    struct label *const label = label_load(drive, survey, NULL);
    const bool listed = !label || label_find_tenant(label, survey->header.tenant_uuid);
    label_free(label);
    if (!listed)
        return 1;
    return fail(error, EEXIST, "", "%s dropped out when it was a member, and has not been wiped since",
                drive->path);
}

static int judge_label(void *context, struct drive *drive, const struct label_survey *survey,
                       struct error *error)
{
    const struct hot_spare_needs *const needs = context;
    const bool ours =
        survey->identified && memcmp(survey->header.array_uuid, needs->array_uuid, UUID_BYTES) == 0;
    return ours ? hot_spare_judge_former_member(drive, survey, error) : 0;
}

int hot_spare_vet(struct drive_set *drives, const char *path, const struct hot_spare_needs *needs,
                  bool thorough, struct error *error)
{
    struct hot_spare_needs context = *needs;
    const struct intake intake = {.drives = drives,
                                  .paths = &path,
                                  .count = 1,
                                  .needed_bytes = needs->bytes,
                                  .unattended = true,
                                  .judge_label = judge_label,
                                  .context = &context};
    const int result = thorough ? intake_rehearse(&intake, error) : intake_glance(&intake, error);
    if (result == -EEXIST || result == -EBUSY)
        error_remedy(error,
                     "a hot spare must be blank and unused: list another disk, or clear this one once you "
                     "are sure that nothing needs it");
    return result;
}
