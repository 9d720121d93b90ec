#include "daemon/array/assembly/discover.h"

#include "daemon/array/assembly/history.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/whereabouts.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

#include <errno.h>

static bool same_array(const struct candidate *a, const struct candidate *b)
{
    return memcmp(a->survey.header.array_uuid, b->survey.header.array_uuid, UUID_BYTES) == 0;
}

/* Two arrays may share a name. Ours is the one with more disks on the list. */
static int choose_array(const struct array *array, const struct candidate **chosen, struct error *error)
{
    size_t most = 0;
    const struct candidate *tied = NULL;
    *chosen = NULL;
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        if (*chosen && same_array(candidate, *chosen))
            continue;
        size_t count = 0;
        list_for_each (other, search_candidates(array), struct candidate, link)
            count += same_array(candidate, other);
        if (count >= most)
            tied = count == most ? candidate : NULL;
        if (count > most) {
            most = count;
            *chosen = candidate;
        }
    }
    if (!*chosen)
        return fail(error, ENOENT,
                    "`kirkman check` says what stands in the way; do not create the array again",
                    "none of the listed disks can be used as a member of \"%s\"", array->options.name);
    if (tied)
        return fail(error, EEXIST, "list the disks of only one of them",
                    "%s and %s belong to two different arrays named \"%s\"", (*chosen)->drive->path,
                    tied->drive->path, array->options.name);
    return 0;
}

static struct candidate *find_newest(const struct array *array, const struct candidate *chosen,
                                     enum origin last)
{
    struct candidate *newest = NULL;
    list_for_each (candidate, search_candidates(array), struct candidate, link)
        if (same_array(candidate, chosen) && candidate->survey.sound_copies && candidate->origin <= last &&
            (!newest || candidate->survey.header.generation > newest->survey.header.generation))
            newest = candidate;
    return newest;
}

/* Waits for the probes. Takes the newest label among the disks of origins up to `last`, if they have any. */
static struct label *load_newest(struct array *array, enum origin last, struct error *error)
{
    search_wait(array, NO_DEADLINE);
    if (search_refusal(array)->errnum) {
        *error = *search_refusal(array);
        return NULL;
    }
    const struct candidate *chosen;
    if (choose_array(array, &chosen, error) < 0)
        return NULL;
    for (;;) {
        struct candidate *newest = find_newest(array, chosen, last);
        newest = newest ? newest : find_newest(array, chosen, ORIGIN_REMEMBERED);
        if (!newest) {
            fail(error, EBADMSG, "bring back the other members", "no label of \"%s\" is sound",
                 array->options.name);
            return NULL;
        }
        struct label_image image;
        if (label_load_image(newest->drive, &newest->survey, &image) == 0) {
            durable_label_take(array, &image);
            return label_decode(&durable_label(array)->header, durable_label(array)->body, error);
        }
        newest->survey.sound_copies = 0;
    }
}

static const struct candidate *find_copy(const struct array *array, const uint8_t uuid[UUID_BYTES],
                                         const struct candidate **twin)
{
    const struct candidate *best = NULL;
    *twin = NULL;
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        const struct label_header *const header = &candidate->survey.header;
        if (memcmp(header->tenant_uuid, uuid, UUID_BYTES) != 0 ||
            (best && header->generation < best->survey.header.generation))
            continue;
        *twin = best && header->generation == best->survey.header.generation ? best : NULL;
        best = candidate;
    }
    return best;
}

static bool is_absent(const struct array *array, const struct tenant_record *record)
{
    const struct candidate *twin;
    return record->used && !record->held && !find_copy(array, record->uuid, &twin);
}

/* Looks where the absent disks were last seen, or where a move has taken that. */
static void follow_hints(struct array *array, const struct label *label, enum origin origin)
{
    for (uint32_t id = 0; id < label->tenant_count; id++) {
        const struct tenant_record *const record = &label->tenants[id];
        if (!is_absent(array, record) || record->left_behind || !record->path[0])
            continue;
        SCOPED char *path =
            origin == ORIGIN_MOVED ? whereabouts_translate(array, record->path) : xstrdup(record->path);
        if (path)
            search_path(array, path, origin);
    }
    search_wait(array, NO_DEADLINE);
}

/* When every listed file has been replaced, their successors may lie beside them. */
static void follow_move(struct array *array, const struct label *label)
{
    if (whereabouts_infer_move(array, label)) {
        follow_hints(array, label, ORIGIN_MOVED);
        return;
    }
    const struct candidate *const listed = list_first(search_candidates(array), struct candidate, link);
    for (uint32_t id = 0; id < label->tenant_count && listed->drive->disk->file_number; id++) {
        whereabouts_guess_move(array, label->tenants[id].path, listed->drive->path);
        follow_hints(array, label, ORIGIN_MOVED);
        if (whereabouts_infer_move(array, label))
            return;
    }
}

static bool listed_majority(const struct array *array, const struct label *label)
{
    uint32_t in_sync = 0, listed = 0;
    for (uint32_t id = 0; id < label->tenant_count; id++) {
        const struct tenant_record *const record = &label->tenants[id];
        if (!record->used || record->sync != SYNC_CURRENT)
            continue;
        const struct candidate *twin;
        const struct candidate *const found = find_copy(array, record->uuid, &twin);
        in_sync++;
        listed += found && found->origin <= ORIGIN_MOVED;
    }
    return 2 * listed > in_sync;
}

/* A disk that is not listed has no say in which history is started. The durable label is the listed disks'.
 */
static void close_strangers(struct array *array)
{
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        if (candidate->origin > ORIGIN_MOVED &&
            history_is_apart(array, candidate->drive, &candidate->survey)) {
            report_disk(array, candidate->drive->path, "foreign-disk",
                        "has been run apart from the listed disks, and is left alone");
            candidate_free(candidate);
        }
    }
}

static size_t count_candidates(const struct array *array)
{
    size_t count = 0;
    list_for_each (candidate, search_candidates(array), struct candidate, link)
        count++;
    return count;
}

/* The listed disks alone say whether this is a copy, and so which other disks may be looked at. */
static int look_at_listed(struct array *array, struct error *error)
{
    struct label *label = load_newest(array, ORIGIN_MOVED, error);
    for (uint64_t searched = 0; label && label->generation != searched;) {
        searched = label->generation;
        const size_t known = count_candidates(array);
        follow_move(array, label);
        if (count_candidates(array) == known)
            break;
        label_free(label);
        label = load_newest(array, ORIGIN_MOVED, error);
    }
    if (!label)
        return -error->errnum;
    const int result = whereabouts_judge(array, label, error);
    if (result == 0 && whereabouts_standing(array) == STANDING_ORIGINAL)
        follow_hints(array, label, ORIGIN_REMEMBERED);
    if (result == 0 && listed_majority(array, label))
        close_strangers(array);
    label_free(label);
    return result;
}

static int count_awaited(const struct array *array, const struct label *label, struct error *error)
{
    int awaited = 0;
    for (uint32_t id = 0; id < label->tenant_count; id++) {
        const struct tenant_record *const record = &label->tenants[id];
        const struct candidate *twin = NULL;
        const struct candidate *const found = record->used ? find_copy(array, record->uuid, &twin) : NULL;
        if (twin)
            return fail(error, EEXIST, "list only one of them; multipath makes one device of a disk's paths",
                        "%s and %s are two paths to member %u, or equal copies of it", twin->drive->path,
                        found->drive->path, record->member);
        awaited += is_absent(array, record) && record->sync != SYNC_OUT;
    }
    return awaited;
}

/* Returns how many members are still awaited. Remembered paths may hold a newer label, with more paths. */
static int look(struct array *array, struct error *error)
{
    search_refusal(array)->errnum = 0;
    search_start(array);
    if (look_at_listed(array, error) < 0)
        return -error->errnum;
    for (uint64_t searched = durable_generation(array);;) {
        struct label *const label = load_newest(array, ORIGIN_REMEMBERED, error);
        if (!label)
            return -error->errnum;
        const bool again = label->generation != searched && whereabouts_standing(array) == STANDING_ORIGINAL;
        searched = label->generation;
        if (again) {
            follow_hints(array, label, ORIGIN_MOVED);
            follow_hints(array, label, ORIGIN_REMEMBERED);
        }
        const int awaited = again ? 0 : count_awaited(array, label, error);
        label_free(label);
        if (!again)
            return awaited;
    }
}

int array_discover(struct array *array, struct error *error)
{
    const uint64_t deadline = array_now(array) + array->options.wait_for_disks;
    int result = look(array, error);
    if ((result > 0 || result == -ENOENT) && array_now(array) < deadline)
        log_info("waiting up to %ju s for late members",
                 (uintmax_t)div_round_up(deadline - array_now(array), SECOND));
    while ((result > 0 || result == -ENOENT) && array_now(array) < deadline && !array_closing(array)) {
        array_sleep(array, min_u64(SECOND / 4, deadline - array_now(array)));
        result = look(array, error);
    }
    if (result < 0)
        return result;
    error->errnum = 0;
    list_for_each (candidate, search_candidates(array), struct candidate, link) {
        if (memcmp(candidate->survey.header.array_uuid, durable_label(array)->header.array_uuid,
                   UUID_BYTES) != 0) {
            report_disk(array, candidate->drive->path, "foreign-disk",
                        "belongs to another array of the same name, and is left alone");
            candidate_free(candidate);
        }
    }
    return 0;
}
