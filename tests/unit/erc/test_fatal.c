#include "layout/erc/fatal.h"
#include "support.h"

enum { SEED = 5, MOST = 7 };

static const struct {
    const char *spec;
    uint64_t fatal[MOST + 1];
} known[] = {
    {"affine:q=3,n=2", {0, 0, 0, 0, 12, 204, 1908, 12192}},
    {"transversal:q=3", {0, 0, 0, 0, 0, 9, 144, 1080}},
    {"grid:rows=3,cols=3", {0, 0, 0, 9, 135, 891, 3213, 6435}},
    {"grid:rows=4,cols=4", {0, 0, 0, 16, 420, 5088, 37296, 181104}},
    {"full:k=3,c=5", {0, 0, 0, 0, 105, 1155, 5005, 6435}},
    {"full:k=3,c=6", {0, 0, 0, 0, 515, 11330, 117237, 657800}},
    {"steiner:c=15", {0, 0, 0, 0, 35, 1610, 38275, 620870}},
    {"affine:q=5,n=2", {0, 0, 0, 0, 0, 0, 30, 1470}},
};

static void expect_exact(const struct fatal_count *counts, const uint64_t *fatal, uint32_t most,
                         const char *name)
{
    for (uint32_t size = 0; size <= most; size++)
        cr_expect(counts[size].exact && counts[size].fatal == fatal[size], "%s, size %u: %.0Lf", name, size,
                  counts[size].fatal);
}

Test(fatal, known_counts)
{
    for (size_t i = 0; i < COUNT_OF(known); i++) {
        SCOPED_DESIGN struct design *design = build("%s", known[i].spec);
        struct fatal_count counts[MOST + 1];
        count_design_fatal(design, exact_l(design), MOST, VERIFY_BUDGET, counts);
        expect_exact(counts, known[i].fatal, MOST, known[i].spec);
    }
}

static void count_through_code(const char *spec, uint32_t most, int64_t budget, struct fatal_count *counts)
{
    struct code *code = code_from_spec(spec, NULL);
    cr_assert(code, "%s", spec);
    count_code_fatal(code, most, budget, counts);
    code_free(code);
}

Test(fatal, any_family_can_be_counted)
{
    struct fatal_count counts[MOST + 1];
    count_through_code(known[0].spec, MOST, VERIFY_BUDGET, counts);
    expect_exact(counts, known[0].fatal, MOST, known[0].spec);
    count_through_code("projective:q=4", MOST, VERIFY_BUDGET, counts);
    expect_exact(counts, (const uint64_t[]){0, 0, 0, 0, 0, 0, 168, 2520}, MOST, "projective");
    count_through_code("rs:data=3,checks=2", MOST, VERIFY_BUDGET, counts);
    expect_exact(counts, (const uint64_t[]){0, 0, 0, 10, 5, 1, 0, 0}, MOST, "rs");
}

Test(fatal, agrees_with_trying_every_set)
{
    struct rng rng = {SEED};
    for (uint32_t round = 0; round < 200; round++) {
        const uint32_t k = 1 + rng_below(&rng, 4), points = k + rng_below(&rng, 5);
        SCOPED_DESIGN struct design *design = random_design(&rng, points, k, 1 + rng_below(&rng, 4));
        uint64_t fatal[15] = {0};
        for (uint64_t lost = 0; !(lost >> (design->count + points)); lost++)
            fatal[__builtin_popcountll(lost)] += is_fatal(design, lost);
        struct fatal_count counts[15];
        count_design_fatal(design, exact_l(design), round % 15, VERIFY_BUDGET, counts);
        SCOPED char *name = xasprintf("seed %d, round %u", SEED, round);
        expect_exact(counts, fatal, round % 15, name);
        count_design_fatal(design, exact_l(design), 14, 0, counts);
        for (uint32_t size = 0; size <= 14; size++)
            cr_assert(counts[size].exact
                          ? counts[size].fatal == fatal[size]
                          : counts[size].low <= counts[size].fatal && counts[size].high <= counts[size].sets,
                      "%s", name);
    }
}

/* With l = 1 the formula is of no use, so this counts hashed columns. */
Test(fatal, more_checks_than_a_column_has_bits)
{
    SCOPED_DESIGN struct design *design = build("grid:rows=2,cols=128");
    struct fatal_count counts[4];
    count_design_fatal(design, 1, 3, VERIFY_BUDGET, counts);
    expect_exact(counts, (const uint64_t[]){0, 0, 0, 256}, 3, "grid");
}

static void expect_estimate(const struct fatal_count *count, double truth)
{
    cr_expect(!count->exact && count->samples);
    cr_expect(count->low <= truth && truth <= count->high, "%.0Lf to %.0Lf", count->low, count->high);
    cr_expect(count->low > 0.7 * truth && count->high < 1.3 * truth, "%.0Lf to %.0Lf", count->low,
              count->high);
}

Test(fatal, a_short_budget_gives_marked_estimates)
{
    SCOPED_DESIGN struct design *design = build("steiner:c=15");
    struct fatal_count counts[MOST + 1];
    count_design_fatal(design, 5, MOST, 300000000, counts);
    cr_expect(counts[6].exact);
    expect_estimate(&counts[7], 620870);
    count_through_code("affine:q=3,n=2", MOST, 20000000, counts);
    expect_estimate(&counts[7], 12192);
}

Test(fatal, a_sample_that_sees_nothing_does_not_claim_there_is_nothing)
{
    SCOPED_DESIGN struct design *design = build("affine:q=11,n=2");
    struct fatal_count counts[15];
    count_design_fatal(design, 13, 14, 1000000, counts);
    cr_expect(counts[13].exact && counts[13].fatal == 132 * 241);
    cr_expect(!counts[14].exact && counts[14].fatal == 132 * binomial(241, 2) &&
              counts[14].high > counts[14].fatal);
}
