#include "tests/unit/placement/support.h"

#include "layout/placement/designs.h"

#include <stdlib.h>

/* Checks that no `strength` points lie in two blocks, and returns the number of blocks. */
static uint32_t count_packing(struct design *design, uint32_t strength)
{
    cr_assert(design);
    for (uint32_t a = 0; a < design->count; a++)
        for (uint32_t b = 0; b < a; b++) {
            uint32_t shared = 0;
            for (uint32_t i = 0; i < design->k * design->k; i++)
                shared += design_block(design, a)[i / design->k] == design_block(design, b)[i % design->k];
            if (shared >= strength)
                cr_assert_fail("blocks %u and %u on %u points", a, b, design->points);
        }
    const uint32_t count = design->count;
    design_free(design);
    return count;
}

Test(designs, steiner_systems_cover_every_pair_once)
{
    static const uint32_t cases[][2] = {{7, 3},  {9, 3},  {13, 3}, {15, 3}, {19, 3}, {21, 3},
                                        {25, 3}, {13, 4}, {16, 4}, {40, 4}, {21, 5}, {25, 5},
                                        {85, 5}, {31, 6}, {64, 8}, {73, 9}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const uint32_t points = cases[i][0], width = cases[i][1];
        cr_assert_eq(count_packing(steiner_system(points, width, 64), 2),
                     binomial(points, 2) / binomial(width, 2));
    }
    cr_assert_null(steiner_system(11, 3, 64));
    cr_assert_null(steiner_system(43, 7, 64));
    cr_assert_null(steiner_system(21, 3, 9));
}

Test(designs, dense_packings_have_the_blocks_of_the_theorems)
{
    cr_assert_eq(count_packing(zero_sum_packing(20, 3, 64), 2), binomial(20, 3) / 20);
    cr_assert_eq(count_packing(zero_sum_packing(19, 4, 64), 3), binomial(19, 4) / 19);
    cr_assert_eq(count_packing(two_halves_packing(20, 4, 64), 3), 2 * binomial(10, 3));
    cr_assert_null(zero_sum_packing(21, 3, 64));
    cr_assert_null(two_halves_packing(18, 4, 64));
}

Test(declustered, exact_designs_load_all_survivors_alike)
{
    static const struct {
        struct shape shape;
        uint64_t slots;
    } cases[] = {
        {{"parity:n=4", PLACEMENT_DECLUSTERED, 41, 1, {0}}, 41},
        {{"parity:n=4", PLACEMENT_DECLUSTERED, 21, 0, {0}}, 5},
        {{"parity:n=2", PLACEMENT_DECLUSTERED, 19, 0, {0}}, 9},
        {{"rs:data=6,checks=2", PLACEMENT_DECLUSTERED, 64, 0, {0}}, 9},
        {{"parity:n=2", PLACEMENT_DECLUSTERED, 8, 1, {0}}, 24},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct layout *const layout = make_layout(&cases[i].shape);
        cr_assert_float_eq(rebuild_imbalance(layout, cases[i].slots), 1, 1e-9, "case %zu", i);
        layout_free(layout);
    }
}

/* Then three failures can cost a code with two checks no more than one row in each slice. */
Test(declustered, dense_packings_are_used_where_they_fit)
{
    static const struct {
        struct shape shape;
        uint32_t strength;
    } cases[] = {
        {{"parity:n=2", PLACEMENT_DECLUSTERED, 41, 0, {0}}, 2},
        {{"rs:data=2,checks=2", PLACEMENT_DECLUSTERED, 19, 0, {0}}, 3},
        {{"rs:data=2,checks=2", PLACEMENT_DECLUSTERED, 20, 0, {0}}, 3},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct layout *const layout = make_layout(&cases[i].shape);
        const struct pattern *const pattern = &layout->pattern;
        struct design *const rows = design_new(pattern->members, pattern->nodes);
        for (uint32_t row = 0; row < pattern->rows; row++)
            design_add(rows, pattern_row(pattern, 0, row));
        const double steiner_bound = (double)binomial(pattern->members, cases[i].strength) / pattern->nodes;
        cr_assert_gt(count_packing(rows, cases[i].strength), 0.8 * steiner_bound, "case %zu", i);
        layout_free(layout);
    }
}

Test(declustered, rebuild_is_even_when_only_the_first_part_is_written)
{
    struct layout *const layout =
        make_layout(&(struct shape){"parity:n=4", PLACEMENT_DECLUSTERED, 41, 1, {0}});
    for (uint64_t slots = 66; slots <= 210; slots++)
        cr_assert_leq(rebuild_imbalance(layout, slots), 1.25, "%lu slots", slots);
    layout_free(layout);
}

Test(declustered, searched_designs_rebuild_evenly_on_small_members)
{
    static const struct shape shapes[] = {
        {"parity:n=4", PLACEMENT_DECLUSTERED, 12, 1, {0}},
        {"parity:n=4", PLACEMENT_DECLUSTERED, 41, 0, {0}},
        {"parity:n=4", PLACEMENT_DECLUSTERED, 41, 2, {0}},
        {"parity:n=2", PLACEMENT_DECLUSTERED, 15, 1, {0}},
        {"parity:n=1", PLACEMENT_DECLUSTERED, 20, 2, {0}},
        {"parity:n=7", PLACEMENT_DECLUSTERED, 24, 6, {0}},
        {"rs:data=8,checks=2", PLACEMENT_DECLUSTERED, 24, 2, {0}},
        {"rs:data=8,checks=3", PLACEMENT_DECLUSTERED, 100, 2, {0}},
        {"affine:q=3,n=2", PLACEMENT_DECLUSTERED, 30, 1, {0}},
        {"projective:q=2", PLACEMENT_DECLUSTERED, 16, 1, {0}},
        {"lrc:data=18,groups=3,global=2", PLACEMENT_DECLUSTERED, 24, 1, {0}},
        {"lrc:data=36,groups=3,global=3", PLACEMENT_DECLUSTERED, 100, 2, {0}},
    };
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        struct layout *const layout = make_layout(&shapes[i]);
        cr_assert_leq(rebuild_imbalance(layout, 800), 1.25, "case %zu", i);
        layout_free(layout);
    }
}

Test(declustered, a_thousand_members_rebuild_evenly_over_a_period)
{
    struct layout *const layout =
        make_layout(&(struct shape){"parity:n=4", PLACEMENT_DECLUSTERED, 1024, 4, {0}});
    cr_assert_leq(rebuild_imbalance(layout, (uint64_t)layout->pattern.step_count * layout->depth), 1.25);
    layout_free(layout);
}
