#include "tests/unit/placement/support.h"

#include "layout/erc/design.h"
#include "layout/planner/candidates.h"
#include "layout/planner/exposure.h"
#include "layout/planner/figures.h"

#include <math.h>
#include <stdlib.h>

static struct figures_list rank(uint32_t disks, uint32_t tolerate)
{
    return planner_rank(&(struct planner_request){{.members = disks}, tolerate, default_reliability_model});
}

static const struct figures *find(const struct figures_list *list, const char *code,
                                  enum placement_kind placement)
{
    for (uint32_t i = 0; i < list->count; i++)
        if (strcmp(list->entries[i].code, code) == 0 && list->entries[i].placement == placement)
            return &list->entries[i];
    cr_assert_fail("%s, %s is not listed", code, placement_name(placement));
    return NULL;
}

static double fatal_sets(const struct figures *figures, uint32_t beyond)
{
    return (1 - figures->survives[beyond]) *
           (double)binomial(figures->disks, figures->tolerates + 1 + beyond);
}

Test(planner, figures_are_for_physical_disks)
{
    const struct figures_list list = rank(21, 0);
    const struct figures *const fixed = find(&list, "affine:q=3,n=2", PLACEMENT_FIXED);
    const struct figures *const plane = find(&list, "projective:q=4", PLACEMENT_ROTATED);
    const struct figures *const spread = find(&list, "rs:data=8,checks=2", PLACEMENT_DECLUSTERED);

    cr_assert_float_eq(fixed->efficiency, 12.0 / 21, 1e-12);
    cr_assert(fixed->tolerates == 3 && fixed->update_cost == 4 && fixed->repair_reads == 4 &&
              !fixed->estimated);
    cr_assert_float_eq(fixed->write_skew, 4 * 21 / 48.0, 1e-9);
    cr_assert_float_eq(fatal_sets(fixed, 0), 12, 1e-6);
    cr_assert_float_eq(fatal_sets(fixed, 1), 204, 1e-6);
    cr_assert_float_eq(fatal_sets(fixed, 2), 1908, 1e-6);

    cr_assert(plane->tolerates == 5 && plane->update_cost == 6 && plane->repair_reads == 4);
    cr_assert_float_eq(plane->write_skew, 1, 1e-9);
    cr_assert_float_eq(fatal_sets(plane, 0), 168, 1e-6);

    cr_assert_gt(find(&list, "full:k=3,c=8,data=13", PLACEMENT_FIXED)->room,
                 find(&list, "full:k=3,c=6,data=15", PLACEMENT_FIXED)->room);

    cr_assert_float_eq(spread->efficiency, 0.8 * 20 / 21, 1e-12);
    cr_assert(spread->repair_reads == 8 && spread->rebuild_seconds > fixed->rebuild_seconds); /* it seeks */

    struct layout *const layout =
        make_layout(&(struct shape){"affine:q=3,n=2", PLACEMENT_ROTATED, 21, 0, {0}});
    const struct figures rotated = figures_for(layout, 5, &default_reliability_model);
    cr_assert_float_eq(fatal_sets(&rotated, 0), 42, 1e-6);
    cr_assert_float_eq(fatal_sets(&rotated, 1) / (double)count_fatal_sets(layout, 5), 1, 0.25);
    cr_assert_gt(rotated.annual_loss, fixed->annual_loss);
    layout_free(layout);
    free(list.entries);
}

Test(planner, shows_what_checks_over_gf3_cost)
{
    const struct figures_list list = rank(13, 0);
    cr_assert_float_eq(find(&list, "projective:q=3", PLACEMENT_ROTATED)->efficiency, 6.0 / 20, 1e-12);
    cr_assert_float_eq(find(&list, "projective:q=3", PLACEMENT_FIXED)->efficiency, 6.0 / 26, 1e-12);
    cr_assert_float_eq(find(&list, "projective:q=3", PLACEMENT_FIXED)->update_cost, 11, 1e-12);
    free(list.entries);
}

Test(planner, baselines_get_the_figures_of_the_same_code)
{
    const struct figures_list baselines =
        planner_baselines(&(struct planner_request){{.members = 14}, 0, default_reliability_model});
    struct layout *const layout =
        make_layout(&(struct shape){"rs:data=12,checks=2", PLACEMENT_ROTATED, 14, 0, {0}});
    const struct figures ours = figures_for(layout, 0, &default_reliability_model);
    const struct figures *const raid6 = find(&baselines, "RAID-6", PLACEMENT_ROTATED);
    const struct figures *const raid60 = find(&baselines, "RAID-60", PLACEMENT_ROTATED);

    cr_assert_float_eq(raid6->annual_loss / ours.annual_loss, 1, 1e-9);
    cr_assert_float_eq(raid6->cost, ours.cost, 1e-9);
    cr_assert_str_eq(raid60->shape, "2 x 5+2");
    cr_assert_float_eq(fatal_sets(raid60, 0), 2 * 35, 1e-6);
    cr_assert_float_eq(fatal_sets(raid60, 1), 1001 - 21 * 21, 1e-6);
    cr_assert_lt(raid60->annual_loss, raid6->annual_loss);
    layout_free(layout);
    free(baselines.entries);
}

static struct figures first_choice(uint32_t disks)
{
    struct figures first;
    cr_assert(
        planner_first(&(struct planner_request){{.members = disks}, 0, default_reliability_model}, &first));
    return first;
}

static void expect_auto_to_take(const struct figures *first)
{
    struct layout *const layout =
        layout_new(&(struct layout_request){.code = "auto", .members = first->disks}, NULL);

    cr_assert(layout && layout_members(layout) == first->disks);
    cr_assert_str_eq(code_spec(layout_code(layout)), first->code);
    cr_assert(layout_placement(layout) == first->placement &&
              layout_spares(layout) == first->distributed_spares);
    cr_assert_eq(layout_tolerates(layout, &(struct losses){0}, NULL), first->tolerates);
    layout_free(layout);
}

/* Whether one is as good as the other in every figure, and better in one. */
static bool beats(const struct figures *one, const struct figures *other)
{
    const double ratios[] = {
        other->efficiency / one->efficiency,     (double)other->tolerates / one->tolerates,
        one->annual_loss / other->annual_loss,   one->rebuild_seconds / other->rebuild_seconds,
        one->repair_reads / other->repair_reads, one->update_cost / other->update_cost,
        one->write_skew / other->write_skew};
    double least = 1, most = 0;
    for (size_t i = 0; i < COUNT_OF(ratios); i++) {
        least = fmin(least, ratios[i]);
        most = fmax(most, ratios[i]);
    }
    return most <= 1 + 1e-9 && least < 0.99;
}

/* auto skips the layouts that cannot be first, by bounds on their cost. */
Test(planner, auto_takes_the_first_and_nothing_beats_the_best_for_an_aim)
{
    static const uint32_t sizes[] = {3, 8, 17, 130};

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const struct planner_request request = {{.members = sizes[i]}, 0, default_reliability_model};
        const struct figures_list list = planner_rank(&request);
        const struct candidates candidates = wide_candidates(sizes[i], 0);

        expect_auto_to_take(list.entries);
        for (const struct figures *entry = list.entries; entry < list.entries + list.count; entry++) {
            for (enum aim aim = 0; aim < AIMS; aim++)
                cr_assert(!beats(entry, &list.entries[planner_best_for(&request, &list, aim)]), "%s",
                          entry->code);
            for (const struct candidate *c = candidates.entries; c < candidates.entries + candidates.count;
                 c++)
                if (c->k > 0 && entry->distributed_spares == 0 && strcmp(c->spec, entry->code) == 0)
                    cr_assert_leq(figures_of_erc_at_best(c->k, c->data, &request).cost, entry->cost, "%s",
                                  c->spec);
        }
        free(candidates.entries);
        free(list.entries);
    }
}

/* KIRKMAN_EVERY_SIZE=1 leaves out no number of disks, and takes a few minutes. */
Test(planner, the_first_choice_is_sound_and_more_disks_give_no_less_space)
{
    static const uint32_t larger[] = {37, 38, 49, 50, 71, 72, 399, 400, 1011, 1024};
    const bool every_size = getenv("KIRKMAN_EVERY_SIZE");
    double most = 0;

    for (uint32_t disks = 3, next = 0; disks <= LAYOUT_MAX_MEMBERS; disks++) {
        if (disks == larger[next])
            next++;
        else if (disks > 24 && !every_size)
            continue;
        const struct figures first = first_choice(disks);
        cr_assert_geq(first.efficiency * disks, most - 1 - 1e-9, "%u disks: %s", disks, first.code);
        most = fmax(most, first.efficiency * disks);
        cr_assert_lt(first.write_skew, 1.05, "%u disks: %s", disks, first.code);
        cr_assert_geq(first.tolerates, disks <= 4 ? 1 : disks <= 15 ? 2 : 3);
        cr_assert(disks < 24 || first.distributed_spares > 0, "%u disks: %s", disks, first.code);
        cr_assert(disks < 8 || (first.efficiency > 0.7 && first.annual_loss < 1e-3), "%u disks: %s", disks,
                  first.code);
    }
}

Test(planner, tries_a_search_where_much_is_asked)
{
    const struct figures_list list = rank(100, 4);

    cr_assert_geq(list.entries[0].efficiency, 0.8, "%s", list.entries[0].code);
    cr_assert_eq(find(&list, "search:k=4,l=4,c=18,data=82", PLACEMENT_ROTATED)->tolerates, 4);
    free(list.entries);
}

Test(planner, auto_keeps_to_the_placement_spares_and_domains)
{
    static const struct shape shapes[] = {
        {"auto", PLACEMENT_FIXED, 2, 0, {0}},        {"auto", PLACEMENT_FIXED, 21, 0, {7, 7, 7}},
        {"auto", PLACEMENT_ROTATED, 9, 0, {0}},      {"auto", PLACEMENT_DECLUSTERED, 4, 1, {0}},
        {"auto", PLACEMENT_DECLUSTERED, 30, 3, {0}}, {"auto", PLACEMENT_DECLUSTERED, 12, 0, {6, 6}},
    };
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        struct layout *const layout = make_layout(&shapes[i]);
        const struct losses first_domain = {.members = {{((uint64_t)1 << shapes[i].domain_sizes[0]) - 1}}};
        cr_assert(layout_placement(layout) == shapes[i].placement &&
                  layout_spares(layout) == shapes[i].spares);
        cr_assert(survives_by_rows(layout, &first_domain));
        layout_free(layout);
    }
    struct error error = {0};
    cr_assert_null(try_layout(&(struct shape){"auto", PLACEMENT_FIXED, 1, 0, {0}}, &error));
    cr_assert(strstr(error.remedy, "more disks"));
    cr_assert_null(try_layout(&(struct shape){"auto", PLACEMENT_FIXED, 6, 0, {6}}, &error));
    cr_assert(strstr(error.cause, "domains"));
}

Test(planner, lists_only_what_survives_enough)
{
    const struct figures_list list = rank(30, 6), none = rank(5, 5);

    cr_assert_gt(list.count, 0);
    for (uint32_t i = 0; i < list.count; i++) {
        cr_assert_geq(list.entries[i].tolerates, 6);
        cr_assert(i == 0 || list.entries[i].cost >= list.entries[i - 1].cost * (1 - 1e-6));
    }
    cr_assert_eq(none.count, 0);
    free(list.entries);
}

Test(planner, a_sketch_leaves_as_little_margin_after_a_lost_domain_as_the_real_layout)
{
    struct layout_domain domains[12] = {0};
    double losses[2];

    for (uint32_t member = 0; member < 72; member++)
        bitset_add(&domains[member / 6].members, member);
    const struct planner_request request = {
        {"rs:data=8,checks=3", PLACEMENT_DECLUSTERED, true, 72, 2, domains, 12, true},
        0,
        default_reliability_model};
    for (int sketch = 0; sketch < 2; sketch++) {
        struct layout *const layout =
            layout_place(code_from_spec(request.array.code, NULL), &request.array, sketch, NULL);
        struct exposure row;
        exposure_of_code(&row, layout_nodes(layout), 0);
        losses[sketch] = figures_of_layout(layout, &row, &request).annual_loss;
        layout_free(layout);
    }
    cr_assert(losses[1] > losses[0] / 2 && losses[1] < losses[0] * 2, "%g for %g", losses[1], losses[0]);
}
