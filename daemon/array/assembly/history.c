#include "daemon/array/assembly/history.h"

#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/whereabouts.h"
#include "daemon/array/format/lineage.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

#include <errno.h>
#include <stdio.h>

struct kinship {
    bool other, forked;
    bool ahead; /* ours has not gone on, so theirs is simply later */
    char owner[OWNER_NAME_BYTES];
};

static struct kinship compare(struct array *array, struct drive *drive, const struct label_survey *survey)
{
    struct kinship kinship = {0};
    const struct label_image *const durable = durable_label(array);
    if (survey->header.body_checksum == durable->header.body_checksum ||
        memcmp(survey->header.array_uuid, durable->header.array_uuid, UUID_BYTES) != 0)
        return kinship;
    struct label *const theirs = label_load(drive, survey, NULL);
    struct label *const ours = theirs && theirs->token != stage_token(&array->stage)
                                   ? label_decode(&durable->header, durable->body, NULL)
                                   : NULL;
    const uint8_t *const uuid = survey->header.tenant_uuid;
    if (ours && lineage_went_on(theirs, uuid, ours, array_forced(array))) {
        kinship.other = true;
        kinship.forked = lineage_forked(theirs, ours);
        kinship.ahead = theirs->generation > ours->generation && !lineage_went_on(ours, uuid, theirs, false);
        snprintf(kinship.owner, sizeof kinship.owner, "%s", theirs->owner);
    }
    label_free(ours);
    label_free(theirs);
    return kinship;
}

bool history_is_apart(struct array *array, struct drive *drive, const struct label_survey *survey)
{
    const struct kinship kinship = compare(array, drive, survey);
    return kinship.other && !kinship.ahead;
}

bool history_includes(struct array *array, struct drive *drive, const struct label_survey *survey)
{
    const struct tenant *const tenant = tenant_find(array, survey->header.tenant_uuid);
    return (!tenant || whereabouts_admit(array, array->label, &tenant->record, drive->path)) &&
           !compare(array, drive, survey).other;
}

/* While this holds nobody can have taken over, so a later label can only be a copy's. */
static bool holds_majority(struct array *array)
{
    return array_opened(array) && !array_forced(array) && array_has_quorum(array) && owner_is_sure(array);
}

/* A start goes by the newest label, which may itself be the stranger's. So a refusal names both sides. */
static const char *source_of_label(const struct array *array)
{
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        const struct tenant *const tenant = tenant_find(array, candidate->survey.header.tenant_uuid);
        if (tenant && candidate->survey.header.body_checksum == durable_label(array)->header.body_checksum)
            return candidate->drive ? candidate->drive->path : tenant->record.path;
    }
    return "the latest label";
}

bool history_refuses(struct array *array, struct drive *drive, const struct label_survey *survey,
                     struct error *refusal)
{
    const struct kinship kinship = compare(array, drive, survey);
    if (!kinship.other)
        return false;
    if (kinship.ahead && !holds_majority(array) && (!kinship.forked || array_forced(array))) {
        owner_lost(array, kinship.owner);
        fail(refusal, EBUSY, "start it again", "%s has a later label, written by %s", drive->path,
             kinship.owner);
        return true;
    }
    const char *const what =
        kinship.forked ? "holds writes that the others lack, because one side was started with --force"
                       : "has been run apart from the others, as when an array is copied";
    struct tenant *const tenant = tenant_find(array, survey->header.tenant_uuid);
    if (tenant && (!tenant->drive || tenant->drive == drive))
        tenant_give_reason(tenant, "it %s", what);
    fail(refusal, EEXIST,
         kinship.forked ? "list one side's disks only; copy what you need from the other side before you "
                          "`kirkman wipe` it"
                        : "list the disks of only one copy; `kirkman examine` shows who last used each",
         "%s %s; the other side has %s", drive->path, what, source_of_label(array));
    if (array_opened(array))
        report_disk(array, drive->path, "unusable-disk", what);
    return true;
}

void history_take_over(struct array *array)
{
    struct label *const label = array->label;
    if (label->token != stage_token(&array->stage)) {
        SCOPED uint64_t *last_labels = xcalloc(tenant_count(array), sizeof *last_labels);
        for (uint32_t id = 0; id < tenant_count(array); id++)
            last_labels[id] = tenant_at(array, id)->record.last_label;
        lineage_begin_run(label, durable_generation(array), stage_token(&array->stage), last_labels,
                          tenant_count(array));
    }
    if (whereabouts_standing(array) != STANDING_ORIGINAL)
        lineage_mark(label, ENDED_BY_COPY);
    if (!array_has_quorum(array)) {
        lineage_mark(label, ENDED_BY_FORCE);
        label->fork = durable_generation(array);
    }
}
