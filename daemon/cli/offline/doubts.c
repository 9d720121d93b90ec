#include "daemon/cli/offline/doubts.h"

#include "daemon/control/report.h"
#include "daemon/host/survey.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

/* The other members may be hung, and are only being consulted. */
#define PEER_TIMEOUT (5 * SECOND)

/* One warning stands for any number of disks. */
struct group {
    const struct sighting *first;
    size_t count;
};

static void group_add(struct group *group, const struct sighting *sighting)
{
    if (!group->count++)
        group->first = sighting;
}

static char *group_name(const struct group *group)
{
    return group->count == 1 ? xstrdup(group->first->path)
                             : xasprintf("%s (like %zu more)", group->first->path, group->count - 1);
}

static bool same_folder(const char *a, const char *b)
{
    const size_t length = (size_t)(strrchr(a, '/') - a) + 1;
    return strncmp(a, b, length) == 0 && !strchr(b + length, '/');
}

/* Follows no link, since the member behind it may be hung. */
static bool names_device(const char *path)
{
    char target[PATH_MAX] = "";
    struct stat status;
    if (readlink(path, target, sizeof target - 1) > 0)
        return !disk_path_may_be_made(target);
    return lstat(path, &status) == 0 && S_ISBLK(status.st_mode);
}

static bool beside_a_file(const char *path, const struct path_list *peers)
{
    for (size_t i = 0; i < peers->count; i++)
        if (same_folder(path, peers->paths[i]) && !names_device(peers->paths[i]))
            return true;
    return false;
}

static bool is_missing(const struct sighting *sighting)
{
    return sighting->call.error.errnum == ENOENT;
}

static void doubt_new_files(struct guard *guard, const struct survey *survey, const struct arrival *arrival)
{
    SCOPED_PATHS struct path_list peers = {0};
    const struct json_object *const members = json_get(arrival->status, "disks");
    for (size_t i = 0; i < json_count(members); i++)
        path_list_add(&peers, json_get_text(json_object_array_get_idx(members, i), "path"));
    for (size_t i = 0; !arrival->status && arrival->config->file_bytes && i < survey->count; i++)
        if (!is_missing(survey->sightings[i]))
            path_list_add(&peers, survey->sightings[i]->path);
    struct group strays = {0};
    for (size_t i = 0; peers.count && i < survey->count; i++) {
        const struct sighting *const sighting = survey->sightings[i];
        if (is_missing(sighting) && disk_path_may_be_made(sighting->path) &&
            !beside_a_file(sighting->path, &peers))
            group_add(&strays, sighting);
    }
    if (!strays.count)
        return;
    SCOPED char *name = group_name(&strays);
    guard_doubt(guard, "check the name: a device's begins with /dev/",
                "%s does not exist, and will be made as a file, in a folder where no other member is one",
                name);
}

static void doubt_unknown_data(struct guard *guard, const struct survey *survey)
{
    struct group occupied = {0};
    for (size_t i = 0; i < survey->count; i++) {
        const struct sighting *const sighting = survey->sightings[i];
        if (sighting->call.error.errnum == ENODATA &&
            (sighting->access.start == START_LEFTOVER || sighting->access.start == START_NOISE))
            group_add(&occupied, sighting);
    }
    if (!occupied.count)
        return;
    SCOPED char *name = group_name(&occupied);
    guard_doubt(guard, "check the path: it may be left over from an earlier use, or be encrypted",
                "%s is not blank, and what it holds will be destroyed", name);
}

static void doubt_other_arrays(struct guard *guard, const struct survey *survey, const char *own_uuid)
{
    SCOPED struct group *arrays = xcalloc(survey->count, sizeof *arrays);
    for (size_t i = 0; i < survey->count; i++) {
        const struct label_report *const label = sighting_label(survey->sightings[i]);
        if (!label || label->member < 0 || strcmp(format_uuid(label->array_uuid).text, own_uuid) == 0)
            continue;
        struct group *group = arrays;
        while (group->count &&
               memcmp(sighting_label(group->first)->array_uuid, label->array_uuid, UUID_BYTES) != 0)
            group++;
        group_add(group, survey->sightings[i]);
    }
    for (const struct group *group = arrays; group < arrays + survey->count && group->count; group++) {
        const struct label_report *const label = sighting_label(group->first);
        SCOPED char *name = group_name(group);
        guard_doubt(guard, "an array that does not start is not mended this way: see `kirkman check`",
                    "%s is a member of the array \"%s\", last written %s; what it holds will be destroyed",
                    name, label->name, format_date(label->updated).text);
    }
}

void doubt_arrival(struct guard *guard, struct machine *machine, const struct arrival *arrival)
{
    struct survey survey = {.machine = machine, .config = arrival->config, .probe = !arrival->force};
    for (size_t i = 0; i < arrival->paths->count; i++)
        survey_add(&survey, arrival->paths->paths[i]);
    survey_finish(&survey);
    doubt_new_files(guard, &survey, arrival);
    if (arrival->force)
        doubt_other_arrays(guard, &survey, json_get_text(arrival->status, "uuid"));
    else
        doubt_unknown_data(guard, &survey);
    survey_clear(&survey);
}

/* A label is no reason to connect to the servers that it names. */
static const struct label_report *consult_peers(struct survey *survey, const struct label_report *own)
{
    for (uint32_t i = 0; i < own->member_count; i++)
        if (!disk_path_is_uri(own->members[i].path))
            survey_add(survey, own->members[i].path);
    survey_finish(survey);
    for (size_t i = 0; i < survey->count; i++) {
        const struct label_report *const label = sighting_label(survey->sightings[i]);
        if (survey->sightings[i]->votes && memcmp(label->array_uuid, own->array_uuid, UUID_BYTES) == 0 &&
            label->generation > own->generation)
            return label;
    }
    return own;
}

static bool others_suffice(const struct survey *survey, const struct label_report *newest, uint32_t without)
{
    struct losses losses = {0};
    for (uint32_t member = 0; member < newest->member_count; member++) {
        bool found = false;
        for (size_t i = 0; i < survey->count && !found; i++)
            found = sighting_carries(survey->sightings[i], &newest->members[member]);
        if (!found || !newest->members[member].in_sync || member == without)
            bitset_add(&losses.members, member);
    }
    return label_report_survives(newest, &losses);
}

void doubt_wipe(struct guard *guard, struct machine *machine, const char *path,
                const struct label_report *label)
{
    if (label->member < 0)
        return;
    const uint32_t member = (uint32_t)label->member;
    SCOPED char *name = xstrdup(label->name);
    const struct config config = {.name = name, .tunables.disk_timeout = PEER_TIMEOUT};
    struct survey survey = {.machine = machine, .config = &config};
    const struct label_report *const newest = consult_peers(&survey, label);
    const bool listed = member < newest->member_count &&
                        memcmp(newest->members[member].uuid, label->member_uuid, UUID_BYTES) == 0;
    /* If it is a copy, the places that its label remembers hold the original's disks, which tell nothing. */
    SCOPED char *absolute = cli_absolute(path);
    if (!survey_find(&survey, absolute))
        guard_doubt(guard,
                    "this cannot be undone; `kirkman check` on that array says whether it needs the disk",
                    "%s is disk %u of the array \"%s\" by its own label, and the others cannot be consulted",
                    path, member, name);
    else if (listed && !others_suffice(&survey, newest, member))
        guard_doubt(
            guard, "this cannot be undone; go on only if the whole array may be destroyed",
            "%s is disk %u of the array \"%s\", whose other disks found here are too few to recover it", path,
            member, name);
    else if (listed && newest->members[member].in_sync)
        guard_doubt(guard, "to free the disk and keep the array's redundancy, use `kirkman replace` first",
                    "%s is disk %u of the array \"%s\", and in sync; the array will be degraded", path,
                    member, name);
    survey_clear(&survey);
}
