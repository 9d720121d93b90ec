#include "daemon/array/assembly/discover.h"

#include "daemon/array/assembly/search.h"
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
        return fail(error, ENOENT, "check `disks` and `name`; a new array needs `kirkman create` first",
                    "none of the listed disks has a label of an array named \"%s\"", array->options.name);
    if (tied)
        return fail(error, EEXIST, "list the disks of only one of them",
                    "%s and %s belong to two different arrays named \"%s\"", (*chosen)->drive->path,
                    tied->drive->path, array->options.name);
    return 0;
}

static struct label *load_newest(struct array *array, const struct candidate *chosen, struct error *error)
{
    for (;;) {
        struct candidate *newest = NULL;
        list_for_each (candidate, search_candidates(array), struct candidate, link)
            if (same_array(candidate, chosen) && candidate->survey.sound_copies &&
                (!newest || candidate->survey.header.generation > newest->survey.header.generation))
                newest = candidate;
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

/* Looks at the recorded paths of the members that have not turned up. Returns how many are awaited. */
static int look_for_absentees(struct array *array, const struct label *label, bool search,
                              struct error *error)
{
    int awaited = 0;
    for (const struct tenant_record *record = label->tenants; record < label->tenants + label->tenant_count;
         record++) {
        const struct candidate *twin = NULL;
        const struct candidate *const found = record->used ? find_copy(array, record->uuid, &twin) : NULL;
        if (twin)
            return fail(error, EEXIST, "remove one of them, or clear the copy with `kirkman wipe`",
                        "%s and %s are equal copies of member %u", twin->drive->path, found->drive->path,
                        record->member);
        if (found || !record->used || record->held)
            continue;
        awaited += record->sync != SYNC_OUT;
        if (search && record->path[0])
            search_path(array, record->path);
    }
    return awaited;
}

/* Returns how many members are still awaited. Recorded paths may hold a newer label, with more paths. */
static int look(struct array *array, struct error *error)
{
    search_refusal(array)->errnum = 0;
    search_start(array);
    for (uint64_t searched = 0;;) {
        search_wait(array, NO_DEADLINE);
        if (search_refusal(array)->errnum) {
            *error = *search_refusal(array);
            return -error->errnum;
        }
        const struct candidate *chosen;
        int result = choose_array(array, &chosen, error);
        struct label *const label = result ? NULL : load_newest(array, chosen, error);
        if (!label)
            return -error->errnum;
        const bool again = label->generation != searched;
        searched = label->generation;
        result = look_for_absentees(array, label, again, error);
        label_free(label);
        if (result < 0 || !search_running(array))
            return result;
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
