#include "daemon/host/census.h"

#include <stdlib.h>

const char *census_role_name(enum census_role role)
{
    static const char *const names[] = {"online",    "stale",  "rebuilding", "second-path",
                                        "duplicate", "buried", "former"};
    return names[role];
}

static struct census_disk place_disk(const struct label_report *newest, const struct sighting *sighting)
{
    const struct label_report *const own = sighting_label(sighting);
    struct census_disk disk = {sighting, device_describe(sighting->path), -1, CENSUS_FORMER};
    for (uint32_t i = 0; i < newest->member_count && disk.member < 0; i++) {
        const struct label_member_report *const member = &newest->members[i];
        const bool successor = memcmp(member->successor_uuid, own->member_uuid, UUID_BYTES) == 0;
        if (!successor && !sighting_carries(sighting, member))
            continue;
        disk.member = (int)i;
        disk.role = own->buried_under[0] ? CENSUS_BURIED
                    : successor          ? CENSUS_REBUILDING
                    : member->in_sync    ? CENSUS_ONLINE
                                         : CENSUS_STALE;
    }
    return disk;
}

static int compare_disks(const void *left, const void *right)
{
    const struct census_disk *const a = left, *const b = right;
    if (a->member != b->member)
        return order_u64((uint32_t)a->member, (uint32_t)b->member);
    return a->role != b->role ? order_u64(a->role, b->role)
                              : strverscmp(a->sighting->path, b->sighting->path);
}

static bool is_usable(const struct census_disk *disk)
{
    return disk->role <= CENSUS_REBUILDING || disk->role == CENSUS_DUPLICATE;
}

/* Two partitions of one disk have one serial too, so a second path must also be another whole disk. */
static void tell_apart(struct census_disk *a, struct census_disk *b)
{
    const bool one_serial =
        a->facts.serial[0] && strcmp(a->facts.serial, b->facts.serial) == 0 &&
        strcmp(a->facts.node, b->facts.node) != 0 &&
        sighting_label(a->sighting)->generation == sighting_label(b->sighting)->generation;
    if (device_has_holders(a->sighting->path))
        a->role = CENSUS_SECOND_PATH;
    else if (one_serial || device_has_holders(b->sighting->path))
        b->role = CENSUS_SECOND_PATH;
    else
        a->role = b->role = CENSUS_DUPLICATE;
}

static void find_doubles(struct census_array *array)
{
    struct census_disk *const end = array->disks + array->disk_count;
    for (struct census_disk *a = array->disks; a < end; a++)
        for (struct census_disk *b = a + 1; b < end && b->member == a->member; b++)
            if (is_usable(a) && is_usable(b) &&
                memcmp(sighting_label(a->sighting)->member_uuid, sighting_label(b->sighting)->member_uuid,
                       UUID_BYTES) == 0)
                tell_apart(a, b);
}

static void judge(struct census_array *array)
{
    const struct label_report *const label = array->label;
    struct bitset found = {0};
    for (const struct census_disk *disk = array->disks; disk < array->disks + array->disk_count; disk++)
        if (is_usable(disk) && sighting_carries(disk->sighting, &label->members[disk->member]))
            bitset_add(&found, (uint32_t)disk->member);
    struct losses losses = label->spared;
    uint32_t listed = 0, present = 0;
    for (uint32_t i = 0; i < label->member_count; i++) {
        const bool current = label->members[i].in_sync && bitset_has(&found, i);
        listed += label->members[i].in_sync;
        present += current;
        if (!current)
            bitset_add(&losses.members, i);
        if (!bitset_has(&found, i))
            bitset_add(&array->missing, i);
    }
    array->state = ARRAY_FAILED;
    if (!label_report_survives(label, &losses)) {
        array->reason = "more disks are missing or stale than the code can do without";
    } else if (2 * present <= listed) {
        array->reason = "no majority of its disks is here, so it starts only with --force";
    } else {
        struct bitset fatal_next = {0};
        array->tolerates = label_report_tolerates(label, &losses, &fatal_next);
        array->reason = label->lost_blocks              ? "blocks are lost"
                        : bitset_count(&losses.members) ? "disks are missing or stale"
                                                        : "";
        array->state = *array->reason ? ARRAY_DEGRADED : ARRAY_HEALTHY;
    }
}

static struct census_array gather(const struct survey *survey, const struct label_report *newest)
{
    struct census_array array = {.label = newest, .disks = xcalloc(survey->count, sizeof *array.disks)};
    for (size_t i = 0; i < survey->count; i++) {
        const struct label_report *const label = sighting_label(survey->sightings[i]);
        if (label && memcmp(label->array_uuid, newest->array_uuid, UUID_BYTES) == 0)
            array.disks[array.disk_count++] = place_disk(newest, survey->sightings[i]);
    }
    array.disks = xrealloc(array.disks, array.disk_count, sizeof *array.disks);
    qsort(array.disks, array.disk_count, sizeof *array.disks, compare_disks);
    find_doubles(&array);
    judge(&array);
    return array;
}

static int compare_arrays(const void *left, const void *right)
{
    const struct label_report *const a = ((const struct census_array *)left)->label;
    const struct label_report *const b = ((const struct census_array *)right)->label;
    const int order = strcmp(a->name, b->name);
    return order ? order : memcmp(a->array_uuid, b->array_uuid, UUID_BYTES);
}

struct census census_take(const struct survey *survey)
{
    struct census census = {.arrays = xcalloc(survey->count + 1, sizeof *census.arrays)};
    for (size_t i = 0; i < survey->count; i++)
        if (survey->sightings[i]->votes)
            census.arrays[census.count++] = gather(survey, sighting_label(survey->sightings[i]));
    qsort(census.arrays, census.count, sizeof *census.arrays, compare_arrays);
    return census;
}

void census_free(struct census *census)
{
    for (size_t i = 0; i < census->count; i++)
        free(census->arrays[i].disks);
    free(census->arrays);
}
