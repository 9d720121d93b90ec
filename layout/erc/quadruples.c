#include "layout/erc/quadruples.h"

#include "layout/erc/field.h"
#include "layout/erc/geometry.h"

#include <errno.h>

/* A class is a line of the (a, b) plane along which all four coordinates change: b = x, a = turn + slope x.
 */
struct design *transversal_quadruples(uint32_t q, uint32_t m)
{
    struct field *field = field_new(q);
    struct design *design = design_new(4 * q, 4);
    uint32_t slope = 1;
    while (slope < q - 1 && (!field_add(field, slope, 1) || !field_add(field, slope, m)))
        slope++;
    for (uint32_t turn = 0; turn < q; turn++) {
        for (uint32_t b = 0; b < q; b++) {
            const uint32_t a = field_vector_add(field, turn, slope, b);
            DESIGN_ADD(design, a, q + b, 2 * q + field_add(field, a, b),
                       3 * q + field_vector_add(field, a, m, b));
        }
    }
    field_free(field);
    design_describe(design, "the transversal design TD(4,%u)", q);
    return design;
}

/* Element 2 is the number 2 when q is odd. When q is even it is x, which is primitive, so that it is a root
 * of m^2 + m + 1 only in GF(4). */
uint32_t transversal_multiplier(uint32_t q)
{
    return prime_of_power(q) && q != 2 && q != 4 && q * q <= DESIGN_MAX_BLOCKS ? 2 : 0;
}

bool field_quadruples_exist(uint32_t q)
{
    return q % 2 && prime_of_power(q) && q * (q - 1) <= DESIGN_MAX_BLOCKS;
}

/* The points are q values of a, q - 1 of b, q of a + w^i b, and lambda of i. */
struct design *field_quadruples(uint32_t q, uint32_t lambda)
{
    struct field *field = field_new(q);
    struct design *design = design_new(3 * q - 1 + lambda, 4);
    for (uint32_t i = 1; i <= lambda; i++) {
        const uint32_t factor = field_primitive_power(field, i);
        for (uint32_t a = 0; a < q; a++) {
            for (uint32_t b = 1; b < q; b++)
                DESIGN_ADD(design, a, q - 1 + b, 2 * q - 1 + field_vector_add(field, a, factor, b),
                           3 * q - 2 + i);
        }
    }
    field_free(field);
    design_describe(design, "the finite field construction over GF(%u)", q);
    return design;
}

/* Order c has (c + 8) / 12 base blocks, counting the short orbit where there is one. */
static const struct {
    uint16_t order, bases[6][4];
} cyclic_designs[] = {
    {40, {{0, 10, 20, 30}, {0, 1, 4, 13}, {0, 2, 17, 24}, {0, 5, 26, 34}}},
    {49, {{0, 1, 3, 9}, {0, 4, 18, 37}, {0, 5, 25, 32}, {0, 10, 21, 36}}},
    {52, {{0, 13, 26, 39}, {0, 1, 3, 11}, {0, 4, 16, 37}, {0, 5, 14, 32}, {0, 6, 23, 30}}},
    {61, {{0, 1, 3, 8}, {0, 4, 13, 36}, {0, 6, 28, 49}, {0, 10, 27, 47}, {0, 11, 30, 46}}},
    {64, {{0, 16, 32, 48}, {0, 1, 3, 9}, {0, 4, 18, 39}, {0, 5, 15, 41}, {0, 7, 20, 47}, {0, 11, 30, 42}}},
};

static int find_cyclic_design(uint32_t order)
{
    for (size_t i = 0; i < COUNT_OF(cyclic_designs); i++) {
        if (cyclic_designs[i].order == order)
            return (int)i;
    }
    return -1;
}

struct design *cyclic_quadruples(uint32_t order)
{
    const int index = find_cyclic_design(order);
    if (index < 0)
        return NULL;
    struct design *design = design_new(order, 4);
    for (uint32_t i = 0; i < (order + 8) / 12; i++)
        design_add_orbit(design, cyclic_designs[index].bases[i], 1);
    design_describe(design, "a cyclic 2-(%u,4,1) design", order);
    return design;
}

/* Each point gets three copies, and each block becomes a TD(4,3) on them. */
struct design *triple_quadruples(const struct design *design)
{
    struct design *larger = design_new(3 * design->points + 1, 4);
    for (uint32_t i = 0; i < design->count; i++) {
        const uint16_t *block = design_block(design, i);
        for (uint32_t a = 0; a < 3; a++) {
            for (uint32_t b = 0; b < 3; b++)
                DESIGN_ADD(larger, 3 * block[0] + a, 3 * block[1] + b, 3 * block[2] + (a + b) % 3,
                           3 * block[3] + (a + 2 * b) % 3);
        }
    }
    for (uint32_t x = 0; x < design->points; x++)
        DESIGN_ADD(larger, 3 * x, 3 * x + 1, 3 * x + 2, larger->points - 1);
    design_describe(larger, "a 2-(%u,4,1) design, by tripling one on %u points", larger->points,
                    design->points);
    return larger;
}

/* The n for which PG(n,3) has this many points, or 0. */
static uint32_t projective_dimension(uint32_t checks)
{
    uint32_t n = 1, points = 4;
    for (; points < checks; n++)
        points = 3 * points + 1;
    return points == checks ? n : 0;
}

bool steiner4_exists(uint32_t checks)
{
    if (checks < 4 || checks * (checks - 1) / 12 > DESIGN_MAX_BLOCKS)
        return false;
    return projective_dimension(checks) || find_cyclic_design(checks) >= 0 ||
           (checks % 3 == 1 && steiner4_exists(checks / 3));
}

struct design *steiner4_design(uint32_t checks)
{
    if (projective_dimension(checks))
        return projective_lines(projective_dimension(checks), 3);
    if (find_cyclic_design(checks) >= 0)
        return cyclic_quadruples(checks);
    SCOPED_DESIGN struct design *smaller = steiner4_design(checks / 3);
    return triple_quadruples(smaller);
}
