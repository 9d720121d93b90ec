/* The random construction of Chee, Colbourn and Ling (section 5), made practical: blocks are drawn at random,
 * and one is kept only if the prober proves that it makes no fatal set of l cells or fewer.
 *
 * Plain greedy packing jams early. Packing whole orbits of a random permutation of the checks costs less a
 * trial and varies more, so the best of many such trials is larger. Promising ones get a local search. */
#include "layout/erc/search.h"

#include "common/rng.h"
#include "layout/erc/verify.h"

#include <stdlib.h>
#include <string.h>

#define SEARCH_BUDGET ((int64_t)1200 * 1000 * 1000)

enum {
    MOST_LISTED = 1 << 18, /* with more k-subsets than this, blocks are drawn instead of listed */
    MOST_MISSES = 5000,    /* drawing stops after this many in a row that do not fit */
    MOST_TRIALS = 4000,
    PROMISING_PERCENT = 85, /* of the record: a trial below it is abandoned */
    PATIENCE = 12,
    CHEAP_LIST = 1000,  /* with more subsets, a local search on short orbits costs more than it finds */
    MOST_BLOCKS = 4096, /* four times what an array can serve */
};

struct search {
    uint32_t l, overlap;
    struct rng rng;
    int64_t budget;
    struct design *design;
    struct prober *prober;
    uint16_t image[DESIGN_MAX_POINTS]; /* the permutation */
    uint16_t *subsets;                 /* all of them, or NULL */
    uint32_t subset_count;
};

static void truncate_to(struct search *search, uint32_t count)
{
    for (; search->design->count > count; search->design->count--)
        prober_pop(search->prober);
}

static bool add_if_safe(struct search *search, const uint16_t *block)
{
    if (search->design->count == MOST_BLOCKS)
        return false;
    uint32_t other;
    design_add(search->design, block);
    prober_push(search->prober);
    search->budget -= 20 * search->design->k;
    if (prober_overlap(search->prober, &other) <= search->overlap &&
        prober_search(search->prober, search->l - (search->design->k & search->l & 1), search->overlap) ==
            PROBE_CLEAR)
        return true;
    truncate_to(search, search->design->count - 1);
    return false;
}

static bool same_points(const uint16_t *a, const uint16_t *b, uint32_t k)
{
    for (uint32_t i = 0; i < k; i++) {
        uint32_t j = 0;
        while (j < k && a[i] != b[j])
            j++;
        if (j == k)
            return false;
    }
    return true;
}

static void apply_permutation(struct search *search, uint16_t *block)
{
    for (uint32_t i = 0; i < search->design->k; i++)
        block[i] = search->image[block[i]];
    search->budget -= 4 * search->design->k;
}

/* Adds a block and all its images, or nothing. */
static bool add_orbit(struct search *search, const uint16_t *first)
{
    const uint32_t k = search->design->k, before = search->design->count;
    uint16_t block[DESIGN_MAX_K];
    memcpy(block, first, k * sizeof *block);
    do {
        if (!add_if_safe(search, block)) {
            truncate_to(search, before);
            return false;
        }
        apply_permutation(search, block);
    } while (!same_points(block, first, k));
    return true;
}

static void list_subsets(struct search *search)
{
    const uint32_t k = search->design->k;
    if (binomial(search->design->points, k) > MOST_LISTED)
        return;
    search->subsets = xcalloc(binomial(search->design->points, k), k * sizeof *search->subsets);
    uint16_t block[DESIGN_MAX_K];
    for (uint32_t i = 0; i < k; i++)
        block[i] = (uint16_t)i;
    do
        memcpy(search->subsets + (size_t)search->subset_count++ * k, block, k * sizeof *block);
    while (next_subset(block, k, search->design->points));
}

/* An orbit is tried once: from the block that starts the cycle of its lowest point, which is subset[0]. */
static bool starts_orbit(const struct search *search, const uint16_t *subset)
{
    return !subset[0] || search->image[subset[0] - 1] != subset[0];
}

static void fill_from_list(struct search *search)
{
    const uint32_t k = search->design->k;
    SCOPED uint32_t *order = xcalloc(search->subset_count, sizeof *order);
    uint32_t count = 0;
    for (uint32_t i = 0; i < search->subset_count; i++) {
        if (starts_orbit(search, search->subsets + (size_t)i * k))
            order[count++] = i;
    }
    search->budget -= search->subset_count;
    while (count && search->budget > 0) {
        const uint32_t pick = rng_below(&search->rng, count);
        add_orbit(search, search->subsets + (size_t)order[pick] * k);
        order[pick] = order[--count];
    }
}

/* Draws points one by one, each from those that keep the block from sharing too many with another. */
static bool draw_block(struct search *search, uint16_t *block)
{
    const struct design *design = search->design;
    uint8_t shared[MOST_BLOCKS];
    bool barred[DESIGN_MAX_POINTS] = {false};
    memset(shared, 0, design->count);
    for (uint32_t size = 0; size < design->k; size++) {
        uint16_t open[DESIGN_MAX_POINTS];
        uint32_t open_count = 0;
        for (uint32_t point = 0; point < design->points; point++) {
            open[open_count] = (uint16_t)point;
            open_count += !barred[point];
        }
        search->budget -= design->points;
        if (!open_count)
            return false;
        block[size] = open[rng_below(&search->rng, open_count)];
        barred[block[size]] = true;
        const struct block_list *through = prober_through(search->prober, block[size]);
        search->budget -= through->count * design->k;
        for (uint32_t i = 0; i < through->count; i++) {
            if (++shared[through->blocks[i]] != search->overlap)
                continue;
            for (uint32_t j = 0; j < design->k; j++)
                barred[design_block(design, through->blocks[i])[j]] = true;
        }
    }
    return true;
}

static void fill_by_drawing(struct search *search)
{
    for (uint32_t misses = 0; misses < MOST_MISSES && search->budget > 0;) {
        uint16_t block[DESIGN_MAX_K];
        misses = draw_block(search, block) && add_orbit(search, block) ? 0 : misses + 1;
    }
}

static void fill(struct search *search)
{
    if (search->subsets)
        fill_from_list(search);
    else
        fill_by_drawing(search);
}

/* The first cycle has this length. The others divide it, and are mostly as long as fits. */
static void choose_permutation(struct search *search, uint32_t order)
{
    const uint32_t points = search->design->points;
    for (uint32_t start = 0, length = order; start < points; start += length) {
        while (start + length > points || order % length ||
               (start && length > 1 && !rng_below(&search->rng, 8)))
            length--;
        for (uint32_t i = 0; i < length; i++)
            search->image[start + i] = (uint16_t)(start + (i + 1) % length);
    }
}

static bool in_orbit(struct search *search, const uint16_t *first, const uint16_t *other)
{
    uint16_t block[DESIGN_MAX_K];
    memcpy(block, first, search->design->k * sizeof *block);
    do
        apply_permutation(search, block);
    while (!same_points(block, other, search->design->k) && !same_points(block, first, search->design->k));
    return same_points(block, other, search->design->k);
}

/* Goes back to a design that is known to be safe, less `dropped` random orbits. */
static void restore(struct search *search, const struct design *design, uint32_t dropped)
{
    SCOPED bool *gone = xcalloc(design->count, sizeof *gone);
    while (dropped--) {
        const uint16_t *victim = design_block(design, rng_below(&search->rng, design->count));
        for (uint32_t i = 0; i < design->count; i++)
            gone[i] = gone[i] || in_orbit(search, victim, design_block(design, i));
    }
    truncate_to(search, 0);
    for (uint32_t i = 0; i < design->count; i++) {
        if (gone[i])
            continue;
        design_add(search->design, design_block(design, i));
        prober_push(search->prober);
    }
}

/* Drops a few orbits and fills up again, for as long as that keeps paying. */
static void improve(struct search *search)
{
    for (uint32_t stale = 0; stale < PATIENCE && search->budget > 0; stale++) {
        SCOPED_DESIGN struct design *before = design_copy(search->design);
        restore(search, before, 1 + rng_below(&search->rng, 3));
        fill(search);
        if (search->design->count > before->count)
            stale = 0;
        else if (search->design->count < before->count)
            restore(search, before, 0);
    }
}

/* Favours long cycles, whose trials are cheaper. */
static uint32_t draw_order(struct search *search)
{
    const uint64_t first = rng_below(&search->rng, search->design->points);
    return 1 + max_u64(first, rng_below(&search->rng, search->design->points));
}

static void run_trial(struct search *search, uint32_t order, uint32_t record)
{
    truncate_to(search, 0);
    choose_permutation(search, order);
    fill(search);
    if (search->design->count * 100 < record * PROMISING_PERCENT || !search->design->count)
        return;
    if (record && (order > 2 || search->subset_count < CHEAP_LIST))
        improve(search);
    if (order > 1) {
        choose_permutation(search, 1);
        fill(search);
    }
}

struct design *search_design(uint32_t k, uint32_t l, uint32_t checks, uint32_t seed)
{
    SCOPED_DESIGN struct design *design = design_new(checks, k);
    struct search search = {
        .l = l, .overlap = k - l / 2, .rng = {mix64(seed)}, .budget = SEARCH_BUDGET, .design = design};
    search.prober = prober_new(design, &search.budget);
    list_subsets(&search);

    struct design *best = design_copy(design);
    const uint64_t bound = min_u64(erc_bound(checks, k, l), MOST_BLOCKS);
    for (uint32_t trial = 0; trial < MOST_TRIALS && search.budget > 0 && best->count < bound; trial++) {
        run_trial(&search, trial ? draw_order(&search) : 1, best->count);
        if (design->count > best->count) {
            design_free(best);
            best = design_copy(design);
        }
    }
    prober_free(search.prober);
    free(search.subsets);
    design_describe(best, "seeded search");
    return best;
}
