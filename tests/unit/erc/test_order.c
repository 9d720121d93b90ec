#include "layout/erc/order.h"
#include "support.h"

#include <stdlib.h>

enum { SEED = 3 };

Test(order, resolvable_designs_stay_within_1)
{
    static const char *const specs[] = {"affine:q=4,n=3", "grid:rows=5,cols=5", "full:k=2,c=44",
                                        "full:k=3,c=6",   "full:k=3,c=18",      "steiner4:c=40"};
    for (size_t i = 0; i < COUNT_OF(specs); i++) {
        SCOPED_DESIGN struct design *design = build("%s", specs[i]);
        cr_expect_eq(worst_imbalance(design), 1, "%s", specs[i]);
        cr_expect_eq(design_class_size(design), design->points / design->k, "%s", specs[i]);
        cr_expect_geq(exact_l(design), design->k, "%s repeats a block", specs[i]);
    }
}

Test(order, others_stay_within_2)
{
    static const char *const specs[] = {"full:k=2,c=9", "full:k=3,c=19", "steiner:c=51", "steiner4:c=49"};
    for (size_t i = 0; i < COUNT_OF(specs); i++) {
        SCOPED_DESIGN struct design *design = build("%s", specs[i]);
        cr_expect_leq(worst_imbalance(design), 2, "%s", specs[i]);
        cr_expect_eq(design_spread(design), worst_imbalance(design));
    }
}

static void shuffle(struct design *design, struct rng *rng)
{
    SCOPED uint32_t *order = xcalloc(design->count, sizeof *order);
    for (uint32_t i = 0; i < design->count; i++) {
        const uint32_t other = rng_below(rng, i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    design_permute(design, order);
}

Test(order, a_lost_resolution_is_found_again)
{
    static const char *const specs[] = {"affine:q=7,n=2", "affine:q=3,n=3", "transversal:q=5"};
    struct rng rng = {SEED};
    for (size_t i = 0; i < COUNT_OF(specs); i++) {
        SCOPED_DESIGN struct design *design = build("%s", specs[i]);
        const uint32_t pairs = pairs_covered(design, 1);
        shuffle(design, &rng);
        cr_assert_gt(worst_imbalance(design), 1);
        design_balance(design);
        cr_expect_eq(worst_imbalance(design), 1, "%s, seed %d", specs[i], SEED);
        cr_expect_eq(pairs_covered(design, 1), pairs);
    }
}

Test(order, data_takes_a_prefix)
{
    SCOPED_DESIGN struct design *whole = build("steiner:c=16,split=2");
    SCOPED_DESIGN struct design *part = build("steiner:c=16,split=2,data=20");
    cr_expect_arr_eq(whole->blocks, part->blocks, 20 * 3 * sizeof *part->blocks);
}

Test(order, splitting_evens_out_the_field_construction)
{
    SCOPED_DESIGN struct design *design = build("field:q=7,split=5");
    cr_expect_eq(design->points, 26);
    cr_expect_eq(groups_of_size(design, 7) + groups_of_size(design, 8), 26);
    cr_expect_eq(exact_l(design), 5);
    cr_expect_leq(worst_imbalance(design), 2);
}

Test(order, splitting_never_lowers_l_or_leaves_a_check_unused)
{
    struct rng rng = {SEED};
    for (uint32_t round = 0; round < 200; round++) {
        SCOPED_DESIGN struct design *design = random_design(&rng, 14, 2 + round % 4, 8);
        const uint32_t l = exact_l(design), unused = groups_of_size(design, 1);
        design_split(design, rng_below(&rng, design_split_limit(design) + 1));
        cr_assert_geq(exact_l(design), l, "seed %d, round %u", SEED, round);
        cr_assert_eq(groups_of_size(design, 1), unused, "seed %d, round %u", SEED, round);
    }
}
