/* Stinson's hill climbing for triple packings, refusing every step that would complete a Pasch configuration.
 * A step covers two free pairs at one point, and evicts the block that holds the third pair, if any. */
#include "layout/erc/triples.h"

#include "common/rng.h"
#include "layout/erc/verify.h"

#include <stdlib.h>
#include <string.h>

enum { FREE = UINT8_MAX, STEPS_PER_PAIR = 2000 };

struct packing {
    uint32_t points, count;
    uint8_t third[STEINER_MOST][STEINER_MOST]; /* the other point of the block through a pair, or FREE */
    uint8_t free_pairs[STEINER_MOST];          /* at each point */
};

static void set_block(struct packing *packing, uint32_t a, uint32_t b, uint32_t c, bool present)
{
    const uint32_t points[] = {a, b, c, a, b};
    for (uint32_t i = 0; i < 3; i++) {
        const uint32_t x = points[i], y = points[i + 1];
        packing->third[x][y] = packing->third[y][x] = present ? (uint8_t)points[i + 2] : FREE;
        packing->free_pairs[x] += present ? -2 : 2;
    }
    packing->count += present ? 1 : -1;
}

/* Whether there are blocks {x, a, b}, {y, a, c} and {z, b, c}. */
static bool completes_pasch(const struct packing *packing, uint32_t x, uint32_t y, uint32_t z)
{
    for (uint32_t a = 0; a < packing->points; a++) {
        const uint32_t b = packing->third[x][a], c = packing->third[y][a];
        if (b != FREE && c != FREE && packing->third[z][b] == c)
            return true;
    }
    return false;
}

static uint32_t free_partner(const struct packing *packing, uint32_t x, uint64_t rank)
{
    for (uint32_t y = 0;; y++) {
        if (y != x && packing->third[x][y] == FREE && !rank--)
            return y;
    }
}

static void step(struct packing *packing, struct rng *rng)
{
    uint32_t x = rng_below(rng, packing->points);
    for (uint32_t tried = 0; packing->free_pairs[x] < 2; tried++) {
        if (tried == packing->points)
            return;
        x = x + 1 == packing->points ? 0 : x + 1;
    }
    const uint32_t y = free_partner(packing, x, rng_below(rng, packing->free_pairs[x]));
    const uint32_t z = free_partner(packing, x, rng_below(rng, packing->free_pairs[x]));
    if (y == z)
        return;
    const uint32_t evicted = packing->third[y][z];
    if (evicted != FREE)
        set_block(packing, y, z, evicted, false);
    if (!completes_pasch(packing, x, y, z))
        set_block(packing, x, y, z, true);
    else if (evicted != FREE)
        set_block(packing, y, z, evicted, true);
}

/* Gets the climb off a plateau that has no way up. */
static void drop_random_block(struct packing *packing, struct rng *rng)
{
    const uint32_t x = rng_below(rng, packing->points);
    const uint32_t y = rng_below(rng, packing->points);
    if (packing->third[x][y] != FREE)
        set_block(packing, x, y, packing->third[x][y], false);
}

static void record(const struct packing *packing, struct design *design)
{
    design->count = 0;
    for (uint32_t x = 0; x < packing->points; x++) {
        for (uint32_t y = x + 1; y < packing->points; y++) {
            if (packing->third[x][y] != FREE && packing->third[x][y] > y)
                DESIGN_ADD(design, x, y, packing->third[x][y]);
        }
    }
}

void climb_packing(struct design *design, uint64_t seed)
{
    REQUIRE(design->k == 3 && design->points <= STEINER_MOST);
    SCOPED struct packing *packing = xcalloc(1, sizeof *packing);
    packing->points = design->points;
    memset(packing->third, FREE, sizeof packing->third);
    memset(packing->free_pairs, (int)design->points - 1, sizeof packing->free_pairs);
    for (uint32_t i = 0; i < design->count; i++) {
        const uint16_t *block = design_block(design, i);
        set_block(packing, block[0], block[1], block[2], true);
    }
    struct rng rng = {seed};
    const uint64_t bound = erc_bound(design->points, 3, 5);
    for (uint32_t i = 1; i <= STEPS_PER_PAIR * design->points * design->points && design->count < bound;
         i++) {
        step(packing, &rng);
        if (packing->count > design->count)
            record(packing, design);
        if (i % (design->points * design->points / 4) == 0)
            drop_random_block(packing, &rng);
    }
}
