#include "daemon/array/format/lineage.h"

#include <criterion/criterion.h>

enum { DISKS = 3, MANY = 5 * MAX_PAST_RUNS };

/* A label with room for what it points to. */
struct held_label {
    struct label label;
    struct tenant_record tenants[DISKS];
    uint64_t stamp;
};

static uint64_t last_token;

static struct label *label_of(struct held_label *held)
{
    held->label.regions = 1;
    held->label.stamps = &held->stamp;
    held->label.tenant_count = DISKS;
    held->label.tenants = held->tenants;
    return &held->label;
}

static struct held_label created(void)
{
    struct held_label held = {.label.generation = 2};
    for (uint32_t id = 0; id < DISKS; id++)
        held.tenants[id] = (struct tenant_record){.used = true, .uuid = {(uint8_t)id}, .sync = SYNC_CURRENT};
    return held;
}

/* A start on the disks in the mask, and a clean stop. */
static void run(struct held_label *held, unsigned disks, uint8_t ending, bool writes)
{
    struct label *const label = label_of(held);
    uint64_t last_labels[DISKS];
    for (uint32_t id = 0; id < DISKS; id++)
        last_labels[id] = held->tenants[id].last_label;
    lineage_begin_run(label, label->generation, ++last_token, last_labels, DISKS);
    lineage_mark(label, ending);
    label->generation += 100;
    label->lineage.confirmed = label->generation - 1;
    label->clean = true;
    held->stamp = writes ? label->generation - 2 : held->stamp;
    for (uint32_t id = 0; id < DISKS; id++) {
        struct tenant_record *const record = &held->tenants[id];
        record->sync = disks >> id & 1 ? SYNC_CURRENT : SYNC_OUT;
        if (record->sync == SYNC_CURRENT)
            record->since = record->last_label = label->lineage.confirmed;
    }
}

static void run_often(struct held_label *held, int times, unsigned disks, uint8_t ending, bool writes)
{
    while (times--)
        run(held, disks, ending, writes);
}

static bool went_on(struct held_label *theirs, uint32_t disk, struct held_label *ours)
{
    return lineage_went_on(label_of(theirs), theirs->tenants[disk].uuid, label_of(ours), false);
}

Test(lineage, a_disk_is_only_behind_however_many_starts_it_missed)
{
    for (int forced = 0; forced < 2; forced++) {
        struct held_label ours = created();
        run_often(&ours, MANY, 7, 0, true);
        struct held_label absent = ours;
        for (int starts = 0; starts < MANY; starts++) {
            run(&ours, 3, forced ? ENDED_BY_FORCE : 0, true);
            cr_assert_not(went_on(&absent, 2, &ours), "after %d starts", starts + 1);
        }
    }
}

Test(lineage, halves_and_copies_stay_apart_however_many_starts_each_has_had)
{
    const int counts[] = {1, 2, MAX_PAST_RUNS, MANY};
    for (size_t i = 0; i < COUNT_OF(counts) * COUNT_OF(counts); i++) {
        struct held_label a = created();
        run_often(&a, 3, 7, 0, true);
        struct held_label b = a, copy = a;
        const int first = counts[i / COUNT_OF(counts)], second = counts[i % COUNT_OF(counts)];
        run_often(&copy, second, 7, 0, false);
        struct held_label original = a;
        run_often(&original, first, 7, 0, false);
        cr_assert(went_on(&copy, 0, &original), "%d and %d starts", first, second);
        cr_assert_not(lineage_forked(label_of(&copy), label_of(&original)));

        run(&a, 1, ENDED_BY_FORCE, true);
        run_often(&a, first - 1, 1, 0, false);
        run_often(&b, second, 2, ENDED_BY_FORCE, true);
        cr_assert(went_on(&a, 0, &b) && went_on(&b, 1, &a), "%d and %d starts", first, second);
        cr_assert(lineage_forked(label_of(&a), label_of(&b)));
    }
}

Test(lineage, a_stage_is_outrun_only_if_no_other_history_can_want_it)
{
    struct held_label held = created();
    run(&held, 7, 0, true);
    run(&held, 7, ENDED_BY_COPY, true);
    const uint64_t own = held.label.token;
    uint64_t tokens[MAX_PAST_RUNS];
    cr_assert_eq(lineage_outrun(&held.label, tokens), 0);
    run(&held, 7, 0, true);
    cr_assert(lineage_outrun(&held.label, tokens) == 1 && tokens[0] == own);
    run_often(&held, MANY, 7, 0, true);
    cr_assert(lineage_began_as_copy(&held.label));
}
