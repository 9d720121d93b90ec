#include "daemon/host/survey.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_AT_ONCE = 64 }; /* bounds the memory for labels */

/* Paths are looked up one after another, and one that takes longer is only read twice if it is listed twice.
 */
#define LOOKUP_PATIENCE (500 * MILLISECOND)

const struct label_report *sighting_label(const struct sighting *sighting)
{
    return sighting->done && !sighting->call.error.errnum ? &sighting->access.report : NULL;
}

bool sighting_carries(const struct sighting *sighting, const struct label_member_report *member)
{
    const struct label_report *const label = sighting_label(sighting);
    return label && memcmp(label->member_uuid, member->uuid, UUID_BYTES) == 0;
}

static void start_more(struct survey *survey)
{
    while (survey->started < survey->count && survey->started - survey->finished < MOST_AT_ONCE) {
        struct sighting *const next = survey->sightings[survey->started++];
        array_examine(&next->access, &next->call);
    }
}

/* Each array's votes and details rest with one sighting: that of its newest label. */
static void count_vote(struct survey *survey, struct sighting *sighting)
{
    struct label_report *const label = &sighting->access.report;
    sighting->votes = !survey->config->name || strcmp(label->name, survey->config->name) == 0;
    for (size_t i = 0; sighting->votes && i < survey->count; i++) {
        struct sighting *const other = survey->sightings[i];
        if (other == sighting || !other->votes ||
            memcmp(other->access.report.array_uuid, label->array_uuid, UUID_BYTES) != 0)
            continue;
        const bool newer = label->generation > other->access.report.generation;
        struct sighting *const winner = newer ? sighting : other, *const loser = newer ? other : sighting;
        winner->votes += loser->votes;
        loser->votes = 0;
        label_report_free(&loser->access.report);
        return;
    }
    if (!sighting->votes)
        label_report_free(label);
}

static void examined(struct array_call *call)
{
    struct sighting *const sighting = CONTAINER_OF(call, struct sighting, call);
    struct survey *const survey = sighting->survey;
    sighting->done = true;
    survey->finished++;
    if (sighting_label(sighting))
        count_vote(survey, sighting);
    start_more(survey);
    loop_stop(survey->machine->loop);
}

static const struct sighting *find_named(const struct survey *survey, const char *path,
                                         char identity[DISK_IDENTITY_BYTES])
{
    for (size_t i = 0; i < survey->count; i++) {
        if (strcmp(survey->sightings[i]->path, path) == 0)
            return survey->sightings[i];
    }
    machine_identify(survey->machine, path, LOOKUP_PATIENCE, identity);
    for (size_t i = 0; i < survey->count; i++) {
        if (strcmp(survey->sightings[i]->identity, identity) == 0)
            return survey->sightings[i];
    }
    return NULL;
}

const struct sighting *survey_find(const struct survey *survey, const char *path)
{
    char identity[DISK_IDENTITY_BYTES];
    return find_named(survey, path, identity);
}

void survey_add(struct survey *survey, const char *path)
{
    char identity[DISK_IDENTITY_BYTES];
    if (find_named(survey, path, identity))
        return;
    struct disk_source *const source = survey->machine->source;
    struct sighting *const sighting = xcalloc(1, sizeof *sighting);
    *sighting = (struct sighting){.survey = survey, .path = xstrdup(path), .call.done = examined};
    memcpy(sighting->identity, identity, sizeof identity);
    sighting->access = (struct label_access){.runtime = survey->machine->runtime,
                                             .source = source,
                                             .path = sighting->path,
                                             .disk_timeout = survey->config->tunables.disk_timeout,
                                             .probe = survey->probe};
    survey->sightings = xrealloc(survey->sightings, survey->count + 1, sizeof *survey->sightings);
    survey->sightings[survey->count++] = sighting;
    start_more(survey);
}

void survey_add_configured(struct survey *survey)
{
    const struct path_list *const lists[] = {&survey->config->disks, &survey->config->spares};
    for (size_t list = 0; list < COUNT_OF(lists); list++) {
        SCOPED_PATHS struct path_list paths = config_expand(survey->config, lists[list]);
        for (size_t i = 0; i < paths.count; i++)
            survey_add(survey, paths.paths[i]);
    }
}

void survey_finish(struct survey *survey)
{
    while (survey->finished < survey->count)
        loop_run(survey->machine->loop);
}

void survey_add_members(struct survey *survey)
{
    /* Adding runs the loop, and a newer label may then displace this one. */
    const struct label_report *const newest = sighting_label(survey_leader(survey));
    SCOPED_PATHS struct path_list paths = {0};
    for (uint32_t i = 0; i < newest->member_count; i++)
        path_list_add(&paths, newest->members[i].path);
    for (size_t i = 0; i < paths.count; i++)
        survey_add(survey, paths.paths[i]);
    survey_finish(survey);
}

const struct sighting *survey_leader(const struct survey *survey)
{
    const struct sighting *leader = NULL;
    for (size_t i = 0; i < survey->count; i++) {
        if (survey->sightings[i]->votes > (leader ? leader->votes : 0))
            leader = survey->sightings[i];
    }
    return leader;
}

bool survey_decided(const struct survey *survey)
{
    const struct sighting *const leader = survey_leader(survey);
    return survey->finished == survey->count || (leader && 2 * leader->votes > survey->count);
}

int survey_explain(const struct survey *survey, struct error *error)
{
    const struct config *const config = survey->config;
    const struct sighting *telling = NULL; /* a disk that is there but unreadable says most */
    for (size_t i = 0; i < survey->count; i++) {
        const struct sighting *const sighting = survey->sightings[i];
        const int errnum = sighting->call.error.errnum;
        if (sighting_label(sighting)) {
            fail(error, EINVAL, "use the name in the labels, or list the right disks",
                 "\"%s\" contradicts the labels: no disk has that name, and %s belongs to \"%s\"",
                 config->name, sighting->path, sighting->access.report.name);
            return config_blame(config, "array.name", error);
        }
        if (!telling && errnum != ENOENT && errnum != ENODATA)
            telling = sighting;
    }
    if (telling) {
        fail(error, EIO, telling->call.error.remedy, "no member of %s can be read: %s", config->name,
             telling->call.error.cause);
        return -EIO;
    }
    fail(error, ENODATA, "", "no member of %s was found: %s", config->name,
         survey->count ? survey->sightings[0]->call.error.cause : "nothing matches the disks in the config");
    error_remedy(
        error, "check that the disks are connected and mounted; only for a new array, run: kirkman create %s",
        config->path);
    return -ENODATA;
}

void survey_clear(struct survey *survey)
{
    const size_t added = survey->count;
    survey->count = survey->started;
    while (survey->finished < survey->started)
        loop_run(survey->machine->loop);
    for (size_t i = 0; i < added; i++) {
        label_report_free(&survey->sightings[i]->access.report);
        free(survey->sightings[i]->path);
        free(survey->sightings[i]);
    }
    free(survey->sightings);
    *survey = (struct survey){.machine = survey->machine, .config = survey->config, .probe = survey->probe};
}
