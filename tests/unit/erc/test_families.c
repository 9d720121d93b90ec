/* The true parameters of each construction. test_slow.c has the large orders. */
#include "layout/erc/field.h"
#include "layout/erc/geometry.h"
#include "layout/erc/quadruples.h"
#include "layout/erc/triples.h"
#include "support.h"

Test(families, parity_grid_and_full)
{
    cr_expect_eq(take_l(build("parity:n=4")), 1);
    for (uint32_t c = 4; c <= 10; c++) {
        cr_expect_eq(take_l(build("full:k=2,c=%u", c)), 2);
        cr_expect_eq(take_l(build("full:k=3,c=%u", c)), 3);
        SCOPED_DESIGN struct design *grid = build("grid:rows=4,cols=%u", c);
        cr_expect_eq(exact_l(grid), 3);
        cr_expect_eq(pairs_covered(grid, 1), 4 * c);
    }
}

Test(families, the_cells_of_the_affine_plane_of_order_3)
{
    SCOPED_DESIGN struct design *design = build("affine:q=3,n=2");
    static const char expected[] = "012345678036147258048156237057138246";
    cr_assert_eq(design->count, 12);
    for (size_t i = 0; expected[i]; i++)
        cr_expect_eq(design->blocks[i], expected[i] - '0');
}

Test(families, affine_spaces)
{
    static const uint32_t cases[][3] = {{2, 2, 2}, {3, 2, 5}, {4, 2, 4}, {5, 2, 9},   {8, 2, 8},  {2, 5, 2},
                                        {3, 3, 5}, {3, 4, 5}, {4, 3, 4}, {16, 2, 16}, {32, 2, 32}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_DESIGN struct design *design = build("affine:q=%u,n=%u", cases[i][0], cases[i][1]);
        cr_expect_eq(exact_l(design), cases[i][2], "%s", design->origin);
    }
}

Test(families, every_affine_space_is_a_resolved_design)
{
    for (uint32_t q = 2; q <= 27; q++) {
        for (uint32_t n = 2; n <= 3 && affine_line_count(n, q); n++) {
            SCOPED_DESIGN struct design *design = build("affine:q=%u,n=%u", q, n);
            cr_expect_eq(design->count, affine_line_count(n, q));
            cr_expect(is_steiner_system(design) && design_class_size(design), "%s", design->origin);
        }
    }
}

static void expect_triple_system(struct design *design, uint32_t paschs)
{
    cr_expect(is_steiner_system(design), "%s", design->origin);
    cr_expect_eq(pasch_count(design), paschs, "%s", design->origin);
    cr_expect_eq(take_l(design), paschs ? 3 : 5);
}

Test(families, bose)
{
    for (uint32_t n = 3; n <= 21; n += 2)
        expect_triple_system(bose_triples(n), n == 7 ? 42 : n == 21 ? 126 : 0);
}

Test(families, netto)
{
    static const uint32_t cases[][2] = {{7, 7}, {19, 0}, {31, 155}, {43, 0}, {67, 0}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_DESIGN struct design *bases = netto_bases(cases[i][0]);
        expect_triple_system(develop_bases(bases), cases[i][1]);
    }
}

Test(families, cyclic_systems_have_disjoint_base_blocks)
{
    for (uint32_t order = 19; order <= 97; order += 6) {
        cr_assert(cyclic_exists(order));
        SCOPED_DESIGN struct design *bases = cyclic_bases(order);
        cr_expect_eq(groups_of_size(bases, 2), 3 * bases->count, "order %u", order);
        expect_triple_system(develop_bases(bases), 0);
    }
}

Test(families, steiner)
{
    for (uint32_t checks = 6; checks <= 33; checks++)
        check_steiner(checks);
}

Test(families, kirkman)
{
    static const uint32_t orders[] = {9,  27,  33,  39,  45,  57,  63,  75,  81, 93,
                                      99, 105, 111, 117, 129, 135, 153, 189, 195};
    for (size_t i = 0; i < COUNT_OF(orders); i++)
        check_kirkman(orders[i]);
}

/* Corollary 8.29 */
Test(families, every_odd_multiple_of_9_has_a_kirkman_system)
{
    for (uint32_t order = 9; order <= KIRKMAN_MOST; order += 18)
        cr_expect(kirkman_exists(order), "c = %u", order);
}

Test(families, transversal)
{
    static const uint32_t orders[] = {3, 5, 7, 8, 9, 11, 16};
    for (size_t i = 0; i < COUNT_OF(orders); i++)
        check_transversal(orders[i]);
}

Test(families, any_multiplier_serves_for_odd_q)
{
    for (uint32_t q = 3; q <= 9; q += 2) {
        for (uint32_t m = 2; m < q; m++)
            cr_expect_eq(take_l(transversal_quadruples(q, m)), 7, "q = %u, m = %u", q, m);
    }
}

Test(families, field)
{
    for (uint32_t q = 3; q <= 11; q += 2) {
        SCOPED_DESIGN struct design *design = build("field:q=%u", q);
        cr_expect(design->count == q * (q - 1) && design->points == 3 * q);
        cr_expect_eq(exact_l(design), 5, "q = %u", q);
    }
}

Test(families, steiner4)
{
    check_steiner4(13);
    check_steiner4(40);
    check_steiner4(49);
    cr_expect_eq(take_l(cyclic_quadruples(40)), 7);
}

Test(families, tripling_keeps_l)
{
    SCOPED_DESIGN struct design *block = build("steiner4:c=4");
    SCOPED_DESIGN struct design *on_13 = triple_quadruples(block);
    SCOPED_DESIGN struct design *on_40 = triple_quadruples(on_13);
    cr_expect(is_steiner_system(on_13) && is_steiner_system(on_40));
    cr_expect(exact_l(on_13) == 7 && exact_l(on_40) == 7);
}

/* Plain random greedy finds 15, 31 and 54; test_slow.c has the other two. */
Test(families, search_beats_greedy)
{
    SCOPED_DESIGN struct design *design = build("search:k=4,l=5,c=16");
    cr_expect_eq(design->count, 41);
    cr_expect_eq(exact_l(design), 5);
}

Test(families, search_follows_its_seed)
{
    SCOPED_DESIGN struct design *first = build("search:k=3,l=5,c=15,seed=7");
    SCOPED_DESIGN struct design *again = build("search:k=3,l=5,c=15,seed=7");
    SCOPED_DESIGN struct design *other = build("search:k=3,l=5,c=15,seed=8");
    cr_assert(first->count == 35 && again->count == 35 && other->count == 35);
    cr_expect_eq(exact_l(first), 5);
    cr_expect_arr_eq(first->blocks, again->blocks, 35 * 3 * sizeof *first->blocks);
    cr_expect_arr_neq(first->blocks, other->blocks, 35 * 3 * sizeof *first->blocks);
}
