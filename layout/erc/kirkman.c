/* Anti-Pasch Kirkman triple systems, after section 8 of Chee, Colbourn and Ling. Every construction here
 * adds its blocks one parallel class after another, and Theorem 8.15 relies on that. */
#include "layout/erc/geometry.h"
#include "layout/erc/inflation.h"
#include "layout/erc/triples.h"

#include <stdlib.h>

/* A system over the integers mod `order` that is fixed by adding `step`. */
struct direct_system {
    uint16_t order, step;
    uint16_t period; /* the starters, shifted by multiples of this, are one class; its shifts are more */
    uint16_t starter_count, starters[11][3];
    uint16_t spanner_count, spanners[5][3]; /* each, shifted by multiples of 3, is a class */
    bool short_orbit;                       /* the cosets of {0, order / 3, 2 order / 3} are one more */
};

/* Lemmas 8.8 and 8.9. Order 33 is not the printed one (see docs/codes.md). */
/* clang-format off */
static const struct direct_system direct_systems[] = {
    {33, 3, 33,
     11, {{0, 6, 14}, {1, 20, 26}, {2, 13, 24}, {3, 21, 23}, {4, 12, 31}, {5, 8, 29}, {7, 9, 22},
          {10, 11, 15}, {16, 25, 28}, {17, 19, 32}, {18, 27, 30}},
     5, {{0, 1, 5}, {0, 4, 32}, {0, 7, 17}, {0, 10, 26}, {0, 16, 23}}, false},
    {39, 1, 13,
     5, {{0, 7, 16}, {4, 10, 25}, {1, 6, 18}, {8, 9, 11}, {2, 15, 28}},
     2, {{0, 8, 19}, {0, 4, 14}}, false},
    {45, 1, 15,
     5, {{0, 1, 3}, {2, 7, 13}, {12, 19, 39}, {5, 14, 26}, {6, 10, 23}},
     2, {{0, 8, 31}, {0, 10, 29}}, true},
    {63, 1, 21,
     7, {{0, 1, 3}, {4, 8, 13}, {6, 12, 19}, {15, 23, 39}, {5, 17, 49}, {16, 30, 52}, {20, 35, 53}},
     3, {{0, 10, 38}, {0, 11, 34}, {0, 17, 43}}, true},
};
/* clang-format on */

static const struct direct_system *find_direct(uint32_t order)
{
    for (size_t i = 0; i < COUNT_OF(direct_systems); i++) {
        if (direct_systems[i].order == order)
            return &direct_systems[i];
    }
    return NULL;
}

static void add_shifted_orbit(struct design *design, const uint16_t *triple, uint32_t shift, uint32_t step)
{
    design_add_orbit(design, (const uint16_t[]){triple[0] + shift, triple[1] + shift, triple[2] + shift},
                     step);
}

static struct design *direct(const struct direct_system *system)
{
    struct design *design = design_new(system->order, 3);
    for (uint32_t shift = 0; shift < system->period; shift += system->step) {
        for (uint32_t i = 0; i < system->starter_count; i++)
            add_shifted_orbit(design, system->starters[i], shift, system->period);
    }
    for (uint32_t i = 0; i < system->spanner_count; i++) {
        for (uint32_t shift = 0; shift < 3; shift += system->step)
            add_shifted_orbit(design, system->spanners[i], shift, 3);
    }
    if (system->short_orbit)
        design_add_orbit(design, (const uint16_t[]){0, system->order / 3, system->order / 3 * 2}, 1);
    design_describe(design, "a KTS(%u) from base blocks", system->order);
    return design;
}

/* In Theorem 8.10, point x of the cyclic system has the copy (level + 1) x on each of three levels. */
static uint16_t level_point(uint32_t v, uint32_t level, uint32_t x, uint32_t shift)
{
    return (uint16_t)(level * v + ((level + 1) * x + shift) % v);
}

static void add_column(struct design *design, uint32_t v, uint32_t x, uint32_t shift)
{
    DESIGN_ADD(design, level_point(v, 0, x, shift), level_point(v, 1, x, shift), level_point(v, 2, x, shift));
}

/* Theorem 8.10, in the variant whose resolution is explicit. */
static struct design *tripled(uint32_t v)
{
    SCOPED_DESIGN struct design *bases = cyclic_bases(v);
    SCOPED uint32_t *in_base = design_degrees(bases);
    struct design *design = design_new(3 * v, 3);
    for (uint32_t shift = 0; shift < v; shift++) {
        for (uint32_t i = 0; i < bases->count; i++) {
            const uint16_t *base = design_block(bases, i);
            for (uint32_t level = 0; level < 3; level++)
                DESIGN_ADD(design, level_point(v, level, base[0], shift),
                           level_point(v, level, base[1], shift), level_point(v, level, base[2], shift));
        }
        for (uint32_t x = 0; x < v; x++) {
            if (!in_base[x])
                add_column(design, v, x, shift);
        }
    }
    for (uint32_t x = 0; x < v; x++) {
        for (uint32_t shift = 0; in_base[x] && shift < v; shift++)
            add_column(design, v, x, shift);
    }
    design_describe(design, "a KTS(%u) from three copies of %s", 3 * v, bases->origin);
    return design;
}

/* In Theorem 8.15, each point x of the outer system but its last becomes the n points xn to xn + n - 1, and
 * the last becomes the new last. This lays class `turn` of the inner system over a triple {a, b, last}. The
 * inner triples through the last point must join a copy of a to a copy of b, or there would be a Pasch. */
static void add_inner_class(struct design *design, const struct design *inner, const uint16_t *triple,
                            uint32_t turn)
{
    const uint32_t n = inner->points / 2, size = inner->points / 3;
    uint16_t image[KIRKMAN_MOST];
    for (uint32_t i = 0, pair = 0; i < inner->count; i++) {
        const uint16_t *block = design_block(inner, i);
        if (block[2] != 2 * n)
            continue;
        image[block[0]] = (uint16_t)(triple[0] * n + pair);
        image[block[1]] = (uint16_t)(triple[1] * n + pair++);
    }
    image[2 * n] = (uint16_t)(design->points - 1);
    for (uint32_t i = turn * size; i < (turn + 1) * size; i++) {
        const uint16_t *block = design_block(inner, i);
        DESIGN_ADD(design, image[block[0]], image[block[1]], image[block[2]]);
    }
}

/* Class `turn` of the transversal design {(x, y, x + y)} over the integers mod n, which is odd. */
static void add_transversal_class(struct design *design, uint32_t n, const uint16_t *triple, uint32_t turn)
{
    for (uint32_t x = 0; x < n; x++)
        DESIGN_ADD(design, triple[0] * n + x, triple[1] * n + (x + turn) % n,
                   triple[2] * n + (2 * x + turn) % n);
}

/* Theorem 8.15: a KTS(2vn + 1) from a KTS(2v + 1) and a KTS(2n + 1). */
static struct design *product(uint32_t v, uint32_t n)
{
    SCOPED_DESIGN struct design *outer = kirkman_triples(2 * v + 1);
    SCOPED_DESIGN struct design *inner = kirkman_triples(2 * n + 1);
    struct design *design = design_new(2 * v * n + 1, 3);
    const uint32_t size = outer->points / 3;
    for (uint32_t first = 0; first < outer->count; first += size) {
        for (uint32_t turn = 0; turn < n; turn++) {
            for (uint32_t i = first; i < first + size; i++) {
                const uint16_t *triple = design_block(outer, i);
                if (triple[2] == 2 * v)
                    add_inner_class(design, inner, triple, turn);
                else
                    add_transversal_class(design, n, triple, turn);
            }
        }
    }
    design_describe(design, "a KTS(%u), the product of a KTS(%u) and a KTS(%u)", design->points,
                    outer->points, inner->points);
    return design;
}

/* The n with which Theorem 8.15 gives this order, or 0. */
static uint32_t product_weight(uint32_t order)
{
    const uint32_t half = order / 2;
    for (uint32_t n = 3; n < half; n += 2) {
        if (half % n == 0 && kirkman_exists(2 * n + 1) && kirkman_exists(half / n * 2 + 1))
            return n;
    }
    return 0;
}

/* The n for which the order is 3^n, or 0. */
static uint32_t affine_dimension(uint32_t order)
{
    uint32_t n = 0;
    for (; order % 3 == 0; order /= 3)
        n++;
    return order == 1 ? n : 0;
}

static bool rees_applies(uint32_t order)
{
    return order % 9 == 0 && order % 7;
}

/* The n with which Theorem 8.27 gives this order, or 0. */
static uint32_t layer_count(uint32_t order)
{
    for (uint32_t n = 5; 27 * n <= order; n += 2) {
        if (n % 3 && order % n == 0 && kirkman_exists(order / n))
            return n;
    }
    return 0;
}

bool kirkman_exists(uint32_t order)
{
    return order % 6 == 3 && order >= 9 && order <= KIRKMAN_MOST &&
           (affine_dimension(order) || find_direct(order) || cyclic_exists(order / 3) ||
            product_weight(order) || rees_applies(order) || layer_count(order));
}

struct design *kirkman_triples(uint32_t order)
{
    REQUIRE(kirkman_exists(order));
    if (affine_dimension(order))
        return affine_lines(affine_dimension(order), 3);
    if (find_direct(order))
        return direct(find_direct(order));
    if (cyclic_exists(order / 3))
        return tripled(order / 3);
    const uint32_t n = product_weight(order);
    if (n)
        return product(order / 2 / n, n);
    if (rees_applies(order))
        return rees_system(order / 9);
    SCOPED_DESIGN struct design *outer = kirkman_triples(order / layer_count(order));
    return zhu_system(outer, layer_count(order));
}
