/* Both theorems start from the triples that sum to zero modulo n = v - 2. Those miss the pairs {x, -2x},
 * which form cycles. The pairs are coloured so that no two of a colour meet, and each colour becomes a new
 * point, ranked in the middle. */
#include "layout/families/labelling.h"

enum { UNCOLOURED = UINT8_MAX };

static uint32_t next_in_cycle(uint32_t x, uint32_t n)
{
    return 2 * (n - x) % n;
}

static uint32_t cycle_length(uint32_t start, uint32_t n)
{
    uint32_t length = 1;
    for (uint32_t x = next_in_cycle(start, n); x != start; x = next_in_cycle(x, n))
        length++;
    return length;
}

bool theorem8_applies(uint32_t v)
{
    for (uint32_t x = 1; x < v - 2; x++)
        if (cycle_length(x, v - 2) % 2)
            return false;
    return true;
}

/* colours[x] is that of {x, -2x}. They alternate, and an odd cycle ends with a third. The negative of an odd
 * cycle is another cycle and is coloured alike, so x and -x always lack the same colour. */
static void colour_cycles(uint32_t n, uint8_t *colours)
{
    for (uint32_t x = 0; x < n; x++)
        colours[x] = UNCOLOURED;
    for (uint32_t start = 1; start < n; start++) {
        if (colours[start] != UNCOLOURED)
            continue;
        const uint32_t length = cycle_length(start, n);
        for (uint32_t i = 0, x = start; i < length; i++, x = next_in_cycle(x, n)) {
            colours[x] = length % 2 && i == length - 1 ? 2 : i % 2;
            if (length % 2)
                colours[n - x] = colours[x];
        }
    }
}

/* The rank of residue x, when those below `first` are dropped and the new points take the middle ranks. */
static uint16_t rank_of(uint32_t x, uint32_t n, uint32_t first)
{
    return (uint16_t)(x <= n / 2 ? x - first : x + 2);
}

static struct design *complete_packing(uint32_t v, uint32_t first, const uint8_t *colours)
{
    const uint32_t n = v - 2, middle = n / 2 + 1 - first;
    struct design *system = design_new(v, 3);
    for (uint32_t x = first; x < n; x++)
        for (uint32_t y = x + 1; y < n; y++) {
            const uint32_t z = (2 * n - x - y) % n;
            if (z > y)
                DESIGN_ADD(system, rank_of(x, n, first), rank_of(y, n, first), rank_of(z, n, first));
        }
    for (uint32_t x = 1; x < n; x++)
        DESIGN_ADD(system, middle + colours[x], rank_of(x, n, first), rank_of(next_in_cycle(x, n), n, first));
    return system;
}

struct design *theorem8_system(uint32_t v)
{
    uint8_t colours[DESIGN_MAX_POINTS];
    REQUIRE(theorem8_applies(v));
    colour_cycles(v - 2, colours);
    struct design *system = complete_packing(v, 0, colours);
    DESIGN_ADD(system, 0, (v - 1) / 2, (v + 1) / 2);
    design_describe(system, "Theorem 8");
    return system;
}

/* Without the residue 0, the pairs {x, -x} are missed too. Each takes the colour that its ends lack. */
struct design *theorem9_system(uint32_t v)
{
    const uint32_t n = v - 2, middle = (v - 3) / 2;
    uint8_t colours[DESIGN_MAX_POINTS];
    colour_cycles(n, colours);
    struct design *system = complete_packing(v, 1, colours);
    for (uint32_t before = 1; before < n; before++) {
        const uint32_t x = next_in_cycle(before, n);
        if (x <= n / 2)
            DESIGN_ADD(system, middle + 3 - colours[before] - colours[x], rank_of(x, n, 1),
                       rank_of(n - x, n, 1));
    }
    DESIGN_ADD(system, middle, middle + 1, middle + 2);
    design_describe(system, "Theorem 9");
    return system;
}

struct design *labelled_system(uint32_t v)
{
    struct design *optimal = optimal_system(v);
    if (optimal)
        return optimal;
    return theorem8_applies(v) ? theorem8_system(v) : theorem9_system(v);
}

struct block_sums labelling_sums(const struct design *system)
{
    struct block_sums sums = {.least = UINT32_MAX};
    for (uint32_t i = 0; i < system->count; i++) {
        const uint16_t *triple = design_block(system, i);
        const uint32_t sum = triple[0] + triple[1] + triple[2];
        sums.least = (uint32_t)min_u64(sums.least, sum);
        sums.most = (uint32_t)max_u64(sums.most, sum);
    }
    return sums;
}

struct sum_limits labelling_limits(uint32_t v)
{
    return (struct sum_limits){.min_sum = v, .max_sum = 2 * v - 3, .diff_sum = v + (v >= 13), .ratio_sum = 2};
}
