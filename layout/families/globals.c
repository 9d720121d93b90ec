/* A knot with d doubts is decoded by d global checks exactly when a d by d determinant is not 0. That is
 * linear in each factor, so it forbids one value of it. The search takes the factors in turn and gives each
 * the value that is least forbidden. A determinant that is 0 makes a fatal set of the knot's rank plus G
 * cells, so the lower the rank, the more it weighs. */
#include "layout/families/globals.h"

#include "common/rng.h"
#include "layout/families/knots.h"
#include "layout/families/rs.h"

#include <stdlib.h>

enum {
    MOST_KNOTS = 150000,
    MOST_PASSES = 40,
    RANKS = 5,        /* that are weighed, from the lowest */
    WEIGHT_BITS = 10, /* from one rank to the next */
    LISTING_STEPS = 100000000,
    DESCENT_STEPS = 400000000,
    PROOF_STEPS = 500000000,
    STEPS_PER_ENTRY = 3, /* of a determinant */
};

struct search {
    struct knot_finder *finder;
    uint32_t data, base_tolerates;
    struct global_factors factors; /* a check's cell has none, so its vector stays 0 */
    struct knot *knots;
    uint32_t knot_count, listed_rank;
    uint32_t *starts, *knots_of; /* for each data cell, the knots that it is in */
    /* For each size, the sets of global checks, as masks for a packed vector. */
    uint32_t choice_count[CODE_MAX_GLOBALS + 1];
    uint64_t choices[CODE_MAX_GLOBALS + 1][1 << CODE_MAX_GLOBALS];
    int64_t descent_budget, proof_budget;
    uint32_t bound; /* during a proof: no more failures than this are survived */
    struct rng rng;
};

static void list_choices(struct search *search)
{
    for (uint32_t subset = 0; subset < 1U << search->factors.count; subset++) {
        const int size = __builtin_popcount(subset);
        uint64_t *mask = &search->choices[size][search->choice_count[size]++];
        for (uint32_t i = 0; i < search->factors.count; i++)
            *mask |= packed_put(subset >> i & 1 ? UINT8_MAX : 0, i);
    }
}

/* What each doubt adds to the global checks. */
static void find_effects(const struct search *search, const struct knot *knot, uint64_t *effects)
{
    for (uint32_t i = 0; i < knot->doubt_count; i++) {
        effects[i] = 0;
        for (uint64_t bits = knot->doubts[i]; bits; bits &= bits - 1)
            effects[i] ^= search->factors.of_cell[knot->cells[__builtin_ctzll(bits)]];
    }
}

static uint8_t determinant_on(const uint64_t *effects, uint32_t count, uint64_t checks, int64_t *budget)
{
    uint64_t kept[CODE_MAX_GLOBALS];
    for (uint32_t i = 0; i < count; i++)
        kept[i] = effects[i] & checks;
    *budget -= (int64_t)STEPS_PER_ENTRY * count * count;
    return packed_determinant(kept, count);
}

/* Lowers the bound while the knot and some global checks are a fatal set within it. */
static bool test_knot(void *context, const struct knot *knot)
{
    struct search *search = context;
    uint64_t effects[CODE_MAX_GLOBALS];
    find_effects(search, knot, effects);
    for (uint32_t i = 0; search->bound >= knot->size;) {
        const uint32_t survivors = search->factors.count + knot->size - search->bound;
        if (i == search->choice_count[survivors])
            break;
        if (!determinant_on(effects, knot->doubt_count, search->choices[survivors][i++],
                            &search->proof_budget)) {
            search->bound--;
            i = 0;
        }
    }
    return search->bound > search->base_tolerates;
}

/* A fatal set holds a knot, so the walk through the knots of up to n cells settles every loss of up to n. A
 * knot with more than G doubts has more than t + G cells. */
static uint32_t prove_tolerance(struct search *search)
{
    struct knot_query query = {search->base_tolerates, KNOT_MAX_CELLS, search->factors.count, test_knot,
                               search};
    search->bound = search->base_tolerates + search->factors.count;
    uint32_t settled = search->base_tolerates;
    for (; settled < search->bound; settled++) {
        query.most_cells = settled + 1;
        if (!knots_walk(search->finder, &query, &search->proof_budget))
            break;
    }
    return (uint32_t)min_u64(settled, search->bound);
}

static bool keep_knot(void *context, const struct knot *knot)
{
    struct search *search = context;
    if (knot->size - knot->doubt_count == search->listed_rank)
        search->knots[search->knot_count++] = *knot;
    return search->knot_count < MOST_KNOTS;
}

/* By rank, as far as the limits allow. Returns how many ranks are complete. */
static uint32_t list_knots(struct search *search)
{
    int64_t budget = LISTING_STEPS;
    search->knots = xcalloc(MOST_KNOTS, sizeof *search->knots);
    for (uint32_t ranks = 0; ranks < RANKS; ranks++) {
        const uint32_t rank = search->listed_rank = search->base_tolerates + ranks,
                       before = search->knot_count;
        const struct knot_query query = {rank + search->factors.count, rank, search->factors.count, keep_knot,
                                         search};
        if (!knots_walk(search->finder, &query, &budget)) {
            if (ranks)
                search->knot_count = before;
            return ranks;
        }
    }
    return RANKS;
}

static void index_knots(struct search *search)
{
    uint32_t *starts = search->starts = xcalloc(CODE_MAX_CELLS + 1, sizeof *starts);
    for (uint32_t i = 0; i < search->knot_count; i++)
        for (uint32_t j = 0; j < search->knots[i].size; j++)
            starts[search->knots[i].cells[j]]++;
    for (uint32_t cell = 0; cell < CODE_MAX_CELLS; cell++)
        starts[cell + 1] += starts[cell];
    search->knots_of = xcalloc(starts[CODE_MAX_CELLS] + 1, sizeof *search->knots_of);
    for (uint32_t i = 0; i < search->knot_count; i++)
        for (uint32_t j = 0; j < search->knots[i].size; j++)
            search->knots_of[--starts[search->knots[i].cells[j]]] = i;
}

static uint64_t weight(const struct search *search, const struct knot *knot)
{
    return 1ULL << WEIGHT_BITS * (search->base_tolerates + RANKS - 1 - (knot->size - knot->doubt_count));
}

/* The weight of all the determinants that are 0. */
static uint64_t total_harm(struct search *search)
{
    uint64_t harm = 0, effects[CODE_MAX_GLOBALS];
    for (const struct knot *knot = search->knots; knot < search->knots + search->knot_count; knot++) {
        const uint32_t count = knot->doubt_count;
        find_effects(search, knot, effects);
        for (uint32_t i = 0; i < search->choice_count[count]; i++)
            if (!determinant_on(effects, count, search->choices[count][i], &search->descent_budget))
                harm += weight(search, knot);
    }
    return harm;
}

/* Adds to harm[x] for each determinant of the knot that adding x to this factor would make 0. */
static void weigh_changes(struct search *search, const struct knot *knot, uint32_t cell, uint32_t check,
                          uint64_t *harm)
{
    const uint32_t count = knot->doubt_count;
    uint64_t now[CODE_MAX_GLOBALS], plus_one[CODE_MAX_GLOBALS];
    uint32_t position = 0;
    while (knot->cells[position] != cell)
        position++;
    find_effects(search, knot, now);
    for (uint32_t i = 0; i < count; i++)
        plus_one[i] = now[i] ^ packed_put(knot->doubts[i] >> position & 1, check);
    search->descent_budget -= 4 * (int64_t)knot->size;

    for (uint32_t i = 0; i < search->choice_count[count]; i++) {
        const uint64_t checks = search->choices[count][i];
        if (!packed_get(checks, check))
            continue;
        const uint8_t value = determinant_on(now, count, checks, &search->descent_budget);
        const uint8_t slope = value ^ determinant_on(plus_one, count, checks, &search->descent_budget);
        if (slope)
            harm[scalar_multiply(FIELD_GF256, value, scalar_invert(FIELD_GF256, slope))] +=
                weight(search, knot);
    }
}

/* Equal values are drawn by lot, so that the search wanders over a plateau. */
static void improve_factor(struct search *search, uint32_t cell, uint32_t check)
{
    uint64_t harm[UINT8_MAX + 1] = {0};
    for (uint32_t i = search->starts[cell]; i < search->starts[cell + 1]; i++)
        weigh_changes(search, &search->knots[search->knots_of[i]], cell, check, harm);
    harm[packed_get(search->factors.of_cell[cell], check)] = UINT64_MAX; /* a factor is never 0 */

    uint32_t best = 0;
    for (uint32_t change = 1, ties = 1; change < COUNT_OF(harm); change++) {
        if (harm[change] < harm[best])
            ties = 0;
        if (harm[change] <= harm[best] && rng_below(&search->rng, ++ties) == 0)
            best = change;
    }
    search->factors.of_cell[cell] ^= packed_put((uint8_t)best, check);
}

/* No pass adds harm, but one may spoil a loss that no single determinant stands for. So each is proved. */
static void descend(struct search *search, struct global_factors *best)
{
    const uint32_t ideal = search->base_tolerates + best->count;
    for (uint32_t pass = 0; pass < MOST_PASSES && search->descent_budget > 0 && search->proof_budget > 0;
         pass++) {
        for (uint32_t cell = 0; cell < search->data && search->descent_budget > 0; cell++)
            for (uint32_t check = 0; check < best->count; check++)
                improve_factor(search, cell, check);
        search->factors.tolerates = prove_tolerance(search);
        if (search->factors.tolerates >= best->tolerates)
            *best = search->factors;
        if (search->factors.tolerates == ideal && total_harm(search) == 0)
            break;
    }
}

/* They are the checks of a Reed-Solomon code, less its first, which is XOR; past its longest length, they are
 * random. Where each data cell is in one group, the groups' checks add up to that first one, so the code
 * survives whatever the Reed-Solomon code does. */
struct global_factors globals_start(const struct code *base, uint32_t count)
{
    struct global_factors factors = {.count = count, .tolerates = code_tolerates(base)};
    const uint32_t data = code_data(base).count,
                   covered = (uint32_t)min_u64(data, RS_MAX_SYMBOLS - count - 1);
    struct sums checks = rs_checks(covered, count + 1);
    struct rng rng = {1};
    bool disjoint = true;
    for (uint32_t cell = 0; cell < data; cell++) {
        for (uint32_t check = 0; check < count; check++) {
            const uint8_t factor = cell < covered ? sums_get(&checks, check + 1).begin[cell].factor
                                                  : (uint8_t)(1 + rng_below(&rng, UINT8_MAX));
            factors.of_cell[cell] |= packed_put(factor, check);
        }
        disjoint &= code_dependents(base, cell).count == 1;
    }
    sums_free(&checks);
    if (disjoint && covered == data)
        factors.tolerates = count + 1;
    return factors;
}

void globals_improve(const struct code *base, struct global_factors *factors)
{
    SCOPED struct search *search = xcalloc(1, sizeof *search);
    search->finder = knot_finder_new(base);
    search->data = code_data(base).count;
    search->base_tolerates = code_tolerates(base);
    search->factors = *factors;
    search->descent_budget = DESCENT_STEPS;
    search->proof_budget = PROOF_STEPS;
    list_choices(search);
    const uint32_t ideal = search->base_tolerates + factors->count;
    if (factors->tolerates < ideal)
        factors->tolerates = prove_tolerance(search);
    /* The lowest rank only decides the tolerance. */
    if (list_knots(search) > 1 || factors->tolerates < ideal) {
        index_knots(search);
        descend(search, factors);
    }
    free(search->knots);
    free(search->starts);
    free(search->knots_of);
    knot_finder_free(search->finder);
}

struct code *globals_attach(struct code *base, const struct spec *spec, const struct global_factors *factors,
                            struct error *error)
{
    SCOPED char *text = spec_text(spec);
    const struct code_global_checks checks = {text, factors->count, factors->of_cell, factors->tolerates};
    struct code *code = code_with_globals(base, &checks, error);
    code_free(base);
    return code;
}

struct code *globals_add(struct code *base, const struct spec *spec, struct error *error)
{
    struct global_factors factors = globals_start(base, spec_value(spec, "global"));
    globals_improve(base, &factors);
    return globals_attach(base, spec, &factors, error);
}
