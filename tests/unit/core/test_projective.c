#include "layout/families/plane.h"
#include "tests/unit/core/support.h"

/* Difference sets from the literature, and the cost of keeping data on points 0 to k - 1 with them. Means
 * are in hundredths. */
static const struct known_plane {
    struct plane plane;
    uint32_t dimension, distance;
    uint32_t plain_mean, plain_most, best_mean, best_most;
} known[] = {
    {{2, 2, 7, {0, 1, 3}}, 3, 4, 400, 4, 400, 4},
    {{3, 3, 13, {0, 1, 4, 6}}, 6, 6, 600, 6, 600, 6},
    {{4, 2, 21, {0, 1, 4, 14, 16}}, 11, 6, 618, 8, 600, 6},
    {{5, 5, 31, {0, 1, 3, 8, 12, 18}}, 15, 10, 1247, 16, 1193, 15},
    {{8, 2, 73, {0, 1, 3, 7, 15, 31, 36, 54, 63}}, 45, 10, 1627, 22, 1040, 12},
};

static uint32_t hundredths(struct update_cost cost, uint32_t dimension)
{
    return (100 * cost.total + dimension / 2) / dimension;
}

static struct plane_figures figures_of(uint32_t order)
{
    SCOPED struct plane_figures *figures = projective_figures(order);
    return *figures;
}

/* A point that is the set's only one on some line, or BITSET_SIZE. */
static uint32_t lone_point(const struct plane *plane, const struct bitset *set)
{
    for (uint32_t line = 0; line < plane->points; line++) {
        uint32_t met = 0, last = 0;
        for (uint32_t i = 0; i <= plane->order; i++)
            if (bitset_has(set, plane_point_on(plane, line, i))) {
                met++;
                last = plane_point_on(plane, line, i);
            }
        if (met == 1)
            return last;
    }
    return BITSET_SIZE;
}

static uint32_t left_after_peeling(const struct plane *plane, struct bitset lost)
{
    for (uint32_t point; (point = lone_point(plane, &lost)) != BITSET_SIZE;)
        bitset_remove(&lost, point);
    return bitset_count(&lost);
}

Test(projective, every_order_gives_a_plane_and_true_figures)
{
    static const uint32_t orders[] = {2, 3, 4, 5, 7, 8, 9, 11, 13, 16};
    static const uint32_t ranks[] = {4, 7, 10, 16, 29, 28, 37, 67, 92, 82};
    static const uint32_t distances[] = {4, 6, 6, 10, 14, 10, 15, 22, 26, 18};
    for (size_t i = 0; i < COUNT_OF(orders); i++) {
        const struct plane_figures figures = figures_of(orders[i]);
        const struct plane *plane = &figures.plane;
        struct bitset differences = {0};
        for (uint32_t a = 0; a <= plane->order; a++)
            for (uint32_t b = 0; b <= plane->order; b++)
                bitset_add(&differences, plane_line_through(plane, plane->differences[a], b));
        cr_assert_eq(bitset_count(&differences), plane->points);
        cr_assert_eq(plane->points - figures.dimension, ranks[i]);
        cr_assert_eq(figures.distance.most, distances[i], "q = %u", orders[i]);
        cr_assert_leq(figures.distance.least, distances[i]);
        cr_assert_geq(figures.cost.least, distances[i]);
        cr_assert_eq(left_after_peeling(plane, figures.stopping_set), figures.stopping_size.most);
    }
    cr_assert_eq(figures_of(7).stopping_size.least, 12, "two less than the distance");
}

Test(projective, update_costs)
{
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        const struct known_plane *want = &known[i];
        SCOPED struct plane_code *plain = plane_code_new(&want->plane, NULL);
        const struct update_cost cost = plane_code_cost(plain);
        cr_assert_eq(plain->data, want->dimension);
        cr_assert(cost.least == want->distance && cost.most == want->plain_most);
        cr_assert_eq(hundredths(cost, plain->data), want->plain_mean);

        const struct plane_figures figures = figures_of(want->plane.order);
        cr_assert(figures.distance.least == want->distance && figures.distance.most == want->distance);
        cr_assert(figures.stopping_size.least == want->distance &&
                  figures.stopping_size.most == want->distance);
        cr_assert_leq(hundredths(figures.cost, figures.dimension), want->best_mean);
        cr_assert_leq(figures.cost.most, want->best_most);
    }
    const struct bitset best = CELLS(0, 1, 2, 3, 4, 5, 6, 7, 8, 18, 19);
    SCOPED struct plane_code *chosen = plane_code_new(&known[2].plane, &best);
    cr_assert_eq(plane_code_cost(chosen).most, 6);
}

/* The slides number points from 1. */
Test(projective, the_slides_examples_as_corrected)
{
    const struct plane *plane = &known[1].plane;
    cr_assert_eq(left_after_peeling(plane, CELLS(0, 1, 2, 3, 7)), 0);
    cr_assert_eq(left_after_peeling(plane, CELLS(1, 2, 4, 5, 6, 7)), 0, "printed as a stopping set");
    cr_assert_eq(left_after_peeling(plane, CELLS(1, 2, 4, 6, 9, 10)), 6);
    const struct bitset group = CELLS(3, 4, 7, 9);
    for (uint32_t i = 0; i < 4; i++)
        cr_assert(bitset_has(&group, plane_point_on(plane, 3, i)));
}

Test(projective, served_codes)
{
    static const struct {
        uint32_t order, data, cells, tolerates, most_dependents;
    } cases[] = {{2, 3, 7, 3, 3},    {3, 6, 20, 5, 10},  {4, 11, 21, 5, 5},
                 {5, 15, 63, 9, 42}, {8, 45, 73, 9, 11}, {16, 191, 273, 17, 35}};
    struct rng rng = seeded_rng();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const uint32_t order = cases[i].order, nodes = order * order + order + 1;
        SCOPED char *spec = xasprintf("projective:q=%u", order);
        SCOPED_CODE struct code *code = must_build(spec);
        cr_assert(code_data(code).count == cases[i].data && code_cells(code) == cases[i].cells);
        cr_assert(code_nodes(code) == nodes && code_tolerates(code) == cases[i].tolerates);
        for (uint32_t cell = 0; cell < cases[i].data; cell++)
            cr_assert_leq(code_dependents(code, cell).count, cases[i].most_dependents);

        struct bitset reached = {0};
        cr_assert_eq(code_group_count(code, 0), order + 1);
        for (uint32_t group = 0; group <= order; group++)
            for (uint32_t j = 0; j < code_group(code, 0, group).count; j++)
                bitset_add(&reached, code_node_of(code, code_group(code, 0, group).cells[j]));
        cr_assert_eq(bitset_count(&reached), nodes - 1, "the groups are disjoint");

        for (int trial = 0; trial < 200; trial++) {
            const struct bitset failed = random_set(&rng, cases[i].tolerates, nodes);
            cr_assert(peels(code, cells_on_nodes(code, &failed)));
        }
    }
}

/* At q = 7 a stopping set has 12 points, and elimination gets past it. */
Test(projective, a_prime_order_survives_one_less_than_twice_that)
{
    SCOPED_CODE struct code *code = must_build("projective:q=7");
    const struct plane_figures figures = figures_of(7);
    struct bitset nodes = {0};
    bitset_for_each (point, &figures.stopping_set)
        bitset_add(&nodes, code_cycle(code).cells[point]);
    const struct bitset lost = cells_on_nodes(code, &nodes);
    cr_assert(code_cells(code) == 28 + 3 * 29 && code_tolerates(code) == 13);
    cr_assert(bitset_count(&nodes) == 12 && !peels(code, lost) && code_recoverable(code, &lost));
}

Test(projective, fatal_sets)
{
    SCOPED_CODE struct code *code = must_build("projective:q=4");
    cr_assert(count_fatal(code, 5) == 0 && count_fatal(code, 6) == 168 && count_fatal(code, 7) == 2520);
    subset_for_each (chosen, 8, 21) {
        const struct bitset lost = set_of(chosen, 8);
        if (peels(code, lost) != code_recoverable(code, &lost))
            cr_assert_fail("peeling stalled needlessly");
    }
    SCOPED_CODE struct code *ternary = must_build("projective:q=3");
    cr_assert(count_fatal(ternary, 5) == 0 && count_fatal(ternary, 6) == binomial(13, 2));
}

Test(projective, a_shift_along_the_cycle_keeps_every_fatal_set_fatal)
{
    SCOPED_CODE struct code *code = must_build("projective:q=4");
    const struct cell_list cycle = code_cycle(code);
    cr_assert_eq(cycle.count, 21);
    subset_for_each (chosen, 6, 21) {
        struct bitset lost = {0}, shifted = {0};
        for (int i = 0; i < 6; i++) {
            bitset_add(&lost, cycle.cells[chosen[i]]);
            bitset_add(&shifted, cycle.cells[(chosen[i] + 1) % 21]);
        }
        if (code_recoverable(code, &lost) != code_recoverable(code, &shifted))
            cr_assert_fail("the cycle is no symmetry");
    }
}
