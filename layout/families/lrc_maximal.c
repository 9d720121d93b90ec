/* Maximally recoverable LRCs from linearized Reed-Solomon codes.
 *
 * Take a subfield GF(s) and a primitive element w. A cell gets a *class* c below s - 1 and a *point* x in
 * GF(256). Its column in the G global equations is x, then each entry to the power s, times w^c. Columns are
 * linear over GF(s) in x, and any G of them are independent if in each class their points are so over GF(s).
 *
 * A group lies in one class, with its XOR check at 0. That check's equation turns n lost cells of the group
 * into n - 1 differences of their points. A global check is one difference by itself, like a group of one
 * data cell. So the code is maximal if in each class any G such differences are independent. */
#include "common/rng.h"
#include "layout/families/lrc.h"

#include <isa-l/erasure_code.h>

enum { ELEMENTS = 256, PRIMITIVE = 2, MOST_SUBFIELD = 16, ATTEMPTS = 12, FAR = CODE_MAX_GLOBALS + 2 };

struct subfield {
    uint32_t order;
    uint8_t elements[MOST_SUBFIELD]; /* 0 and 1 first */
    uint8_t index_of[ELEMENTS];
};

/* [i][x]: the fewest points of a group that combine to x with factors that add up to element i; or FAR. */
struct combinations {
    uint8_t points[MOST_SUBFIELD][ELEMENTS];
};

struct attempt {
    struct subfield subfield;
    uint32_t globals;
    struct rng *rng; /* NULL takes the lowest point that is free, which keeps groups in small subspaces */
    uint8_t differences[MOST_SUBFIELD][ELEMENTS]; /* for each class, the fewest that combine to x; or FAR */
    uint64_t columns[LRC_MAX_DATA + CODE_MAX_GLOBALS]; /* of the data, then of the global checks */
};

static uint8_t power(uint8_t base, uint32_t exponent)
{
    uint8_t result = 1;
    while (exponent--)
        result = gf_mul(result, base);
    return result;
}

static struct subfield subfield_of_order(uint32_t order)
{
    struct subfield subfield = {.order = order};
    for (uint32_t i = 1; i < order; i++) {
        subfield.elements[i] = power(PRIMITIVE, (i - 1) * (ELEMENTS - 1) / (order - 1));
        subfield.index_of[subfield.elements[i]] = (uint8_t)i;
    }
    return subfield;
}

static void lower(uint8_t *count, uint32_t other)
{
    *count = (uint8_t)min_u64(*count, other);
}

static void add_point(const struct subfield *subfield, struct combinations *group, uint8_t point)
{
    const struct combinations before = *group;
    for (const uint8_t *factor = subfield->elements + 1; factor < subfield->elements + subfield->order;
         factor++) {
        const uint8_t multiple = gf_mul(*factor, point);
        for (uint32_t i = 0; i < subfield->order; i++) {
            uint8_t *counts = group->points[subfield->index_of[subfield->elements[i] ^ *factor]];
            for (uint32_t x = 0; x < ELEMENTS; x++)
                lower(&counts[x ^ multiple], before.points[i][x] + 1U);
        }
    }
}

/* The group's next point must not follow from its others and the class's differences, G in all. -1 if every
 * point does. */
static int free_point(const struct attempt *attempt, const struct combinations *group,
                      const uint8_t *differences)
{
    const uint32_t start = attempt->rng ? (uint32_t)rng_below(attempt->rng, ELEMENTS) : 0;
    for (uint32_t i = 0; i < ELEMENTS; i++) {
        const uint32_t point = (start + i) % ELEMENTS;
        uint32_t x = 0;
        while (x < ELEMENTS && (uint32_t)group->points[1][x] + differences[x ^ point] > attempt->globals)
            x++;
        if (x == ELEMENTS)
            return (int)point;
    }
    return -1;
}

static void add_differences(uint8_t *differences, const struct combinations *group)
{
    uint8_t before[ELEMENTS];
    memcpy(before, differences, sizeof before);
    for (uint32_t x = 1; x < ELEMENTS; x++)
        for (uint32_t y = 0; group->points[0][x] < FAR && y < ELEMENTS; y++)
            lower(&differences[x ^ y], before[y] + group->points[0][x] - 1U);
}

static uint64_t column_of(const struct attempt *attempt, uint32_t class, uint8_t point)
{
    uint64_t column = 0;
    for (uint32_t i = 0; i < attempt->globals; i++) {
        column |= packed_put(point, i);
        point = gf_mul(power(point, attempt->subfield.order), power(PRIMITIVE, class));
    }
    return column;
}

static bool place_group(struct attempt *attempt, uint32_t class, uint32_t first, uint32_t end)
{
    struct combinations group;
    memset(&group, FAR, sizeof group);
    group.points[0][0] = 0;
    add_point(&attempt->subfield, &group, 0);
    for (uint32_t cell = first; cell < end; cell++) {
        const int point = free_point(attempt, &group, attempt->differences[class]);
        if (point < 0)
            return false;
        add_point(&attempt->subfield, &group, (uint8_t)point);
        attempt->columns[cell] = column_of(attempt, class, (uint8_t)point);
    }
    add_differences(attempt->differences[class], &group);
    return true;
}

static bool place_all(struct attempt *attempt, struct lrc_shape shape)
{
    const uint32_t classes = attempt->subfield.order - 1;
    memset(attempt->differences, FAR, sizeof attempt->differences);
    for (uint32_t class = 0; class < classes; class ++)
        attempt->differences[class][0] = 0;
    for (uint32_t group = 0; group < shape.groups; group++)
        if (!place_group(attempt, group % classes, lrc_group_start(shape, group),
                         lrc_group_start(shape, group + 1)))
            return false;
    for (uint32_t i = 0; i < shape.globals; i++)
        if (!place_group(attempt, (shape.groups + i) % classes, shape.data + i, shape.data + i + 1))
            return false;
    return true;
}

/* Solves the equations for the global checks, by Cramer's rule. */
static void solve_for_checks(const struct attempt *attempt, uint32_t data, struct global_factors *factors)
{
    const uint64_t *checks = attempt->columns + data;
    const uint8_t inverse = gf_inv(packed_determinant(checks, attempt->globals));
    for (uint32_t cell = 0; cell < data; cell++) {
        factors->of_cell[cell] = 0;
        for (uint32_t check = 0; check < attempt->globals; check++) {
            uint64_t columns[CODE_MAX_GLOBALS];
            memcpy(columns, checks, attempt->globals * sizeof *columns);
            columns[check] = attempt->columns[cell];
            factors->of_cell[cell] |=
                packed_put(gf_mul(packed_determinant(columns, attempt->globals), inverse), check);
        }
    }
}

bool lrc_maximal_factors(struct lrc_shape shape, struct global_factors *factors)
{
    struct rng rng = {1};
    for (uint32_t tried = 0; tried < ATTEMPTS; tried++)
        for (uint32_t order = 2; order <= MOST_SUBFIELD; order *= order) {
            struct attempt attempt = {
                .subfield = subfield_of_order(order), .globals = shape.globals, .rng = tried ? &rng : NULL};
            if (place_all(&attempt, shape)) {
                solve_for_checks(&attempt, shape.data, factors);
                return true;
            }
        }
    return false;
}
