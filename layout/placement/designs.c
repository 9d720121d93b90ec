#include "layout/placement/designs.h"

#include "layout/erc/field.h"
#include "layout/erc/geometry.h"

/* The constructions of Bose (3 mod 6) and Skolem (1 mod 6): three layers of a commutative quasigroup, and
 * for Skolem one more point. */
static struct design *triple_system(uint32_t points)
{
    struct design *const design = design_new(points, 3);
    const uint32_t order = points / 3, half = (order + 1) / 2;
    const bool skolem = points % 6 == 1;

    for (uint32_t x = 0; x < (skolem ? half : order); x++)
        DESIGN_ADD(design, x, order + x, 2 * order + x);
    for (uint32_t layer = 0; layer < 3; layer++) {
        const uint32_t here = layer * order, next = (layer + 1) % 3 * order;
        for (uint32_t x = 0; skolem && x < half; x++)
            DESIGN_ADD(design, points - 1, here + half + x, next + x);
        for (uint32_t x = 0; x < order; x++)
            for (uint32_t y = x + 1; y < order; y++) {
                const uint32_t sum = (x + y) % order;
                DESIGN_ADD(design, here + x, here + y, next + sum / 2 + sum % 2 * half);
            }
    }
    return design;
}

struct design *steiner_system(uint32_t points, uint32_t width, uint32_t most_degree)
{
    if (width < 2 || width > DESIGN_MAX_K || (points - 1) / (width - 1) > most_degree)
        return NULL;
    if (width == 3)
        return points % 6 == 1 || points % 6 == 3 ? triple_system(points) : NULL;

    for (uint32_t n = 2, size = width * width; prime_of_power(width) && size <= points; n++, size *= width)
        if (size == points)
            return affine_lines(n, width);
    const uint32_t q = width - 1;
    for (uint32_t n = 2, size = q * q + q + 1; prime_of_power(q) && size <= points; n++, size = size * q + 1)
        if (size == points)
            return projective_lines(n, q);
    return NULL;
}

static bool are_coprime(uint32_t a, uint32_t b)
{
    for (uint32_t divisor = 2; divisor <= b; divisor++)
        if (a % divisor == 0 && b % divisor == 0)
            return false;
    return true;
}

struct design *zero_sum_packing(uint32_t points, uint32_t width, uint32_t most_degree)
{
    if (width < 3 || points <= width * width || !are_coprime(points, width) ||
        binomial(points - 1, width - 1) / points > most_degree)
        return NULL;

    struct design *const design = design_new(points, width);
    uint16_t block[DESIGN_MAX_K];
    for (uint32_t i = 0; i < width - 1; i++)
        block[i] = (uint16_t)i;
    do {
        uint32_t sum = 0;
        for (uint32_t i = 0; i < width - 1; i++)
            sum += block[i];
        block[width - 1] = (uint16_t)((points - sum % points) % points);
        if (block[width - 1] > block[width - 2])
            design_add(design, block);
    } while (next_subset(block, width - 1, points));
    return design;
}

struct design *two_halves_packing(uint32_t points, uint32_t width, uint32_t most_degree)
{
    const uint32_t half = points / 2;
    if (width != 4 || points % 2 != 0 || points <= 18 || 4 * binomial(half, 3) / half > most_degree)
        return NULL;

    struct design *const design = design_new(points, width);
    uint16_t triple[] = {0, 1, 2};
    do {
        const uint32_t a = triple[0], b = triple[1], c = triple[2], minus_sum = 3 * half - (a + b + c);
        DESIGN_ADD(design, a, b, c, half + (minus_sum + 2) % half);
        DESIGN_ADD(design, half + a, half + b, half + c, (minus_sum + half - 6) % half);
    } while (next_subset(triple, 3, half));
    return design;
}
