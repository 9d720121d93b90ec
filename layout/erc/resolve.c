/* Two exact covers: of the points by blocks, which lists the parallel classes, and then of the blocks by
 * those classes. Only small designs have few enough classes to list. */
#include "layout/erc/resolve.h"

#include <stdlib.h>
#include <string.h>

enum { MOST_ITEMS = 384, WORDS = MOST_ITEMS / 64, MOST_CLASSES = 20000, BUDGET = 40 * 1000 * 1000 };

struct item_set {
    uint64_t words[WORDS];
};

/* A search for sets that hold every item exactly once. */
struct cover {
    uint32_t items, set_size;
    const struct item_set *sets;
    uint32_t chosen[MOST_ITEMS];
    int64_t *budget;
    struct item_set *solutions; /* each as a set of the sets chosen; NULL to stop at the first */
    uint32_t solution_count;
};

static void set_add(struct item_set *set, uint32_t item)
{
    set->words[item / 64] |= (uint64_t)1 << (item % 64);
}

static bool set_has(const struct item_set *set, uint32_t item)
{
    return set->words[item / 64] >> (item % 64) & 1;
}

static bool sets_meet(const struct item_set *a, const struct item_set *b)
{
    uint64_t common = 0;
    for (size_t i = 0; i < WORDS; i++)
        common |= a->words[i] & b->words[i];
    return common;
}

/* The item that the fewest open sets hold, or -1 if some item that is still needed is in none. */
static int scarcest_item(const struct cover *cover, const uint32_t *open, uint32_t count, uint32_t needed)
{
    uint32_t holders[MOST_ITEMS] = {0};
    for (uint32_t i = 0; i < count; i++) {
        for (uint32_t word = 0; word < WORDS; word++) {
            for (uint64_t bits = cover->sets[open[i]].words[word]; bits; bits &= bits - 1)
                holders[word * 64 + __builtin_ctzll(bits)]++;
        }
    }
    *cover->budget -= count * cover->set_size + cover->items;
    int scarcest = -1;
    for (uint32_t item = 0; item < cover->items; item++) {
        needed -= holders[item] > 0;
        if (holders[item] && (scarcest < 0 || holders[item] < holders[scarcest]))
            scarcest = (int)item;
    }
    return needed ? -1 : scarcest;
}

static bool record_solution(struct cover *cover, uint32_t depth)
{
    if (!cover->solutions)
        return true;
    for (uint32_t i = 0; i < depth; i++)
        set_add(&cover->solutions[cover->solution_count], cover->chosen[i]);
    return ++cover->solution_count == MOST_CLASSES;
}

/* `open` lists the sets that miss all the chosen ones. Returns true when no more solutions are wanted. */
static bool extend_cover(struct cover *cover, const uint32_t *open, uint32_t count, uint32_t depth)
{
    const uint32_t needed = cover->items - depth * cover->set_size;
    if (!needed)
        return record_solution(cover, depth);
    const int item = scarcest_item(cover, open, count, needed);
    if (item < 0)
        return false;
    SCOPED uint32_t *still_open = xcalloc(count, sizeof *still_open);
    for (uint32_t i = 0; i<count && * cover->budget> 0; i++) {
        const struct item_set *set = &cover->sets[open[i]];
        if (!set_has(set, (uint32_t)item))
            continue;
        uint32_t kept = 0;
        for (uint32_t j = 0; j < count; j++) {
            still_open[kept] = open[j];
            kept += !sets_meet(set, &cover->sets[open[j]]);
        }
        *cover->budget -= count;
        cover->chosen[depth] = open[i];
        if (extend_cover(cover, still_open, kept, depth + 1))
            return true;
    }
    return false;
}

static bool solve_cover(struct cover *cover, uint32_t set_count)
{
    SCOPED uint32_t *open = xcalloc(set_count + 1, sizeof *open);
    for (uint32_t i = 0; i < set_count; i++)
        open[i] = i;
    return extend_cover(cover, open, set_count, 0);
}

static bool might_resolve(const struct design *design)
{
    if (design->points % design->k || design->points > MOST_ITEMS || design->count > MOST_ITEMS)
        return false;
    SCOPED uint32_t *degrees = design_degrees(design);
    for (uint32_t point = 0; point < design->points; point++) {
        if (degrees[point] != degrees[0])
            return false;
    }
    return true;
}

bool design_resolve(struct design *design)
{
    if (!might_resolve(design))
        return false;
    SCOPED struct item_set *blocks = xcalloc(design->count, sizeof *blocks);
    SCOPED struct item_set *classes = xcalloc(MOST_CLASSES, sizeof *classes);
    for (size_t i = 0; i < (size_t)design->count * design->k; i++)
        set_add(&blocks[i / design->k], design->blocks[i]);

    int64_t budget = BUDGET;
    struct cover listing = {.items = design->points,
                            .set_size = design->k,
                            .sets = blocks,
                            .budget = &budget,
                            .solutions = classes};
    solve_cover(&listing, design->count);
    budget = BUDGET;
    struct cover partition = {
        .items = design->count, .set_size = design->points / design->k, .sets = classes, .budget = &budget};
    if (!solve_cover(&partition, listing.solution_count))
        return false;

    uint32_t order[MOST_ITEMS];
    for (uint32_t i = 0, placed = 0; placed < design->count; i++) {
        for (uint32_t block = 0; block < design->count; block++) {
            if (set_has(&classes[partition.chosen[i]], block))
                order[placed++] = block;
        }
    }
    design_permute(design, order);
    return true;
}
