#include "layout/erc/fatal.h"

#include "common/rng.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { STEPS_PER_COLUMN = 20, MOST_SAMPLES = 200000 };

static long double choose(uint32_t n, uint32_t k)
{
    if (binomial(n, k) < UINT64_MAX)
        return (long double)binomial(n, k);
    long double value = 1;
    for (uint32_t i = 0; i < k; i++)
        value = value * (n - i) / (i + 1);
    return value;
}

static void set_exact(struct fatal_count *count, long double fatal)
{
    count->exact = true;
    count->fatal = count->low = count->high = fatal;
}

/* Settles the sizes up to `tolerates` and from `hopeless` on. Returns the largest size left open, or 0. */
static uint32_t start_counts(struct fatal_count *counts, uint32_t most, uint32_t disks, uint32_t tolerates,
                             uint32_t hopeless)
{
    REQUIRE(most <= FATAL_MAX_SIZE);
    uint32_t open = 0;
    for (uint32_t size = 0; size <= most; size++) {
        counts[size] = (struct fatal_count){.sets = choose(disks, size)};
        if (size <= tolerates || size >= hopeless || size > disks)
            set_exact(&counts[size], size <= tolerates ? 0 : counts[size].sets);
        else
            open = size;
    }
    return open;
}

/* The largest size, up to `most`, such that there are at most `limit` sets of that size or less. */
static uint32_t affordable_size(uint32_t disks, uint32_t most, uint64_t limit)
{
    uint32_t size = 0;
    for (; size < most && binomial(disks, size + 1) <= limit; size++)
        limit -= binomial(disks, size + 1);
    return size;
}

/* Observations of the share of sets that are fatal. */
struct tally {
    double sum, squares;
    uint64_t samples;
};

static void observe(struct tally *tally, double share)
{
    tally->sum += share;
    tally->squares += share * share;
    tally->samples++;
}

/* A sample misses what is rare, so it is held above what is known: `low`, if that is set, and the share of
 * the size before. The 3 / samples allows for what has not been seen. */
static void estimate(struct fatal_count *count, const struct fatal_count *before, const struct tally *tally)
{
    const double samples = (double)tally->samples, mean = tally->sum / samples;
    const double margin = 1.96 * sqrt(fmax(tally->squares / samples - mean * mean, 0) / samples);
    const bool prefer_known = count->low > 0 && margin > mean / 4;
    count->samples = tally->samples;
    count->low = fmaxl(count->low, floorl(fmaxl(mean - margin, before->low / before->sets) * count->sets));
    const long double share = fmaxl(prefer_known ? 0 : mean, before->fatal / before->sets);
    count->fatal = fmaxl(roundl(share * count->sets), count->low);
    count->high = fmaxl(ceill(fminl(mean + fmax(margin, 3 / samples), 1) * count->sets), count->fatal);
}

static void estimate_rest(struct fatal_count *counts, uint32_t most, const struct tally *tallies)
{
    for (uint32_t size = 1; size <= most; size++) {
        if (!counts[size].exact)
            estimate(&counts[size], &counts[size - 1], &tallies[size]);
    }
}

/* Makes deck[drawn] a random one of the cards not yet drawn. */
static uint32_t draw(struct rng *rng, uint32_t *deck, uint32_t drawn, uint32_t count)
{
    const uint32_t pick = drawn + rng_below(rng, count - drawn), card = deck[pick];
    deck[pick] = deck[drawn];
    deck[drawn] = card;
    return card;
}

static uint32_t *new_deck(uint32_t count)
{
    uint32_t *deck = xcalloc(count, sizeof *deck);
    for (uint32_t i = 0; i < count; i++)
        deck[i] = i;
    return deck;
}

/* A column of the parity-check matrix. A set is fatal when its columns are dependent. With more than 128
 * checks the columns are images under a fixed random linear map, which misjudges a set with probability below
 * 2^-64. */
typedef unsigned __int128 column;

static column *design_columns(const struct design *design)
{
    column *columns = xcalloc(design->count + design->points, sizeof *columns);
    column *checks = columns + design->count;
    for (uint32_t point = 0; point < design->points; point++)
        checks[point] =
            point < 128 ? (column)1 << point : (column)mix64(2 * point) << 64 | mix64(2 * point + 1);
    for (uint32_t i = 0; i < design->count; i++) {
        for (uint32_t j = 0; j < design->k; j++)
            columns[i] ^= checks[design_block(design, i)[j]];
    }
    return columns;
}

/* Takes columns modulo a pivot. */
static void reduce(column *reduced, const column *columns, uint32_t count, column pivot)
{
    const column bit = pivot & -pivot;
    for (uint32_t i = 0; i < count; i++)
        reduced[i] = columns[i] ^ (pivot & -(column)((columns[i] & bit) != 0));
}

struct bucket {
    uint32_t column, copies;
};

static size_t bucket_count(uint32_t columns)
{
    return (size_t)4 << (31 - __builtin_clz(columns | 1));
}

/* Two columns are independent when they are different and neither is zero. */
static uint64_t independent_pairs(const column *columns, uint32_t count, struct bucket *buckets)
{
    const size_t mask = bucket_count(count) - 1;
    memset(buckets, 0, (mask + 1) * sizeof *buckets);
    uint64_t pairs = 0, seen = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (!columns[i])
            continue;
        size_t at = mix64((uint64_t)columns[i] + 0x9e3779b97f4a7c15U * (uint64_t)(columns[i] >> 64)) & mask;
        while (buckets[at].copies && columns[buckets[at].column] != columns[i])
            at = (at + 1) & mask;
        buckets[at].column = i;
        pairs += seen++ - buckets[at].copies++;
    }
    return pairs;
}

struct census {
    uint32_t most;
    uint64_t independent[FATAL_MAX_SIZE + 1];
    struct bucket *buckets;
};

/* `columns` are those after the last one chosen, modulo the `chosen` ones. Deeper calls use the space after.
 */
static void count_independent(struct census *census, column *columns, uint32_t count, uint32_t chosen)
{
    for (uint32_t i = 0; i < count; i++) {
        if (!columns[i])
            continue;
        census->independent[chosen + 1]++;
        if (chosen + 2 == census->most)
            continue;
        reduce(columns + count, columns + i + 1, count - i - 1, columns[i]);
        count_independent(census, columns + count, count - i - 1, chosen + 1);
    }
    if (chosen + 2 == census->most)
        census->independent[chosen + 2] += independent_pairs(columns, count, census->buckets);
}

static void count_columns(const column *columns, uint32_t count, uint32_t most, struct fatal_count *counts)
{
    SCOPED column *space = xcalloc(count, most * sizeof *space);
    SCOPED struct bucket *buckets = xcalloc(bucket_count(count), sizeof *buckets);
    struct census census = {.most = most, .buckets = buckets};
    memcpy(space, columns, count * sizeof *space);
    count_independent(&census, space, count, 0);
    for (uint32_t size = 1; size <= most; size++)
        set_exact(&counts[size], counts[size].sets - (long double)census.independent[size]);
}

/* Draws all but two cells of a set and counts every way to complete it, which sees far rarer events than
 * drawing whole sets would. */
static void sample_columns(const column *columns, uint32_t count, uint32_t most, uint64_t samples,
                           struct fatal_count *counts)
{
    SCOPED column *reduced = xcalloc(count, sizeof *reduced);
    SCOPED struct bucket *buckets = xcalloc(bucket_count(count), sizeof *buckets);
    SCOPED uint32_t *deck = new_deck(count);
    struct tally tallies[FATAL_MAX_SIZE + 1] = {0};
    struct rng rng = {1};
    while (samples--) {
        memcpy(reduced, columns, count * sizeof *reduced);
        bool fatal = false;
        for (uint32_t drawn = 0; drawn + 2 <= most; drawn++) {
            if (!counts[drawn + 2].exact) {
                const uint64_t pairs = binomial(count - drawn, 2);
                const uint64_t safe = fatal ? 0 : independent_pairs(reduced, count, buckets);
                observe(&tallies[drawn + 2], (double)(pairs - safe) / (double)pairs);
            }
            const column pivot = reduced[draw(&rng, deck, drawn, count)];
            fatal = fatal || !pivot;
            if (!fatal)
                reduce(reduced, reduced, count, pivot);
        }
    }
    estimate_rest(counts, most, tallies);
}

/* At least this many sets of this size hold a bad set: all of them, less those that could hold two. Two
 * blocks that share s points make a fatal set of 2 + 2(k - s) cells, so l limits how small two bad sets can
 * be together. */
static long double bad_sets(const struct design *design, uint32_t l, uint32_t size)
{
    const uint32_t disks = design->count + design->points, one = design->k + 1;
    const uint32_t two = one + 1 + min_u64(l / 2, design->k);
    if (size < one)
        return 0;
    const long double singly = design->count * choose(disks - one, size - one);
    if (size < two || disks < two)
        return singly;
    return fmaxl(singly - choose(design->count, 2) * choose(disks - two, size - two), 0);
}

void count_design_fatal(const struct design *design, uint32_t l, uint32_t most, int64_t budget,
                        struct fatal_count *counts)
{
    const uint32_t disks = design->count + design->points;
    const uint32_t open = start_counts(counts, most, disks, min_u64(l, design->k), design->points + 1);

    /* Up to l the fatal sets are those that hold a bad one, and are too small to hold two. */
    const uint32_t only_bad = min_u64(l, 2 * design->k + 1);
    for (uint32_t size = 1; size <= open; size++) {
        if (size <= only_bad)
            set_exact(&counts[size], bad_sets(design, l, size));
        else
            counts[size].low = bad_sets(design, l, size);
    }
    if (open <= only_bad)
        return;

    SCOPED column *columns = design_columns(design);
    const uint64_t work = (uint64_t)budget / STEPS_PER_COLUMN;
    const uint32_t countable = 1 + affordable_size(disks, open - 1, work);
    if (countable > only_bad)
        count_columns(columns, disks, countable, counts);
    if (countable < open)
        sample_columns(columns, disks, open, clamp_u64(work / 4 / disks / open, 16, MOST_SAMPLES), counts);
}

static void count_survivors(const struct fatal_question *question, struct bitset *lost, uint32_t from,
                            uint32_t size, uint32_t most, uint64_t *survivors)
{
    if (size > question->tolerates && !question->survives(question->context, lost))
        return;
    survivors[size]++;
    for (uint32_t disk = from; size < most && disk < question->disks; disk++) {
        bitset_add(lost, disk);
        count_survivors(question, lost, disk + 1, size + 1, most, survivors);
        bitset_remove(lost, disk);
    }
}

static void sample_sets(const struct fatal_question *question, uint32_t most, uint64_t samples,
                        struct fatal_count *counts)
{
    SCOPED uint32_t *deck = new_deck(question->disks);
    struct tally tallies[FATAL_MAX_SIZE + 1] = {0};
    struct rng rng = {1};
    while (samples--) {
        struct bitset lost = {0};
        bool fatal = false;
        for (uint32_t size = 1; size <= most; size++) {
            bitset_add(&lost, draw(&rng, deck, size - 1, question->disks));
            if (counts[size].exact)
                continue;
            fatal = fatal || !question->survives(question->context, &lost);
            observe(&tallies[size], fatal);
        }
    }
    estimate_rest(counts, most, tallies);
}

void count_fatal(const struct fatal_question *question, uint32_t most, uint64_t tests,
                 struct fatal_count *counts)
{
    const uint32_t open =
        start_counts(counts, most, question->disks, question->tolerates, question->hopeless);
    const uint32_t countable = affordable_size(question->disks, open, tests);
    if (countable > question->tolerates) {
        uint64_t survivors[FATAL_MAX_SIZE + 1] = {0};
        count_survivors(question, &(struct bitset){0}, 0, 0, countable, survivors);
        for (uint32_t size = 1; size <= countable; size++)
            set_exact(&counts[size], counts[size].sets - (long double)survivors[size]);
    }
    const uint32_t settled = max_u64(countable, question->tolerates);
    if (open > settled)
        sample_sets(question, open, clamp_u64(tests / 4 / (open - settled), 16, MOST_SAMPLES), counts);
}

struct node_cells {
    const struct code *code;
    struct bitset cells[CODE_MAX_CELLS];
};

static bool code_survives(const void *context, const struct bitset *lost_nodes)
{
    const struct node_cells *nodes = context;
    struct bitset lost = {0};
    bitset_for_each (node, lost_nodes) {
        for (size_t i = 0; i < BITSET_WORDS; i++)
            lost.words[i] |= nodes->cells[node].words[i];
    }
    return code_recoverable(nodes->code, &lost);
}

void count_code_fatal(const struct code *code, uint32_t most, int64_t budget, struct fatal_count *counts)
{
    SCOPED struct node_cells *nodes = xcalloc(1, sizeof *nodes);
    nodes->code = code;
    for (uint32_t cell = 0; cell < code_cells(code); cell++)
        bitset_add(&nodes->cells[code_node_of(code, cell)], cell);
    const struct fatal_question question = {
        .disks = code_nodes(code),
        .tolerates = code_tolerates(code),
        .hopeless = code_cells(code) - code_data(code).count + 1,
        .survives = code_survives,
        .context = nodes,
    };
    const uint32_t steps_per_test = 200 + code_cells(code) + most * most;
    count_fatal(&question, most, (uint64_t)budget / steps_per_test, counts);
}
