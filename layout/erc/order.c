/* A greedy pass gives a fair order, and annealing improves it.
 *
 * With c points and blocks of k, a prefix of i blocks has mean degree ik/c. All degrees stay within 1 of each
 * other exactly when each point's m-th block (from 0) starts no sooner than the mean can reach m, and comes
 * before the mean passes m + 1. Annealing swaps blocks to shrink the squared distances from those windows. */
#include "layout/erc/order.h"

#include "common/rng.h"
#include "layout/erc/resolve.h"

#include <stdlib.h>
#include <string.h>

enum { SWAPS_PER_BLOCK = 4000, MOST_WORK = 6000000 };

struct evenness {
    uint32_t worst;
    uint64_t total;
};

/* Blocks stand in `order`, or as they are if that is NULL. */
static struct evenness measure(const struct design *design, const uint32_t *order)
{
    SCOPED uint32_t *degrees = xcalloc(design->points, sizeof *degrees);
    SCOPED uint32_t *having = xcalloc(design->count + 1, sizeof *having); /* points of each degree */
    having[0] = design->points;
    struct evenness evenness = {0};
    uint32_t low = 0, high = 0;
    for (uint32_t i = 0; i < design->count; i++) {
        const uint16_t *block = design_block(design, order ? order[i] : i);
        for (uint32_t j = 0; j < design->k; j++) {
            having[degrees[block[j]]++]--;
            having[degrees[block[j]]]++;
            high = max_u64(high, degrees[block[j]]);
        }
        while (!having[low])
            low++;
        evenness.worst = max_u64(evenness.worst, high - low);
        evenness.total += high - low;
    }
    return evenness;
}

uint32_t design_spread(const struct design *design)
{
    return measure(design, NULL).worst;
}

static bool more_even(struct evenness a, struct evenness b)
{
    return a.worst != b.worst ? a.worst < b.worst : a.total < b.total;
}

/* For each point, where its blocks stand in the order: places[starts[p]] up to places[starts[p + 1]]. */
struct timeline {
    const struct design *design;
    uint32_t *starts, *places;
};

static void timeline_fill(struct timeline *timeline, const uint32_t *order)
{
    const struct design *design = timeline->design;
    SCOPED uint32_t *filled = design_degrees(design);
    for (uint32_t point = 0; point < design->points; point++) {
        timeline->starts[point + 1] = timeline->starts[point] + filled[point];
        filled[point] = timeline->starts[point];
    }
    for (uint32_t i = 0; i < design->count; i++) {
        for (uint32_t j = 0; j < design->k; j++)
            timeline->places[filled[design_block(design, order[i])[j]]++] = i;
    }
}

/* The point of lowest degree so far that has a block still to place. */
static uint32_t neediest_point(const struct timeline *timeline, const uint32_t *degrees)
{
    uint32_t neediest = 0, lowest = UINT32_MAX;
    for (uint32_t point = 0; point < timeline->design->points; point++) {
        if (degrees[point] < lowest &&
            degrees[point] < timeline->starts[point + 1] - timeline->starts[point]) {
            lowest = degrees[point];
            neediest = point;
        }
    }
    return neediest;
}

static uint64_t block_load(const struct design *design, uint32_t index, const uint32_t *degrees)
{
    uint64_t load = 0;
    for (uint32_t i = 0; i < design->k; i++) {
        const uint64_t degree = degrees[design_block(design, index)[i]];
        load += degree * degree;
    }
    return load;
}

static uint32_t *shuffled_order(uint32_t count)
{
    uint32_t *order = xcalloc(count, sizeof *order);
    struct rng rng = {1};
    for (uint32_t i = 0; i < count; i++) {
        const uint32_t other = rng_below(&rng, i + 1);
        order[i] = order[other];
        order[other] = i;
    }
    return order;
}

static void order_greedily(struct timeline *timeline, uint32_t *order)
{
    enum { MOST_COMPARED = 256 };
    const struct design *design = timeline->design;
    SCOPED uint32_t *degrees = xcalloc(design->points, sizeof *degrees);
    SCOPED bool *placed = xcalloc(design->count, sizeof *placed);
    SCOPED uint32_t *shuffled = shuffled_order(design->count); /* so that those compared are a fair sample */
    timeline_fill(timeline, shuffled);
    for (uint32_t i = 0; i < design->count; i++) {
        const uint32_t point = neediest_point(timeline, degrees);
        uint64_t lightest = UINT64_MAX;
        uint32_t compared = 0;
        for (uint32_t at = timeline->starts[point];
             at < timeline->starts[point + 1] && compared < MOST_COMPARED; at++) {
            const uint32_t index = shuffled[timeline->places[at]];
            const uint64_t load = placed[index] ? UINT64_MAX : block_load(design, index, degrees);
            compared += !placed[index];
            if (load < lightest) {
                lightest = load;
                order[i] = index;
            }
        }
        placed[order[i]] = true;
        for (uint32_t j = 0; j < design->k; j++)
            degrees[design_block(design, order[i])[j]]++;
    }
}

static int64_t penalty(const struct design *design, uint32_t turn, uint32_t place)
{
    const int64_t start = (int64_t)place * design->k, opens = (int64_t)turn * design->points;
    const int64_t early = opens - start - (design->k - 1), late = start - (opens + design->points - 1);
    const int64_t distance = early > late ? early : late;
    return distance > 0 ? distance * distance : 0;
}

/* Moves one of a point's blocks, and returns the change in penalty. */
static int64_t move(struct timeline *timeline, uint32_t point, uint32_t from, uint32_t to, int64_t *work)
{
    const struct design *design = timeline->design;
    uint32_t *places = timeline->places + timeline->starts[point];
    const uint32_t count = timeline->starts[point + 1] - timeline->starts[point];
    uint32_t turn = 0;
    for (uint32_t span = count; span > 1; span -= span / 2)
        turn += places[turn + span / 2] <= from ? span / 2 : 0;
    int64_t change = -penalty(design, turn, from);
    for (;; --*work) {
        const uint32_t next = to > from ? turn + 1 : turn - 1;
        if (next >= count || (to > from ? places[next] > to : places[next] < to))
            break;
        places[turn] = places[next];
        change += penalty(design, turn, places[turn]) - penalty(design, next, places[turn]);
        turn = next;
    }
    --*work;
    places[turn] = to;
    return change + penalty(design, turn, to);
}

static int64_t swap(struct timeline *timeline, uint32_t *order, uint32_t a, uint32_t b, int64_t *work)
{
    const uint32_t k = timeline->design->k;
    const uint16_t *first = design_block(timeline->design, order[a]);
    const uint16_t *second = design_block(timeline->design, order[b]);
    int64_t change = 0;
    for (uint32_t i = 0, j = 0; i < k || j < k;) {
        if (j == k || (i < k && first[i] < second[j])) {
            change += move(timeline, first[i++], a, b, work);
        } else if (i == k || second[j] < first[i]) {
            change += move(timeline, second[j++], b, a, work);
        } else {
            i++;
            j++;
        }
    }
    const uint32_t index = order[a];
    order[a] = order[b];
    order[b] = index;
    --*work;
    return change;
}

static void anneal(struct timeline *timeline, uint32_t *order)
{
    const struct design *design = timeline->design;
    struct rng rng = {1};
    const int64_t all_work =
        (int64_t)min_u64((uint64_t)design->count * design->k * SWAPS_PER_BLOCK, MOST_WORK);
    const uint64_t round = div_round_up(design->points, design->k);
    timeline_fill(timeline, order);
    for (int64_t work = all_work; work > 0;) {
        const uint32_t a = rng_below(&rng, design->count);
        const uint32_t b = a + 1 + rng_below(&rng, round << rng_below(&rng, 4));
        if (b >= design->count) {
            work--;
            continue;
        }
        const uint64_t tolerance = (uint64_t)work * design->points * design->k / all_work;
        if (swap(timeline, order, a, b, &work) > (int64_t)rng_below(&rng, tolerance + 1))
            swap(timeline, order, a, b, &work);
    }
}

void design_balance(struct design *design)
{
    struct evenness best = measure(design, NULL);
    if (best.worst <= 1 || design_resolve(design))
        return;
    SCOPED uint32_t *starts = xcalloc(design->points + 1, sizeof *starts);
    SCOPED uint32_t *places = xcalloc((size_t)design->count * design->k, sizeof *places);
    SCOPED uint32_t *greedy = xcalloc(design->count, sizeof *greedy);
    SCOPED uint32_t *annealed = xcalloc(design->count, sizeof *annealed);
    struct timeline timeline = {design, starts, places};
    order_greedily(&timeline, greedy);
    memcpy(annealed, greedy, design->count * sizeof *annealed);
    anneal(&timeline, annealed);
    const uint32_t *order = more_even(measure(design, annealed), measure(design, greedy)) ? annealed : greedy;
    if (more_even(measure(design, order), best))
        design_permute(design, order);
}

uint32_t design_split_limit(const struct design *design)
{
    SCOPED uint32_t *degrees = design_degrees(design);
    uint32_t limit = 0;
    for (uint32_t point = 0; point < design->points; point++)
        limit += degrees[point] ? degrees[point] - 1 : 0;
    return min_u64(limit, DESIGN_MAX_POINTS - design->points);
}

/* Into how many parts each point goes: every extra one is given to the point whose parts are largest. */
static uint32_t *share_parts(const struct design *design, uint32_t extra)
{
    SCOPED uint32_t *degrees = design_degrees(design);
    uint32_t *parts = xcalloc(design->points, sizeof *parts);
    for (uint32_t point = 0; point < design->points; point++)
        parts[point] = 1;
    while (extra--) {
        uint32_t largest = 0;
        for (uint32_t point = 1; point < design->points; point++) {
            if (degrees[point] * parts[largest] > degrees[largest] * parts[point])
                largest = point;
        }
        parts[largest]++;
    }
    return parts;
}

void design_split(struct design *design, uint32_t extra)
{
    REQUIRE(extra <= design_split_limit(design));
    SCOPED_DESIGN struct design *old = design_copy(design);
    SCOPED uint32_t *parts = share_parts(old, extra);
    SCOPED uint32_t *first_new = xcalloc(old->points, sizeof *first_new);
    SCOPED uint32_t *dealt = xcalloc(old->points, sizeof *dealt);
    for (uint32_t point = 0; point < old->points; point++) {
        first_new[point] = design->points;
        design->points += parts[point] - 1;
    }
    design->count = design->suspect_count = 0;
    for (uint32_t i = 0; i < old->count; i++) {
        uint16_t block[DESIGN_MAX_K];
        for (uint32_t j = 0; j < old->k; j++) {
            const uint16_t point = design_block(old, i)[j];
            const uint32_t part = dealt[point]++ % parts[point];
            block[j] = part ? (uint16_t)(first_new[point] + part - 1) : point;
        }
        design_add(design, block);
    }
}
