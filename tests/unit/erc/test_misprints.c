/* Constructions and tables as Chee, Colbourn and Ling print them, and what is really so. */
#include "layout/erc/field.h"
#include "layout/erc/order.h"
#include "layout/erc/quadruples.h"
#include "layout/erc/triples.h"
#include "support.h"

Test(misprints, theorem_7_7_fails_for_lambda_above_1)
{
    for (uint32_t q = 5; q <= 11; q += 2) {
        for (uint32_t lambda = 2; lambda <= q / 2; lambda++) {
            SCOPED_DESIGN struct design *design = field_quadruples(q, lambda);
            cr_expect_eq(exact_l(design), 3, "q = %u, lambda = %u", q, lambda);
            cr_expect(design->count == lambda * q * (q - 1) && design->points == 3 * q - 1 + lambda);
            cr_expect_eq(groups_of_size(design, lambda * (q - 1) + 1), 2 * q);
            cr_expect_eq(groups_of_size(design, lambda * q + 1), q - 1);
            cr_expect_eq(groups_of_size(design, q * (q - 1) + 1), lambda);
        }
    }
}

/* Any w other than 0 and 1, primitive or not, with lambda = 2. A larger lambda only adds blocks. */
Test(misprints, no_choice_of_w_saves_theorem_7_7)
{
    for (uint32_t q = 5; q <= 11; q += 2) {
        struct field *field = field_new(q);
        for (uint32_t w = 2; w < q; w++) {
            struct design *design = design_new(3 * q + 2, 4);
            const uint32_t factors[] = {w, field_multiply(field, w, w)};
            for (uint32_t n = 0; n < 2 * q * (q - 1); n++) {
                const uint32_t i = n % 2, a = n / 2 % q, b = 1 + n / 2 / q;
                DESIGN_ADD(design, a, q + b, 2 * q + field_vector_add(field, a, factors[i], b), 3 * q + i);
            }
            cr_expect_eq(take_l(design), 3, "q = %u, w = %u", q, w);
        }
        field_free(field);
    }
}

/* (a, b, i) = (0,2,1), (1,2,1), (0,1,2), (1,1,2), with w = 2. */
Test(misprints, a_witness_against_theorem_7_7)
{
    SCOPED_DESIGN struct design *design = field_quadruples(5, 2);
    cr_expect(is_fatal(design, 1 << 1 | 1 << 5 | 1 << 20 | 1 << 24));
}

Test(misprints, splitting_does_not_save_lemma_7_11)
{
    for (uint32_t q = 3; q <= 7; q += 2) {
        SCOPED_DESIGN struct design *design = field_quadruples(q, q / 2);
        design_split(design, q / 2);
        cr_expect_eq(design->points, 4 * q - 2);
        cr_expect_eq(exact_l(design), q == 3 ? 5 : 3, "q = %u", q);
        cr_expect_eq(groups_of_size(design, (q - 1) * (q - 1) / 2 + 1), 2 * q);
        cr_expect_eq(groups_of_size(design, q * (q - 1) / 2 + 1), 2 * q - 2);
    }
}

/* The printed a + 2b is a + 0b when q is even. */
Test(misprints, theorem_7_16_fails_for_even_q)
{
    for (uint32_t q = 2; q <= 16; q *= 2)
        cr_expect_eq(take_l(transversal_quadruples(q, 0)), 3, "q = %u", q);
}

Test(misprints, no_multiplier_repairs_q_4)
{
    cr_expect_eq(take_l(transversal_quadruples(4, 2)), 5);
    cr_expect_eq(take_l(transversal_quadruples(4, 3)), 5);
    cr_expect_eq(transversal_multiplier(4), 0);
}

Test(misprints, the_repair_holds_unless_m_is_a_cube_root_of_1)
{
    for (uint32_t q = 8; q <= 16; q *= 2) {
        struct field *field = field_new(q);
        for (uint32_t m = 2; m < q; m++) {
            const bool is_root = field_multiply(field, m, m) == field_add(field, m, 1);
            cr_expect_eq(take_l(transversal_quadruples(q, m)), is_root ? 5 : 7, "q = %u, m = %u", q, m);
        }
        field_free(field);
    }
}

/* Our table with one base block left out, and the printed block, if any, in its place. */
static struct design *printed_system(uint32_t order, uint32_t repaired, const uint16_t *printed)
{
    SCOPED_DESIGN struct design *ours = cyclic_bases(order);
    SCOPED_DESIGN struct design *bases = design_new(order, 3);
    for (uint32_t i = 0; i < ours->count; i++) {
        if (i != repaired || printed)
            design_add(bases, i == repaired ? printed : design_block(ours, i));
    }
    return develop_bases(bases);
}

Test(misprints, orders_25_and_73_lack_three_differences)
{
    SCOPED_DESIGN struct design *on_25 = printed_system(25, 3, NULL);
    SCOPED_DESIGN struct design *on_73 = printed_system(73, 11, NULL);
    cr_expect_eq(pairs_covered(on_25, 0), 3 * 25);
    cr_expect_eq(pairs_covered(on_73, 0), 3 * 73);
    cr_expect_lt(on_25->count, erc_bound(25, 3, exact_l(on_25)));
    cr_expect_lt(on_73->count, erc_bound(73, 3, exact_l(on_73)));
}

Test(misprints, orders_31_and_49_repeat_two_differences)
{
    SCOPED_DESIGN struct design *on_31 = printed_system(31, 2, (const uint16_t[]){5, 10, 18});
    SCOPED_DESIGN struct design *on_49 = printed_system(49, 7, (const uint16_t[]){14, 38, 48});
    cr_expect(pairs_covered(on_31, 2) == 2 * 31 && pairs_covered(on_31, 0) == 2 * 31);
    cr_expect(pairs_covered(on_49, 2) == 2 * 49 && pairs_covered(on_49, 0) == 2 * 49);
    cr_expect(exact_l(on_31) == 3 && exact_l(on_49) == 3);
}

static struct design *lemma_8_8(uint16_t first_block_ends)
{
    SCOPED_DESIGN struct design *bases = blocks_of(
        "{17,19,32} {9,11,24} {22,25,13} {5,8,29} {27,30,18} {31,4,23} {14,20,6} {15,21,7} {28,2,12}"
        "{26,0,10} {3,10,20} {1,2,6} {2,3,7} {3,4,8} {1,12,23} {1,3,16}");
    cr_assert_eq(bases->points, 33);
    struct design *design = design_new(33, 3);
    for (uint32_t i = 0; i + 1 < bases->count; i++)
        design_add_orbit(design, design_block(bases, i), 3);
    design_add_orbit(design, (const uint16_t[]){1, 3, first_block_ends}, 3);
    return design;
}

Test(misprints, lemma_8_8_is_not_anti_pasch_even_when_mended)
{
    SCOPED_DESIGN struct design *printed = lemma_8_8(6);
    SCOPED_DESIGN struct design *mended = lemma_8_8(16);
    cr_expect(pairs_covered(printed, 2) > 0 && exact_l(printed) == 3);
    cr_expect(is_steiner_system(mended));
    cr_expect_eq(pasch_count(mended), 33);
    cr_expect_eq(exact_l(mended), 3);
}
