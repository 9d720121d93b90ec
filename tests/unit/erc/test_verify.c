#include "layout/erc/geometry.h"
#include "support.h"

enum { SEED = 20 };

static bool is_bad(const struct design *design, uint64_t lost)
{
    for (uint32_t i = 0; i < design->count; i++) {
        uint64_t cells = (uint64_t)1 << i;
        for (uint32_t j = 0; j < design->k; j++)
            cells |= (uint64_t)1 << (design->count + design_block(design, i)[j]);
        if ((lost & cells) == cells)
            return true;
    }
    return false;
}

static uint32_t l_by_definition(const struct design *design)
{
    uint32_t l = design->count + design->points;
    for (uint64_t lost = 1; !(lost >> (design->count + design->points)); lost++) {
        if ((uint32_t)__builtin_popcountll(lost) <= l && is_fatal(design, lost) && !is_bad(design, lost))
            l = (uint32_t)__builtin_popcountll(lost) - 1;
    }
    return l;
}

Test(verify, agrees_with_the_definition)
{
    struct rng rng = {SEED};
    for (uint32_t round = 0; round < 400; round++) {
        const uint32_t k = 1 + rng_below(&rng, 5), points = k + rng_below(&rng, 5);
        SCOPED_DESIGN struct design *design = random_design(&rng, points, k, 1 + rng_below(&rng, 5));
        cr_assert_eq(exact_l(design), l_by_definition(design), "seed %d, round %u", SEED, round);
    }
}

/* The least of t plus the points covered an odd number of times, over every set of t >= 2 blocks. */
static uint32_t lightest_sum(const struct design *design)
{
    uint32_t lightest = UINT32_MAX;
    uint64_t odd = 0;
    for (uint32_t step = 1; !(step >> design->count); step++) {
        for (uint32_t i = 0; i < design->k; i++)
            odd ^= (uint64_t)1 << design_block(design, __builtin_ctz(step))[i];
        const uint32_t blocks = __builtin_popcount(step ^ step >> 1);
        if (blocks >= 2)
            lightest = min_u64(lightest, blocks + __builtin_popcountll(odd));
    }
    return lightest;
}

static struct design *random_packing(struct rng *rng, uint32_t points, uint32_t k, uint32_t overlap,
                                     uint32_t most)
{
    SCOPED_DESIGN struct design *pool = random_design(rng, points, k, 1000);
    struct design *design = design_new(points, k);
    uint64_t kept[64];
    for (uint32_t i = 0; i < pool->count && design->count < most; i++) {
        uint64_t set = 0;
        for (uint32_t j = 0; j < k; j++)
            set |= (uint64_t)1 << design_block(pool, i)[j];
        uint32_t other = 0;
        while (other < design->count && (uint32_t)__builtin_popcountll(set & kept[other]) <= overlap)
            other++;
        if (other < design->count)
            continue;
        kept[design->count] = set;
        design_add(design, design_block(pool, i));
    }
    return design;
}

/* In these, unlike the ones above, the smallest set is seldom just two blocks. */
Test(verify, agrees_with_every_sum_on_packings)
{
    static const uint32_t shapes[][3] = {{12, 3, 1}, {16, 4, 1}, {12, 4, 2},
                                         {14, 5, 2}, {18, 5, 1}, {13, 6, 3}};
    struct rng rng = {SEED};
    uint32_t deep = 0;
    for (uint32_t round = 0; round < 600; round++) {
        const uint32_t *shape = shapes[round % COUNT_OF(shapes)];
        SCOPED_DESIGN struct design *design = random_packing(&rng, shape[0], shape[1], shape[2], 14);
        cr_assert_eq(exact_l(design) + 1, lightest_sum(design), "seed %d, round %u", SEED, round);
        deep += exact_l(design) < 1 + 2 * (shape[1] - shape[2]);
    }
    cr_expect_gt(deep, 100);
}

Test(verify, a_triple_packing_has_l_5_unless_it_has_a_pasch)
{
    struct rng rng = {SEED};
    uint32_t with_pasch = 0;
    for (uint32_t round = 0; round < 300; round++) {
        SCOPED_DESIGN struct design *design = random_packing(&rng, 12 + round % 12, 3, 1, 10 + round % 50);
        cr_assert_eq(exact_l(design), pasch_count(design) ? 3 : 5, "seed %d, round %u", SEED, round);
        with_pasch += pasch_count(design) > 0;
    }
    cr_expect(with_pasch > 20 && with_pasch < 280);
}

Test(verify, small_steiner_systems)
{
    cr_expect_eq(take_l(projective_lines(2, 2)), 3);
    cr_expect_eq(take_l(blocks_of("{0,1,2,3} {4,5,6,7} {0,1,4,5} {2,3,6,7} {0,1,6,7} {2,3,4,5} {0,2,4,6}"
                                  "{1,3,5,7} {0,2,5,7} {1,3,4,6} {0,3,4,7} {1,2,5,6} {0,3,5,6} {1,2,4,7}")),
                 2);
}

Test(verify, a_short_budget_gives_true_bounds)
{
    static const struct {
        const char *spec;
        uint32_t l;
    } cases[] = {{"affine:q=5,n=2", 9}, {"affine:q=4,n=2", 4}, {"field:q=7", 5}, {"full:k=3,c=6", 3}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_DESIGN struct design *design = build("%s", cases[i].spec);
        design->suspect_count = 0;
        struct verdict verdict;
        for (int64_t budget = 0; budget < 10000000; budget += budget / 4 + 1) {
            verify_design(design, WITNESS_MAX, budget, &verdict);
            cr_assert(verdict.l <= cases[i].l && cases[i].l <= verdict.at_most, "%s", cases[i].spec);
            cr_assert(budget || !verdict_exact(&verdict));
        }
        cr_expect(verdict_exact(&verdict));
    }
}

Test(verify, a_false_suspect_changes_nothing)
{
    SCOPED_DESIGN struct design *design = build("affine:q=3,n=2");
    for (; design->suspect_count < 4; design->suspect_count++)
        design->suspects[design->suspect_count] = design->suspect_count;
    cr_expect_eq(exact_l(design), 5);
}

Test(verify, bounds)
{
    cr_expect_eq(erc_bound(6, 2, 2), 15);
    cr_expect_eq(erc_bound(7, 2, 3), 12);
    cr_expect_eq(erc_bound(6, 3, 3), 20);
    cr_expect_eq(erc_bound(16, 4, 5), 140);
    cr_expect_eq(erc_bound(40, 4, 7), 130);
    cr_expect_eq(erc_bound(1024, 32, 32), UINT64_MAX);
}
