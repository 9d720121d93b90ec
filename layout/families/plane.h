/* The projective plane PG(2,q), and the code over its prime field in which every line sums to zero (Ke and
 * Riet). Points are the integers modulo q^2 + q + 1, and line i is a difference set shifted by i. */
#pragma once

#include "common/bitset.h"
#include "layout/families/bounds.h"
#include "layout/families/spec.h"

extern const struct family projective_family;

enum {
    PLANE_MAX_ORDER = 16,
    PLANE_MAX_POINTS = PLANE_MAX_ORDER * (PLANE_MAX_ORDER + 1) + 1,
    PLANE_MAX_CHECKS = 96, /* q = 13 has the most, 92 */
};

struct plane {
    uint32_t order, prime, points;
    uint16_t differences[PLANE_MAX_ORDER + 1];
};

/* Singer's construction. The order must be a prime power. */
struct plane plane_of_order(uint32_t order);

/* Each takes i from 0 to the order. */
static inline uint32_t plane_point_on(const struct plane *plane, uint32_t line, uint32_t i)
{
    const uint32_t point = line + plane->differences[i];
    return point < plane->points ? point : point - plane->points;
}

static inline uint32_t plane_line_through(const struct plane *plane, uint32_t point, uint32_t i)
{
    return point + (point < plane->differences[i] ? plane->points : 0) - plane->differences[i];
}

/* The size of the smallest stopping set: one that no line meets exactly once, so that peeling cannot start.
 * Every smaller loss is survived. `example` gets one of the size `most`. */
struct bounds plane_stopping_size(const struct plane *plane, struct bitset *example);

/* The code in systematic form. */
struct plane_code {
    uint32_t prime, data, checks;
    uint16_t data_points[PLANE_MAX_POINTS], check_points[PLANE_MAX_CHECKS];
    uint8_t factors[PLANE_MAX_POINTS][PLANE_MAX_CHECKS]; /* of each data point in each check */
};

/* Keeps data on the points in `preferred`, which may be NULL, and then on the lowest. Allocated. */
struct plane_code *plane_code_new(const struct plane *plane, const struct bitset *preferred);

/* Moves the data to the points that make updates cheapest, as far as a seeded search can tell. No update can
 * cost less than `floor`. */
void plane_code_cheapen(struct plane_code *code, uint32_t floor);

/* Symbols that change with a data symbol, itself included. */
struct update_cost {
    uint32_t least, most, total;
};

static inline void update_cost_add(struct update_cost *cost, uint32_t one)
{
    cost->least = (uint32_t)min_u64(cost->least, one);
    cost->most = (uint32_t)max_u64(cost->most, one);
    cost->total += one;
}

struct update_cost plane_code_cost(const struct plane_code *code);

/* The points that it changes. */
struct bitset plane_code_cheapest_update(const struct plane_code *code);

struct plane_figures {
    struct plane plane;
    uint32_t dimension;
    struct bounds distance, stopping_size;
    struct bitset stopping_set;
    struct update_cost cost;
    struct bitset data_points;
};

/* Allocated. The order must be a prime power. */
struct plane_figures *projective_figures(uint32_t order);
