#include "tests/unit/placement/support.h"

#include "layout/erc/design.h"
#include "layout/planner/exposure.h"
#include "layout/planner/figures.h"

#include <math.h>
#include <stdlib.h>

static const double YEAR = 365.25 * 24 * 3600;

static struct figures figures_for(const struct layout *layout, uint32_t l,
                                  const struct reliability_model *model)
{
    struct exposure row;
    exposure_of_code(&row, &layout->nodes, l);
    return figures_of_layout(layout, &row, model);
}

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

    cr_assert_float_eq(spread->efficiency, 0.8 * 20 / 21, 1e-12);
    cr_assert(spread->repair_reads == 8 && spread->rebuild_seconds < fixed->rebuild_seconds / 2);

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
    const struct figures_list baselines = planner_baselines(14, &default_reliability_model);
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

/* The amount, in disks, that would be lost with one bad sector in it. */
static double critical_disks(const struct layout *layout, const struct bitset *down)
{
    const struct code *const code = layout_code(layout);
    const uint64_t rows = layout_period(layout);
    uint64_t critical = 0;

    for (uint64_t row = 0; row < rows; row++) {
        struct bitset lost = {0};
        uint32_t count = 0;
        for (uint32_t cell = 0; cell < code_cells(code); cell++)
            if (bitset_has(down, layout_locate(layout, row, cell).member)) {
                bitset_add(&lost, cell);
                count++;
            }
        for (uint32_t cell = 0; count >= code_tolerates(code) && cell < code_cells(code); cell++) {
            struct bitset worse = lost;
            bitset_add(&worse, cell);
            critical += !code_recoverable(code, &worse);
        }
    }
    return (double)critical / (layout->pattern.step_count * layout->depth);
}

/* Runs the array from healthy until it loses data, and returns the years that took. */
static double simulate_life(const struct layout *layout, const struct reliability_model *model,
                            double outage_years, struct rng *rng)
{
    const uint32_t members = layout_members(layout);
    double back_at[64] = {0}, now = 0;

    for (;;) {
        now -= log(1 - rng_unit(rng)) / (members * model->failure_rate);
        const uint32_t failed = (uint32_t)rng_below(rng, members);
        if (back_at[failed] > now)
            continue;
        back_at[failed] = now + outage_years;

        struct losses losses = {0};
        for (uint32_t member = 0; member < members; member++)
            if (back_at[member] > now)
                bitset_add(&losses.members, member);
        if (bitset_count(&losses.members) < code_tolerates(layout_code(layout)))
            continue;
        if (!layout_survives(layout, &losses))
            return now;
        if (model->unreadable_rate == 0)
            continue;
        const double bits = 8 * model->disk_bytes * critical_disks(layout, &losses.members);
        if (rng_unit(rng) > exp(-model->unreadable_rate * bits))
            return now;
    }
}

/* Disks fail far more often here than in life, or a simulation would never see a loss. */
Test(planner, the_model_agrees_with_monte_carlo)
{
    enum { LIVES = 800 }; /* a standard error of 3.5% */
    static const struct {
        struct shape shape;
        uint32_t l;
        double share_down, unreadable_rate;
    } cases[] = {
        {{"rs:data=6,checks=2", PLACEMENT_ROTATED, 8, 0, {0}}, 0, 0.01, 0},
        {{"rs:data=6,checks=2", PLACEMENT_ROTATED, 8, 0, {0}}, 0, 0.005, 1e-15},
        {{"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}}, 5, 0.06, 0},
        {{"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}}, 5, 0.04, 3e-15},
        {{"affine:q=3,n=2", PLACEMENT_ROTATED, 21, 0, {0}}, 5, 0.045, 0},
        {{"parity:n=4", PLACEMENT_DECLUSTERED, 11, 1, {0}}, 1, 0.002, 1e-16},
        {{"rs:data=4,checks=2", PLACEMENT_DECLUSTERED, 13, 1, {0}}, 0, 0.006, 1e-15},
    };
    struct rng rng = seeded_rng();

    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct layout *const layout = make_layout(&cases[i].shape);
        struct reliability_model model = default_reliability_model;
        model.unreadable_rate = cases[i].unreadable_rate;
        const double waiting = cases[i].shape.spares > 0 ? 0 : model.replace_seconds;
        const double outage_years =
            (figures_for(layout, cases[i].l, &model).rebuild_seconds + waiting) / YEAR;
        model.failure_rate = cases[i].share_down / outage_years;

        double years = 0;
        for (uint32_t life = 0; life < LIVES; life++)
            years += simulate_life(layout, &model, outage_years, &rng);
        const double ratio = -log1p(-figures_for(layout, cases[i].l, &model).annual_loss) / (LIVES / years);
        cr_log_info("%s, %s: the model gives %.2f times the simulated rate", cases[i].shape.code,
                    placement_name(cases[i].shape.placement), ratio);
        cr_assert(ratio > 0.8 && ratio < 1.35, "case %zu: %.2f", i, ratio);
        layout_free(layout);
    }
}

Test(planner, auto_takes_the_first_choice_and_uses_every_disk)
{
    static const uint32_t sizes[] = {3, 8, 21, 100, 1000};

    for (size_t i = 0; i < COUNT_OF(sizes); i++) {
        const struct figures_list list = rank(sizes[i], 0);
        const struct figures *const first = list.entries;
        struct layout *const layout =
            layout_new(&(struct layout_request){.code = "auto", .members = sizes[i]}, NULL);

        cr_assert(layout && layout_members(layout) == sizes[i]);
        cr_assert_str_eq(code_spec(layout_code(layout)), first->code);
        cr_assert(layout_placement(layout) == first->placement &&
                  layout_spares(layout) == first->distributed_spares);
        cr_assert_geq(layout_tolerates(layout, &(struct losses){0}, NULL), planner_tolerance(sizes[i]));
        cr_assert(first->efficiency > 0.65 && first->repair_reads < 40, "%s", first->code);
        cr_assert(sizes[i] == 3 || first->annual_loss < 1e-3, "%s", first->code);
        layout_free(layout);
        free(list.entries);
    }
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
