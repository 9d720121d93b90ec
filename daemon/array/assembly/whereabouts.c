#include "daemon/array/assembly/whereabouts.h"

#include "daemon/array/assembly/search.h"
#include "daemon/array/format/lineage.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/parts.h"

#include <errno.h>
#include <stdlib.h>

struct whereabouts {
    enum array_standing standing;
    char *from, *to;           /* the folder's old and new names, or NULL */
    bool refused[MAX_TENANTS]; /* the path after the move leads to the original's disk too */
    bool applied;
};

/* What one disk is to the one that the label remembers. */
enum likeness { STAYED, MOVED, PERHAPS_COPIED, COPIED };

struct sighting {
    struct candidate *candidate;
    const struct tenant_record *record;
    enum likeness likeness;
};

struct inquiry {
    struct array *array;
    struct sighting *sightings;
    size_t count;
};

void whereabouts_init(struct array *array)
{
    array->whereabouts = state_new(array, sizeof *array->whereabouts);
}

static void set_move(struct whereabouts *whereabouts, const char *from, int from_length, const char *to,
                     int to_length)
{
    free(whereabouts->from);
    free(whereabouts->to);
    whereabouts->from = from ? xasprintf("%.*s", from_length, from) : NULL;
    whereabouts->to = from ? xasprintf("%.*s", to_length, to) : NULL;
}

void whereabouts_end(struct array *array)
{
    set_move(array->whereabouts, NULL, 0, NULL, 0);
}

enum array_standing whereabouts_standing(const struct array *array)
{
    return array->whereabouts->standing;
}

char *whereabouts_translate(const struct array *array, const char *path)
{
    const struct whereabouts *const whereabouts = array->whereabouts;
    const size_t length = whereabouts->from ? strlen(whereabouts->from) : 0;
    if (!whereabouts->from || strncmp(path, whereabouts->from, length) != 0 || path[length] != '/')
        return NULL;
    return xasprintf("%s%s", whereabouts->to, path + length);
}

void whereabouts_guess_move(struct array *array, const char *remembered, const char *listed)
{
    const char *const old_name = remembered ? strrchr(remembered, '/') : NULL;
    const char *const new_name = old_name ? strrchr(listed, '/') : NULL;
    if (new_name)
        set_move(array->whereabouts, remembered, (int)(old_name - remembered), listed,
                 (int)(new_name - listed));
    else
        set_move(array->whereabouts, NULL, 0, NULL, 0);
}

/* The folders are what is left of the two paths without the components that they end in alike. */
static void move_between(struct whereabouts *whereabouts, const char *from, const char *to)
{
    set_move(whereabouts, NULL, 0, NULL, 0);
    for (int i = (int)strlen(from), j = (int)strlen(to); i-- && j-- && from[i] == to[j];)
        if (from[i] == '/')
            set_move(whereabouts, from, i, to, j);
}

static bool displaced(const struct sighting *sighting)
{
    return sighting->record->path[0] && strcmp(sighting->candidate->drive->path, sighting->record->path) != 0;
}

static bool is_another_file(const struct sighting *sighting)
{
    const uint64_t number = sighting->candidate->drive->disk->file_number;
    return sighting->record->file_number && number != sighting->record->file_number;
}

/* The candidates that the label lists, of these origins and those before. */
static struct inquiry gather(struct array *array, const struct label *label, enum origin last)
{
    struct inquiry inquiry = {.array = array};
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        const struct tenant_record *const record =
            label_find_tenant(label, candidate->survey.header.tenant_uuid);
        if (!record || candidate->origin > last)
            continue;
        inquiry.sightings = xrealloc(inquiry.sightings, inquiry.count + 1, sizeof *inquiry.sightings);
        inquiry.sightings[inquiry.count++] = (struct sighting){candidate, record, STAYED};
    }
    return inquiry;
}

static bool move_explains_most(const struct inquiry *inquiry)
{
    size_t explained = 0;
    for (const struct sighting *at = inquiry->sightings; at < inquiry->sightings + inquiry->count; at++) {
        SCOPED char *path = whereabouts_translate(inquiry->array, at->record->path);
        explained += path && strcmp(path, at->candidate->drive->path) == 0;
    }
    return 2 * explained >= inquiry->count;
}

bool whereabouts_infer_move(struct array *array, const struct label *label)
{
    const struct inquiry inquiry = gather(array, label, ORIGIN_MOVED);
    SCOPED struct sighting *sightings = inquiry.sightings;
    for (const struct sighting *at = sightings; at < sightings + inquiry.count; at++) {
        /* A folder may also have been replaced by a copy of the same name. */
        if (displaced(at))
            move_between(array->whereabouts, at->record->path, at->candidate->drive->path);
        else if (is_another_file(at))
            whereabouts_guess_move(array, at->record->path, at->record->path);
        else
            continue;
        if (move_explains_most(&inquiry))
            return true;
    }
    whereabouts_guess_move(array, NULL, NULL);
    return inquiry.count > 0;
}

static bool is_listed(const struct array *array, const char *path)
{
    struct path_list listed = array->options.disks(array->options.context);
    bool found = false;
    for (size_t i = 0; i < listed.count && !found; i++)
        found = strcmp(listed.paths[i], path) == 0;
    path_list_free(&listed);
    return found;
}

static enum likeness look_in_old_place(struct array *array, const struct sighting *sighting)
{
    const char *const path = sighting->record->path;
    const enum likeness if_vacant = is_another_file(sighting) ? PERHAPS_COPIED : MOVED;
    /* Devices swap their names. What is listed is ours to judge, even if it cannot be read just now. */
    if (is_listed(array, path))
        return if_vacant;
    struct disk_opening opening = {.path = path, .access = DISK_INSPECT};
    struct drive *const drive = drive_open(&array->drives, &opening);
    if (!drive)
        return opening.error.errnum == ENOENT && !disk_path_is_uri(path) ? if_vacant : PERHAPS_COPIED;
    enum likeness likeness = STAYED;
    if (strcmp(drive->identity, sighting->candidate->drive->identity) != 0) {
        struct label_survey survey;
        label_survey(drive, &survey);
        const bool twin =
            survey.identified && memcmp(survey.header.tenant_uuid, sighting->record->uuid, UUID_BYTES) == 0;
        likeness = twin ? COPIED : survey.unreadable ? PERHAPS_COPIED : if_vacant;
    }
    drive_close(drive);
    return likeness;
}

static void liken(void *context, size_t index)
{
    const struct inquiry *const inquiry = context;
    struct sighting *const sighting = &inquiry->sightings[index];
    if (displaced(sighting))
        sighting->likeness = look_in_old_place(inquiry->array, sighting);
    else
        sighting->likeness = is_another_file(sighting) ? PERHAPS_COPIED : STAYED;
}

/* One disk may have been copied to save it. It takes half of them to make a copy of the array. */
static enum array_standing find_standing(struct inquiry *inquiry, const struct sighting **example)
{
    size_t changed = 0, copied = 0, doubtful = 0;
    for (const struct sighting *at = inquiry->sightings; at < inquiry->sightings + inquiry->count; at++)
        changed += displaced(at) || is_another_file(at);
    if (changed == 0 || 2 * changed < inquiry->count)
        return STANDING_ORIGINAL;
    fiber_each(inquiry->count, TENANT_CREW, liken, inquiry);
    for (const struct sighting *at = inquiry->sightings; at < inquiry->sightings + inquiry->count; at++) {
        copied += at->likeness == COPIED;
        doubtful += at->likeness >= PERHAPS_COPIED;
        *example = at->likeness == COPIED ? at : *example;
    }
    if (2 * copied >= inquiry->count)
        return STANDING_COPY;
    return 2 * doubtful > inquiry->count ? STANDING_UNCERTAIN : STANDING_ORIGINAL;
}

static int refuse_shared(const char *path, const struct sighting *example, struct error *error)
{
    return fail(
        error, EEXIST,
        "take it off `disks`, or list a copy of it; only if the original is no longer wanted, remove its "
        "disks",
        "%s belongs to the array that this one was copied from: %s is a copy of %s, which still exists", path,
        example->candidate->drive->path, example->record->path);
}

/* A listed disk would be taken in whenever it appeared. */
static int check_listed(const struct inquiry *inquiry, const struct label *label,
                        const struct sighting *example, struct error *error)
{
    for (const struct sighting *at = inquiry->sightings; at < inquiry->sightings + inquiry->count; at++)
        if (at->likeness == STAYED && at->candidate->origin == ORIGIN_LISTED)
            return refuse_shared(at->candidate->drive->path, example, error);
    const struct array_options *const options = &inquiry->array->options;
    struct path_list listed = options->disks(options->context);
    int result = 0;
    for (uint32_t id = 0; id < label->tenant_count && result == 0; id++) {
        bool found = !label->tenants[id].used;
        for (size_t i = 0; i < inquiry->count; i++)
            found |= inquiry->sightings[i].record == &label->tenants[id];
        for (size_t i = 0; i < listed.count && !found && result == 0; i++)
            if (strcmp(listed.paths[i], label->tenants[id].path) == 0)
                result = refuse_shared(listed.paths[i], example, error);
    }
    path_list_free(&listed);
    return result;
}

/* A copy may share its list of hot spares with the original for ever. */
bool whereabouts_admit(const struct array *array, const struct label *label,
                       const struct tenant_record *record, const char *path)
{
    const bool copy = array->whereabouts->standing != STANDING_ORIGINAL || lineage_began_as_copy(label);
    return !record->left_behind && (!copy || strcmp(path, record->path) == 0);
}

/* Waits. Judges a disk that is not listed. */
static bool may_keep(struct array *array, const struct label *label, const struct sighting *sighting)
{
    const struct tenant_record *const record = sighting->record;
    const char *const path = sighting->candidate->drive->path;
    const bool original = array->whereabouts->standing == STANDING_ORIGINAL;
    if (!record || record->left_behind)
        return !record && original;
    SCOPED char *moved = whereabouts_translate(array, record->path);
    if (!moved || strcmp(moved, path) != 0)
        return original && whereabouts_admit(array, label, record, path);
    return original ||
           (displaced(sighting) ? look_in_old_place(array, sighting) != STAYED : is_another_file(sighting));
}

static void close_left_behind(struct array *array, const struct label *label)
{
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        const struct tenant_record *const record =
            label_find_tenant(label, candidate->survey.header.tenant_uuid);
        if (candidate->origin <= ORIGIN_MOVED ||
            may_keep(array, label, &(struct sighting){candidate, record, STAYED}))
            continue;
        candidate_free(candidate);
    }
}

int whereabouts_judge(struct array *array, const struct label *label, struct error *error)
{
    struct whereabouts *const whereabouts = array->whereabouts;
    struct inquiry inquiry = gather(array, label, ORIGIN_MOVED);
    if (inquiry.count == 0)
        inquiry = gather(array, label, ORIGIN_HOT_SPARE);
    SCOPED struct sighting *sightings = inquiry.sightings;
    const struct sighting *example = NULL;
    whereabouts->standing = find_standing(&inquiry, &example);
    if (whereabouts->standing == STANDING_COPY && check_listed(&inquiry, label, example, error) < 0)
        return -error->errnum;
    memset(whereabouts->refused, 0, sizeof whereabouts->refused);
    for (const struct sighting *at = sightings; at < sightings + inquiry.count; at++) {
        if (whereabouts->standing != STANDING_ORIGINAL && at->likeness == STAYED &&
            at->candidate->origin == ORIGIN_MOVED) {
            whereabouts->refused[at->record - label->tenants] = true;
            candidate_free(at->candidate);
        }
    }
    close_left_behind(array, label);
    return 0;
}

void whereabouts_apply(struct array *array)
{
    struct whereabouts *const whereabouts = array->whereabouts;
    for (uint32_t id = 0; id < tenant_count(array) && !whereabouts->applied; id++) {
        struct tenant *const tenant = tenant_at(array, id);
        struct tenant_record *const record = &tenant->record;
        if (!record->used || tenant->drive)
            continue;
        SCOPED char *moved = record->left_behind || whereabouts->refused[id]
                                 ? NULL
                                 : whereabouts_translate(array, record->path);
        if (moved) {
            free(record->path);
            record->path = xstrdup(moved);
        } else {
            record->left_behind |= whereabouts->standing != STANDING_ORIGINAL;
        }
        if (!record->left_behind)
            continue;
        tenant_give_reason(tenant, "its disk was not copied with the others");
        report_disk(
            array, record->path, "foreign-disk",
            "is left to the array that this one seems to be a copy of; if there is no such array, add "
            "it to `disks`");
    }
    whereabouts->applied = true;
}
