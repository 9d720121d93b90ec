#include "tests/unit/placement/support.h"

#include "layout/planner/zones.h"

#include <math.h>

enum { MOST_SHELVES = 8 };

struct disks {
    uint64_t room[LAYOUT_MAX_MEMBERS];
    struct layout_domain domains[MOST_SHELVES];
    struct zone_request request;
};

/* `runs` is pairs of a count and a size, and ends with 0. */
static void set_disks(struct disks *disks, const uint64_t *runs)
{
    *disks = (struct disks){0};
    disks->request = (struct zone_request){
        .wishes = {.array = {.code = "auto", .domains = disks->domains}, .model = default_reliability_model},
        .room = disks->room};
    for (; runs[0]; runs += 2)
        for (uint64_t i = 0; i < runs[0]; i++)
            disks->room[disks->request.wishes.array.members++] = runs[1];
}

static void put_in_domain(struct disks *disks, uint32_t member, uint32_t domain)
{
    struct layout_request *const array = &disks->request.wishes.array;
    disks->domains[domain].name = "shelf";
    bitset_add(&disks->domains[domain].members, member);
    array->domain_count = (uint32_t)max_u64(array->domain_count, domain + 1);
}

static struct zone_plan stack(const struct disks *disks)
{
    struct error error = {0};
    struct layout *const first = layout_new(&disks->request.wishes.array, &error);
    struct zone_plan plan;
    cr_assert_not_null(first, "%s", error.cause);
    zones_stack(&disks->request, first, &plan);
    return plan;
}

static uint64_t data_of(const struct zone_plan *plan)
{
    uint64_t data = 0;
    for (uint32_t i = 0; i < plan->count; i++)
        data += zone_data(&plan->zones[i]);
    return data;
}

static bool survives(const struct zone_plan *plan, const struct bitset *lost)
{
    for (uint32_t i = 0; i < plan->count; i++) {
        struct losses losses = {0};
        uint32_t position = 0;
        bitset_for_each (member, &plan->zones[i].members) {
            if (bitset_has(lost, member))
                bitset_add(&losses.members, position);
            position++;
        }
        if (!survives_by_rows(plan->zones[i].layout, &losses))
            return false;
    }
    return true;
}

static double share_survived(const struct zone_plan *plan, uint32_t disks, int failures)
{
    uint32_t sets = 0, survived = 0;
    for (uint64_t lost = 0; lost < 1U << disks; lost++)
        if (__builtin_popcountll(lost) == failures) {
            sets++;
            survived += survives(plan, &(struct bitset){{lost}});
        }
    return (double)survived / sets;
}

Test(zones, four_small_disks_and_six_large_ones)
{
    struct disks disks;
    set_disks(&disks, (uint64_t[]){2, 128, 6, 384, 2, 128, 0});
    struct zone_plan plan = stack(&disks);
    struct figures each[2];

    cr_assert_eq(plan.count, 2);
    cr_assert(plan.zones[1].start == 128 && plan.zones[1].room == 256 &&
              plan.zones[1].members.words[0] == 0xfc);
    cr_assert_eq(data_of(&plan), 8 * 128 + 4 * 256);
    cr_assert_eq(share_survived(&plan, 10, 2), 1);

    const struct figures all =
        zones_figures(&disks.request.wishes, disks.room, 64.0 * GIB, plan.zones, 2, each);
    cr_assert_str_eq(each[1].code, "rs:data=4,checks=2");
    cr_assert(all.tolerates == 2 && each[0].tolerates == 2);
    cr_assert_float_eq(all.efficiency, 2048.0 / 2816, 1e-9);
    cr_assert_float_eq(all.write_skew, 10 * (0.5 / 10 + 0.5 / 6), 1e-6);
    cr_assert_float_eq(all.update_cost, 3, 1e-9);
    cr_assert_float_eq(1 - all.independent_loss,
                       (1 - each[0].independent_loss) * (1 - each[1].independent_loss), 1e-12);
    cr_assert_float_eq(all.annual_loss / (each[0].annual_loss + each[1].annual_loss), 0.99, 0.01);
    cr_assert_float_eq(all.rebuild_seconds, each[0].rebuild_seconds + each[1].rebuild_seconds, 1e-3);
    zone_plan_free(&plan);
}

Test(zones, the_weakest_zone_sets_the_tolerance_and_the_share_survived)
{
    struct disks disks;
    set_disks(&disks, (uint64_t[]){4, 100, 6, 400, 0});
    disks.request.wishes.array.code = "raidz3";
    struct zone_plan plan = stack(&disks);

    const struct figures all = zones_figures(&disks.request.wishes, disks.room, GIB, plan.zones, 2, NULL);
    cr_assert_str_eq(all.code, "rs:data=4,checks=2");
    cr_assert_eq(all.tolerates, 2);
    cr_assert_float_eq(all.survives[0], share_survived(&plan, 10, 3), 1e-9);
    cr_assert_float_eq(all.survives[1], share_survived(&plan, 10, 4), 1e-9);
    zone_plan_free(&plan);
}

Test(zones, equal_disks_have_one_zone_with_the_planners_figures)
{
    static const uint64_t counts[] = {3, 8, 24};
    for (size_t i = 0; i < COUNT_OF(counts); i++) {
        struct disks disks;
        struct figures first;
        /* Makers differ a little. */
        set_disks(&disks, (uint64_t[]){1, 16 * TIB, counts[i] - 1, 16 * TIB + 10 * GIB, 0});
        struct zone_plan plan = stack(&disks);
        cr_assert(plan.count == 1 && plan.zones[0].room == 16 * TIB);

        const struct figures all = zones_figures(&disks.request.wishes, disks.room, 1, plan.zones, 1, NULL);
        cr_assert(planner_first(&disks.request.wishes, &first));
        cr_assert_str_eq(all.code, first.code);
        cr_assert_float_eq(all.annual_loss / first.annual_loss, 1, 1e-9);
        cr_assert_float_eq(all.rebuild_seconds / first.rebuild_seconds, 1, 1e-9);
        cr_assert_float_eq(all.cost / first.cost, 1, 1e-3);
        zone_plan_free(&plan);
    }
}

/* A disk is missed until all its zones are rebuilt, so cutting an array in two makes it no safer. */
Test(zones, two_halves_are_no_safer_than_the_whole)
{
    struct disks disks;
    set_disks(&disks, (uint64_t[]){8, 16 * TIB, 0});
    struct zone_plan plan = stack(&disks);
    struct planned_zone halves[] = {plan.zones[0], plan.zones[0]};
    halves[0].room = halves[1].room = halves[1].start = 8 * TIB;

    const double whole = zones_figures(&disks.request.wishes, disks.room, 1, plan.zones, 1, NULL).annual_loss;
    const double cut = zones_figures(&disks.request.wishes, disks.room, 1, halves, 2, NULL).annual_loss;
    cr_assert(cut >= whole && cut < 1.3 * whole, "%g against %g", cut, whole);
    zone_plan_free(&plan);
}

Test(zones, too_few_large_disks_make_no_zone)
{
    struct disks disks;
    set_disks(&disks, (uint64_t[]){6, 100, 2, 900, 0});
    struct zone_plan plan = stack(&disks);
    cr_assert_eq(plan.count, 1);
    zone_plan_free(&plan);
}

Test(zones, a_crowded_domain_gives_only_the_members_that_add_data)
{
    struct disks disks;
    struct zone_plan plan;
    set_disks(&disks, (uint64_t[]){4, 100, 4, 200, 0});
    for (uint32_t member = 0; member < 8; member++)
        put_in_domain(&disks, member, member < 6 ? 0 : member - 5);
    disks.request.wishes.tolerate = 2;

    zones_fill(&disks.request, &plan);
    cr_assert(plan.count == 1 && plan.zones[0].members.words[0] == 0xf0 && data_of(&plan) == 400);
    const struct zone_prospect prospect = zones_prospect(&disks.request);
    cr_assert(prospect.room == 800 && prospect.data == 400);
    zone_plan_free(&plan);
}

Test(zones, the_cuts_are_the_best_for_their_number)
{
    struct disks disks;
    set_disks(&disks, (uint64_t[]){2, 0, 1, 10, 3, 50, 1, 55, 4, 100, 0});
    disks.request.wishes.tolerate = 1;
    static const uint64_t best[] = {7 * 50, 7 * 50 + 3 * 50, 8 * 10 + 7 * 40 + 3 * 50};

    for (uint32_t most = 1; most <= ZONES_MOST_PLANNED; most++) {
        disks.request.most_zones = most;
        cr_assert_eq(zones_prospect(&disks.request).data, best[min_u64(most, 3) - 1], "with %u zones", most);
    }
    disks.request.least_room = 11;
    cr_assert_eq(zones_prospect(&disks.request).data, best[1]);
    disks.request.held = 100 * best[1];
    cr_assert_eq(zones_prospect(&disks.request).data, 0);
}

static void check_zone(const struct disks *disks, const struct zone_plan *plan, uint32_t index)
{
    const struct planned_zone *const zone = &plan->zones[index];
    const struct planned_zone *const below = index > 0 ? zone - 1 : NULL;
    const struct planner_request *const wishes = &disks->request.wishes;

    cr_assert_eq(zone->start, below ? below->start + below->room : 0);
    cr_assert_geq(zone->room, disks->request.least_room);
    cr_assert_eq(layout_members(zone->layout), bitset_count(&zone->members));
    cr_assert_eq(layout_spares(zone->layout), wishes->array.distributed_spares);
    cr_assert_geq(layout_tolerates(zone->layout, &(struct losses){0}, NULL), wishes->tolerate);
    bitset_for_each (member, &zone->members) {
        cr_assert_leq(zone->start + zone->room, disks->room[member]);
        cr_assert(!below || bitset_has(&below->members, member));
    }
}

Test(zones, every_zone_meets_the_tolerance_and_the_domains)
{
    struct rng rng = seeded_rng();
    uint32_t zones = 0;

    for (uint32_t round = 0; round < 30; round++) {
        struct disks disks;
        struct zone_plan plan;
        struct planner_request *const wishes = &disks.request.wishes;
        const uint64_t shelves = round % 2 ? 3 + rng_below(&rng, MOST_SHELVES - 2) : 0;
        set_disks(&disks, (uint64_t[]){3 + rng_below(&rng, 12), 0, 0});
        wishes->tolerate = 1 + (uint32_t)rng_below(&rng, 3);
        wishes->array.distributed_spares = rng_below(&rng, 4) == 0;
        disks.request.least_room = rng_below(&rng, 150);
        for (uint32_t member = 0; member < wishes->array.members; member++) {
            disks.room[member] = 100 * rng_below(&rng, 6);
            if (shelves)
                put_in_domain(&disks, member, (uint32_t)rng_below(&rng, shelves));
        }
        zones_fill(&disks.request, &plan);
        for (uint32_t i = 0; i < plan.count; i++)
            check_zone(&disks, &plan, i);
        for (uint32_t i = 0; i < wishes->array.domain_count; i++)
            cr_assert(survives(&plan, &disks.domains[i].members), "round %u, domain %u", round, i);
        const uint64_t bound = zones_prospect(&disks.request).data;
        cr_assert(data_of(&plan) <= bound && data_of(&plan) >= bound / 2, "round %u: %ju of %ju", round,
                  (uintmax_t)data_of(&plan), (uintmax_t)bound);
        zones += plan.count;
        zone_plan_free(&plan);
    }
    cr_assert_gt(zones, 20);
}
