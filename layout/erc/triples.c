#include "layout/erc/triples.h"

#include "layout/erc/field.h"
#include "layout/erc/verify.h"

#include <stdlib.h>

/* From section 8.1 of Chee, Colbourn and Ling, with orders 25, 31, 49 and 73 repaired (see docs/codes.md).
 * Order v has (v - 1) / 6 base blocks. */
/* clang-format off */
static const struct {
    uint16_t order, bases[16][3];
} cyclic_systems[] = {
    {25, {{1, 2, 4}, {3, 7, 14}, {6, 12, 21}, {5, 10, 18}}},
    {31, {{1, 2, 4}, {3, 7, 14}, {5, 10, 20}, {6, 12, 24}, {8, 16, 25}}},
    {37, {{1, 2, 4}, {3, 7, 29}, {5, 10, 19}, {6, 12, 31}, {8, 15, 25}, {9, 17, 30}}},
    {49, {{1, 2, 4}, {3, 7, 12}, {5, 11, 22}, {6, 13, 29}, {8, 16, 38}, {9, 19, 40}, {10, 23, 35},
          {14, 28, 48}}},
    {55, {{1, 2, 4}, {3, 7, 12}, {5, 11, 21}, {6, 13, 38}, {8, 16, 37}, {9, 20, 51}, {14, 26, 41},
          {10, 24, 46}, {15, 32, 52}}},
    {61, {{1, 2, 4}, {3, 7, 12}, {5, 11, 18}, {6, 14, 31}, {9, 19, 42}, {10, 21, 40}, {13, 25, 45},
          {8, 22, 48}, {15, 30, 52}, {16, 32, 50}}},
    {73, {{3, 7, 13}, {5, 10, 40}, {9, 16, 41}, {6, 14, 30}, {8, 17, 63}, {11, 22, 64}, {15, 27, 67},
          {18, 32, 47}, {0, 19, 36}, {20, 42, 65}, {1, 2, 4}, {12, 25, 51}}},
    {79, {{9, 15, 31}, {12, 19, 64}, {11, 20, 66}, {14, 24, 67}, {16, 28, 75}, {17, 32, 71}, {25, 43, 73},
          {0, 23, 44}, {1, 2, 30}, {3, 5, 22}, {4, 7, 18}, {6, 10, 48}, {8, 13, 21}}},
    {85, {{1, 2, 60}, {3, 5, 52}, {4, 7, 50}, {6, 10, 67}, {8, 13, 27}, {9, 15, 77}, {11, 18, 29},
          {12, 20, 68}, {14, 23, 83}, {16, 26, 48}, {19, 31, 64}, {17, 30, 61}, {21, 36, 56}, {24, 45, 79}}},
    {91, {{1, 2, 4}, {22, 43, 62}, {23, 46, 72}, {3, 7, 14}, {5, 10, 39}, {6, 12, 65}, {8, 16, 44},
          {9, 18, 36}, {11, 21, 82}, {13, 25, 71}, {15, 28, 63}, {17, 31, 56}, {19, 34, 88}, {24, 40, 84},
          {20, 37, 87}}},
    {97, {{1, 2, 4}, {10, 21, 82}, {14, 26, 56}, {17, 30, 74}, {15, 29, 62}, {18, 33, 50}, {3, 7, 12},
          {5, 11, 31}, {6, 13, 72}, {8, 16, 43}, {9, 19, 67}, {25, 48, 77}, {20, 36, 57}, {22, 40, 91},
          {23, 42, 96}, {24, 46, 80}}},
};
/* clang-format on */

static int find_cyclic_system(uint32_t order)
{
    for (size_t i = 0; i < COUNT_OF(cyclic_systems); i++) {
        if (cyclic_systems[i].order == order)
            return (int)i;
    }
    return -1;
}

/* Appends the first shift of a triple that avoids the points already taken. */
static void add_disjoint(struct design *bases, const uint32_t triple[3], bool *taken)
{
    for (uint32_t shift = 0;; shift++) {
        REQUIRE(shift < bases->points);
        const uint16_t a = (triple[0] + shift) % bases->points, b = (triple[1] + shift) % bases->points,
                       c = (triple[2] + shift) % bases->points;
        if (!taken[a] && !taken[b] && !taken[c]) {
            taken[a] = taken[b] = taken[c] = true;
            DESIGN_ADD(bases, a, b, c);
            return;
        }
    }
}

/* The blocks are {x, x + s, x + es} for each square s, where e is a primitive sixth root of unity. Squares
 * that differ by a cube root of unity give the same orbit. */
struct design *netto_bases(uint32_t prime)
{
    struct field *field = field_new(prime);
    struct design *bases = design_new(prime, 3);
    SCOPED bool *taken = xcalloc(prime, sizeof *taken);
    const uint32_t sixth = (prime - 1) / 6;
    for (uint32_t i = 0; i < sixth; i++) {
        const uint32_t triple[] = {0, field_primitive_power(field, 2 * i),
                                   field_primitive_power(field, 2 * i + sixth)};
        add_disjoint(bases, triple, taken);
    }
    field_free(field);
    design_describe(bases, "Netto's STS(%u)", prime);
    return bases;
}

bool cyclic_exists(uint32_t order)
{
    return find_cyclic_system(order) >= 0 || (order % 24 == 19 && prime_of_power(order) == order);
}

struct design *cyclic_bases(uint32_t order)
{
    const int index = find_cyclic_system(order);
    if (index < 0)
        return netto_bases(order);
    struct design *bases = design_new(order, 3);
    for (uint32_t i = 0; i < (order - 1) / 6; i++)
        design_add(bases, cyclic_systems[index].bases[i]);
    design_describe(bases, "a cyclic STS(%u)", order);
    return bases;
}

struct design *develop_bases(const struct design *bases)
{
    struct design *design = design_new(bases->points, bases->k);
    for (uint32_t i = 0; i < bases->count; i++)
        design_add_orbit(design, design_block(bases, i), 1);
    design_describe(design, "%s", bases->origin);
    return design;
}

/* Point 3x + i stands for (x, i) in Z_n x Z_3. */
struct design *bose_triples(uint32_t n)
{
    struct design *design = design_new(3 * n, 3);
    design_add_orbit(design, (const uint16_t[]){0, 1, 2}, 3);
    for (uint32_t half = 1; half <= n / 2; half++) {
        for (uint32_t level = 0; level < 3; level++)
            design_add_orbit(design, (const uint16_t[]){level, 6 * half + level, 3 * half + (level + 1) % 3},
                             3);
    }
    design_describe(design, "Bose's STS(%u)", 3 * n);
    return design;
}

/* Bose's system has Pasch configurations when 7 divides n. This is Lemma 8.28, with Z_7 x Z_3 written as
 * Z_21. */
struct design *triples_on_21(void)
{
    static const uint16_t bases[][3] = {{0, 7, 14}, {0, 1, 3}, {12, 2, 18}, {0, 4, 12}};
    struct design *design = design_new(21, 3);
    for (size_t i = 0; i < COUNT_OF(bases); i++)
        design_add_orbit(design, bases[i], 1);
    design_describe(design, "a cyclic STS(21)");
    return design;
}

static bool system_exists(uint32_t order)
{
    return kirkman_exists(order) || cyclic_exists(order) || order == 21 || (order % 6 == 3 && order % 7);
}

/* Resolvable where we can, because then the order is perfectly balanced. */
static struct design *triple_system(uint32_t order)
{
    if (kirkman_exists(order))
        return kirkman_triples(order);
    if (order % 6 == 3)
        return order == 21 ? triples_on_21() : bose_triples(order / 3);
    SCOPED_DESIGN struct design *bases = cyclic_bases(order);
    return develop_bases(bases);
}

static uint32_t next_system(uint32_t order)
{
    while (!system_exists(order))
        order++;
    return order;
}

struct design *steiner_design(uint32_t checks)
{
    /* Where the order itself is a seed that stops short of the bound. tests/search/packings.c finds these. */
    static const uint16_t seeds[STEINER_MOST + 1] = {[89] = 1, [95] = 9};
    return seeded_steiner_design(checks, seeds[checks] ? seeds[checks] : checks);
}

struct design *seeded_steiner_design(uint32_t checks, uint64_t seed)
{
    struct design *design = triple_system(next_system(checks));
    const uint32_t deleted = design->points - checks;
    while (design->points > checks)
        design_delete_last_point(design);
    if (deleted == 1)
        design_describe(design, "%s, less one point", design->origin);
    if (deleted > 1) {
        climb_packing(design, seed);
        design_describe(design, "an anti-Pasch packing found by seeded search");
    }
    return design;
}

uint32_t steiner_block_count(uint32_t checks)
{
    /* Where the search ends below the bound. The tests hold this table against it. */
    static const uint8_t shortfall[STEINER_MOST + 1] = {
        [6] = 1, [7] = 2, [10] = 1, [11] = 2, [12] = 1, [13] = 2};
    return erc_bound(checks, 3, 5) - shortfall[checks];
}
