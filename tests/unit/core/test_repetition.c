#include "layout/erc/verify.h"
#include "layout/families/families.h"
#include "layout/families/labelling.h"
#include "layout/families/repetition.h"
#include "layout/matching.h"
#include "tests/unit/core/support.h"

static struct repetition *study(const char *text)
{
    struct spec spec;
    cr_assert_eq(spec_parse(text, &spec, NULL), 0, "%s", text);
    struct repetition *repetition = repetition_new(&spec, NULL);
    cr_assert(repetition, "%s", text);
    return repetition;
}

static uint32_t exactly(struct bounds bounds)
{
    cr_assert_eq(bounds.least, bounds.most);
    return bounds.least;
}

/* Silberstein's Theorems 2 and 3, with x where they print k or alpha in the third term. */
static int td_formula(int rho, int alpha, int k)
{
    const int x = k / rho, y = k % rho;
    return k * alpha - k * (k - 1) / 2 + rho * x * (x - 1) / 2 + x * y;
}

static const struct {
    const char *spec;
    uint32_t batch[5], capacity[22];
} table[] = {
    {"repetition:design=td,rho=3,alpha=4", {11, 10, 8}, {4, 7, 9, 11, 12, 12, 14, 15, 15, 16}},
    {"repetition:design=td,rho=3,alpha=5", {12, 11, 9}, {5, 9, 12, 15, 17, 18, 20, 21, 22, 23, 24, 24, 25}},
    {"repetition:design=td,rho=4,alpha=5",
     {19, 18, 17, 15},
     {5, 9, 12, 14, 16, 17, 19, 20, 21, 21, 22, 23, 23, 24, 24, 24, 25}},
    {"repetition:design=affine,q=3", {9, 7, 6}, {4, 7, 9, 10, 11, 11, 12}},
    {"repetition:design=affine,q=4", {16, 14, 13, 12}, {5, 9, 12, 14, 15, 15, 17, 18, 18, 19, 19, 19, 20}},
    {"repetition:design=affine,q=5", {25, 23, 22, 21, 20}, {6,  11, 15, 18, 20, 21, 23, 24, 25, 25, 26,
                                                            27, 27, 28, 28, 28, 29, 29, 29, 29, 30}},
};

Test(repetition, capacities_and_batch_sizes)
{
    for (size_t i = 0; i < COUNT_OF(table); i++) {
        struct repetition *repetition = study(table[i].spec);
        for (uint32_t k = 1; table[i].capacity[k - 1]; k++)
            cr_assert_eq(exactly(repetition_capacity(repetition, k)), table[i].capacity[k - 1], "%s, M(%u)",
                         table[i].spec, k);
        for (uint32_t failed = 0; failed < repetition->copies; failed++)
            cr_assert_eq(exactly(repetition_batch(repetition, failed)), table[i].batch[failed], "%s, %u down",
                         table[i].spec, failed);
        repetition_free(repetition);
    }
}

Test(repetition, two_copies)
{
    for (uint32_t alpha = 3; alpha <= 7; alpha++) {
        SCOPED char *spec = xasprintf("repetition:design=td,rho=2,alpha=%u", alpha);
        struct repetition *repetition = study(spec);
        cr_assert(exactly(repetition_batch(repetition, 0)) == 5 &&
                  exactly(repetition_batch(repetition, 1)) == 3);
        for (uint32_t k = 1; k <= 2 * alpha; k++)
            cr_assert_eq(exactly(repetition_capacity(repetition, k)), k * alpha - k * k / 4);
        repetition_free(repetition);
    }
}

Test(repetition, the_formula_is_only_a_lower_bound)
{
    static const uint32_t cases[][5] = {
        {6, 13, 8, 7, 9}, {7, 13, 11, 9, 8}, {8, 11, 10, 8, 12}, {9, 13, 8, 7, 10}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const uint32_t alpha = cases[i][0], exact_up_to = cases[i][4];
        SCOPED char *spec = xasprintf("repetition:design=td,rho=3,alpha=%u", alpha);
        struct repetition *repetition = study(spec);
        for (uint32_t failed = 0; failed < 3; failed++)
            cr_assert_eq(exactly(repetition_batch(repetition, failed)), cases[i][1 + failed], "%s", spec);
        for (uint32_t k = 1; k <= exact_up_to + 1; k++) {
            const int excess =
                (int)exactly(repetition_capacity(repetition, k)) - td_formula(3, (int)alpha, (int)k);
            cr_assert(k <= exact_up_to ? excess == 0 : excess > 0, "%s, M(%u)", spec, k);
        }
        repetition_free(repetition);
    }
}

Test(repetition, tolerance_is_exact)
{
    static const struct {
        const char *spec;
        uint32_t nodes, data, tolerates;
    } cases[] = {
        {"repetition:design=td,rho=3,alpha=4,any=4", 12, 11, 8},
        {"repetition:design=td,rho=3,alpha=4,any=6", 12, 12, 7},
        {"repetition:design=td,rho=3,alpha=4,any=12", 12, 16, 2},
        {"repetition:design=td,rho=2,alpha=2,any=1", 4, 2, 3},
        {"repetition:design=affine,q=3", 9, 12, 2},
        {"repetition:design=affine,q=3,any=3", 9, 9, 6},
        {"repetition:design=steiner,v=7,any=3", 7, 6, 4},
        {"repetition:design=steiner,v=9", 12, 9, 3},
        {"repetition:design=steiner,v=9,any=4", 12, 7, 8},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_CODE struct code *code = must_build(cases[i].spec);
        cr_assert(code_nodes(code) == cases[i].nodes && code_data(code).count == cases[i].data, "%s",
                  cases[i].spec);
        cr_assert_eq(code_tolerates(code), cases[i].tolerates, "%s", cases[i].spec);
        cr_assert_eq(count_fatal(code, cases[i].tolerates), 0);
        cr_assert_gt(count_fatal(code, cases[i].tolerates + 1), 0);
    }
}

/* Taking the node that adds the fewest symbols is a hard case for the bounds that stand in for a search. */
Test(repetition, bounds_hold_for_large_designs)
{
    static const char *const specs[] = {"repetition:design=affine,q=7,any=12",
                                        "repetition:design=td,rho=4,alpha=16,any=20",
                                        "repetition:design=steiner,v=33,any=40"};
    struct rng rng = seeded_rng();
    for (size_t i = 0; i < COUNT_OF(specs); i++) {
        SCOPED_CODE struct code *code = must_build(specs[i]);
        for (int trial = 0; trial < 5; trial++) {
            struct bitset symbols = {0}, alive = {0};
            for (uint32_t left = code_nodes(code) - code_tolerates(code); left; left--) {
                uint64_t gains[CODE_MAX_CELLS] = {0}, least = UINT64_MAX;
                for (uint32_t cell = 0; cell < code_cells(code); cell++)
                    gains[code_node_of(code, cell)] += !bitset_has(&symbols, cell);
                for (uint32_t node = 0; node < code_nodes(code); node++)
                    if (!bitset_has(&alive, node))
                        least = min_u64(least, gains[node] << 32 | rng_below(&rng, 1000) << 16 | node);
                bitset_add(&alive, least & UINT16_MAX);
                const struct bitset cells = cells_on_nodes(code, &alive);
                bitset_for_each (cell, &cells)
                    for (uint32_t copy = 0; copy < code_copies(code, cell).count; copy++)
                        bitset_add(&symbols, code_copies(code, cell).cells[copy]);
            }
            cr_assert_geq(bitset_count(&symbols) / code_copies(code, 0).count, code_data(code).count);
        }
    }
}

static uint32_t busiest(const struct match_read *reads, uint32_t count)
{
    uint32_t loads[64] = {0}, most = 0;
    for (uint32_t i = 0; i < count; i++) {
        REQUIRE(reads[i].chosen < reads[i].option_count);
        most = (uint32_t)max_u64(most, ++loads[reads[i].members[reads[i].chosen]]);
    }
    return most;
}

/* Whether every batch of this many symbols takes at most one read from each node. */
static bool serves_every_batch(const struct code *code, uint32_t size, const struct bitset *down)
{
    const uint32_t symbols = code_cells(code) / code_copies(code, 0).count;
    struct match_read options[32] = {0}, reads[32];
    for (uint32_t symbol = 0; symbol < symbols; symbol++) {
        const struct cell_list copies = code_copies(code, symbol);
        for (uint32_t i = 0; i < copies.count; i++)
            if (!bitset_has(down, code_node_of(code, copies.cells[i])))
                options[symbol].members[options[symbol].option_count++] = code_node_of(code, copies.cells[i]);
    }
    subset_for_each (batch, size, symbols) {
        for (uint32_t i = 0; i < size; i++)
            reads[i] = options[batch[i]];
        match_reads(reads, size);
        if (busiest(reads, size) > 1)
            return false;
    }
    return true;
}

Test(matching, the_erasure_batch_property)
{
    static const size_t rows[] = {0, 3};
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        SCOPED_CODE struct code *code = must_build(table[rows[i]].spec);
        for (uint32_t failed = 0; failed < 3; failed++) {
            const uint32_t t = table[rows[i]].batch[failed];
            bool one_more = true;
            subset_for_each (chosen, failed, code_nodes(code)) {
                const struct bitset down = set_of(chosen, failed);
                cr_assert(serves_every_batch(code, t, &down));
                one_more = one_more && serves_every_batch(code, t + 1, &down);
            }
            cr_assert_not(one_more);
        }
    }
}

/* Some set of members is the only choice of enough reads to force the optimum. */
static uint32_t least_possible_load(const struct match_read *reads, uint32_t count, uint32_t members)
{
    uint64_t least = 0;
    for (uint32_t set = 1; set < 1U << members; set++) {
        uint32_t confined = 0;
        for (uint32_t i = 0; i < count; i++) {
            uint32_t options = 0;
            for (uint32_t j = 0; j < reads[i].option_count; j++)
                options |= 1U << reads[i].members[j];
            confined += !(options & ~set);
        }
        least = max_u64(least, div_round_up(confined, (uint64_t)__builtin_popcount(set)));
    }
    return (uint32_t)least;
}

Test(matching, the_busiest_member_takes_as_few_as_possible)
{
    struct rng rng = seeded_rng();
    struct match_read reads[MATCH_MAX_READS];
    for (int trial = 0; trial < 500; trial++) {
        const uint32_t count = (uint32_t)rng_below(&rng, trial % 10 ? 20 : MATCH_MAX_READS + 1);
        for (uint32_t i = 0; i < count; i++) {
            reads[i].option_count = 1 + (uint32_t)rng_below(&rng, 3);
            for (uint32_t j = 0; j < reads[i].option_count; j++)
                reads[i].members[j] = (uint16_t)rng_below(&rng, 7);
        }
        match_reads(reads, count);
        cr_assert_eq(busiest(reads, count), least_possible_load(reads, count, 7));
    }
    reads[0] = (struct match_read){.option_count = 2, .members = {2047, 3}, .chosen = 1};
    match_reads(reads, 1);
    cr_assert_eq(reads[0].chosen, 0, "the preferred member, when it is free");
}

enum { LARGEST_ORDER = 200 };

static uint8_t third[LARGEST_ORDER][LARGEST_ORDER]; /* the point that completes each pair */

static void assert_steiner(const struct design *system)
{
    const uint32_t v = system->points;
    cr_assert_eq(system->count, v * (v - 1) / 6);
    memset(third, UINT8_MAX, sizeof third);
    for (uint32_t i = 0; i < system->count; i++)
        for (uint32_t j = 0; j < 3; j++) {
            const uint16_t *triple = design_block(system, i);
            const uint16_t a = triple[j], b = triple[(j + 1) % 3];
            if (third[a][b] != UINT8_MAX)
                cr_assert_fail("v = %u has the pair %u, %u twice", v, a, b);
            third[a][b] = third[b][a] = (uint8_t)triple[(j + 2) % 3];
        }
}

static bool has_pasch(uint32_t v)
{
    for (uint32_t p = 0; p < v; p++)
        for (uint32_t a = p + 1; a < v; a++)
            for (uint32_t b = a + 1; b < v; b++)
                if (third[p][a] != b && third[a][b] == third[third[p][a]][third[p][b]])
                    return true;
    return false;
}

static void check_labelling(struct design *system, uint32_t below_v, bool anti_pasch)
{
    const uint32_t v = system->points;
    assert_steiner(system);
    const struct block_sums sums = labelling_sums(system);
    cr_assert(sums.least >= v - below_v && sums.most <= 2 * v + 2, "v = %u", v);
    cr_assert(v < 13 || (sums.least == v - below_v && sums.most == 2 * v + 2), "v = %u", v);
    cr_assert_eq(has_pasch(v), !anti_pasch, "v = %u", v);
    design_free(system);
}

Test(labelling, theorems_8_and_9)
{
    const struct bitset odd_cycles = CELLS(13, 21, 45, 57, 61, 69, 79, 85, 97);
    const struct bitset anti_pasch = CELLS(9, 25, 33, 49, 51, 73, 75, 81, 91, 105, 129, 153, 163, 169, 193);
    for (uint32_t v = 7; v < LARGEST_ORDER; v += v % 6 == 1 ? 2 : 4) {
        cr_assert(v >= 100 || theorem8_applies(v) != bitset_has(&odd_cycles, v), "v = %u", v);
        if (theorem8_applies(v))
            check_labelling(theorem8_system(v), 2, bitset_has(&anti_pasch, v));
        check_labelling(theorem9_system(v), 5, bitset_has(&anti_pasch, v));
    }
}

Test(labelling, the_two_smallest_meet_the_bound)
{
    for (uint32_t v = 7; v <= 9; v += 2) {
        SCOPED_DESIGN struct design *system = labelled_system(v);
        assert_steiner(system);
        const struct block_sums sums = labelling_sums(system);
        cr_assert(sums.least == (v == 7 ? 6 : 9) && sums.most == sums.least + labelling_limits(v).diff_sum);
        struct verdict verdict;
        verify_design(system, WITNESS_MAX, VERIFY_BUDGET, &verdict);
        cr_assert_eq(verdict.l, v == 7 ? 3 : 5, "as an erasure-resilient code");
    }
}

Test(labelling, the_orders_up_to_27_have_the_least_diff_sum)
{
    static const uint32_t cases[][3] = {{13, 12, 26}, {15, 15, 31}, {19, 19, 39},
                                        {21, 21, 43}, {25, 24, 50}, {27, 27, 55}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_DESIGN struct design *system = labelled_system(cases[i][0]);
        assert_steiner(system);
        const struct block_sums sums = labelling_sums(system);
        cr_assert(sums.least == cases[i][1] && sums.most == cases[i][2], "v = %u", cases[i][0]);
        cr_assert_eq(sums.most - sums.least, labelling_limits(cases[i][0]).diff_sum);
    }
}

Test(labelling, columns_are_ranks)
{
    SCOPED_CODE struct code *code = must_build("repetition:design=steiner,v=13");
    cr_assert(code_ranked(code));
    uint32_t sums[26] = {0};
    for (uint32_t rank = 0; rank < 13; rank++) {
        const struct cell_list copies = code_copies(code, code_data(code).cells[rank]);
        for (uint32_t i = 0; i < copies.count; i++)
            sums[code_node_of(code, copies.cells[i])] += rank;
    }
    for (uint32_t node = 0; node < 26; node++)
        cr_assert(sums[node] >= 13 - 1 && sums[node] <= 2 * 13);
}
