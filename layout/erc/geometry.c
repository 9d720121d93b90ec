/* A vector is the number whose base-q digits are its coordinates. */
#include "layout/erc/geometry.h"

#include "layout/erc/field.h"

#include <stdlib.h>

/* Saturates above any size that a design can have. */
static uint32_t vector_count(uint32_t n, uint32_t q)
{
    uint32_t count = 1;
    while (n-- && count <= DESIGN_MAX_BLOCKS)
        count *= q;
    return count;
}

/* Each direction is named by its one vector whose highest coordinate other than 0 is 1. */
static bool is_direction(uint32_t vector, uint32_t q)
{
    while (vector >= q)
        vector /= q;
    return vector == 1;
}

uint32_t affine_line_count(uint32_t n, uint32_t q)
{
    const uint32_t points = vector_count(n, q);
    if (!prime_of_power(q) || points > DESIGN_MAX_POINTS)
        return 0;
    const uint32_t lines = points / q * ((points - 1) / (q - 1));
    return lines <= DESIGN_MAX_BLOCKS ? lines : 0;
}

static uint32_t line_through(const struct design *design, uint32_t a, uint32_t b)
{
    for (uint32_t index = 0;; index++) {
        uint32_t found = 0;
        for (uint32_t i = 0; i < design->k; i++)
            found += design_block(design, index)[i] == a || design_block(design, index)[i] == b;
        if (found == 2)
            return index;
    }
}

/* For even q, the lines y = mx + m^2 and x = 0 of one plane cover each of their points twice. */
static void suspect_dual_hyperoval(struct design *design, const struct field *field)
{
    const uint32_t q = field->order;
    for (uint32_t m = 0; m < q; m++) {
        const uint32_t square = field_multiply(field, m, m);
        design->suspects[m] = line_through(design, square * q, field_add(field, m, square) * q + 1);
    }
    design->suspects[q] = line_through(design, 0, q);
    design->suspect_count = q + 1;
}

struct design *affine_lines(uint32_t n, uint32_t q)
{
    struct field *field = field_new(q);
    struct design *design = design_new(vector_count(n, q), q);
    SCOPED uint32_t *covered_by = xcalloc(design->points, sizeof *covered_by);
    for (uint32_t direction = 1; direction < design->points; direction++) {
        for (uint32_t start = 0; is_direction(direction, q) && start < design->points; start++) {
            if (covered_by[start] == direction)
                continue;
            uint16_t line[DESIGN_MAX_K];
            for (uint32_t scalar = 0; scalar < q; scalar++) {
                line[scalar] = (uint16_t)field_vector_add(field, start, scalar, direction);
                covered_by[line[scalar]] = direction;
            }
            design_add(design, line);
        }
    }
    if (q % 2 == 0)
        suspect_dual_hyperoval(design, field);
    field_free(field);
    design_describe(design, "the lines of AG(%u,%u)", n, q);
    return design;
}

struct design *projective_lines(uint32_t n, uint32_t q)
{
    const uint32_t vectors = vector_count(n + 1, q);
    struct field *field = field_new(q);
    struct design *design = design_new((vectors - 1) / (q - 1), q + 1);
    SCOPED uint16_t *point_of = xcalloc(vectors, sizeof *point_of);
    SCOPED uint32_t *vector_of = xcalloc(design->points, sizeof *vector_of);
    for (uint32_t vector = 1, point = 0; vector < vectors; vector++) {
        if (!is_direction(vector, q))
            continue;
        for (uint32_t scalar = 1; scalar < q; scalar++)
            point_of[field_vector_add(field, 0, scalar, vector)] = (uint16_t)point;
        vector_of[point++] = vector;
    }
    /* A line is added when a and b are its two lowest points. */
    for (uint32_t a = 0; a < design->points; a++) {
        for (uint32_t b = a + 1; b < design->points; b++) {
            uint16_t line[DESIGN_MAX_K] = {(uint16_t)a};
            uint32_t scalar = 0;
            for (; scalar < q; scalar++) {
                line[scalar + 1] = point_of[field_vector_add(field, vector_of[b], scalar, vector_of[a])];
                if (line[scalar + 1] < b)
                    break;
            }
            if (scalar == q)
                design_add(design, line);
        }
    }
    field_free(field);
    design_describe(design, "the lines of PG(%u,%u)", n, q);
    return design;
}
