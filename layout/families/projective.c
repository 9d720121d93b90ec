/* The family "projective": a plane's code, laid out in cells. */
#include "layout/core/build.h"
#include "layout/erc/field.h"
#include "layout/families/globals.h"
#include "layout/families/plane.h"

#include <stdlib.h>

static bool plane_exists(const struct spec *spec)
{
    return prime_of_power(spec_value(spec, "q")) != 0;
}

static bool plane_is_binary(const struct spec *spec)
{
    return prime_of_power(spec_value(spec, "q")) == 2;
}

/* Returns the code, allocated. */
static struct plane_code *study(uint32_t order, struct plane_figures *figures)
{
    *figures = (struct plane_figures){.plane = plane_of_order(order)};
    const struct plane *plane = &figures->plane;
    figures->stopping_size = plane_stopping_size(plane, &figures->stopping_set);

    /* The cells that a codeword changes are a stopping set, and for a prime q at least 2q (Bagchi, "The
     * fourth smallest Hamming weight in the code of the projective plane over Z/pZ"). */
    const uint32_t floor = plane->order == plane->prime ? 2 * plane->order : figures->stopping_size.least;
    struct plane_code *code = plane_code_new(plane, NULL);
    plane_code_cheapen(code, floor);
    figures->dimension = code->data;
    figures->cost = plane_code_cost(code);
    for (uint32_t i = 0; i < code->data; i++)
        bitset_add(&figures->data_points, code->data_points[i]);

    /* A hyperoval over GF(2), the difference of two lines, and each update are codewords. */
    const uint32_t known = plane->prime == 2 ? figures->stopping_size.most : 2 * plane->order;
    figures->distance = (struct bounds){floor, (uint32_t)min_u64(known, figures->cost.least)};
    if (figures->cost.least < figures->stopping_size.most) {
        figures->stopping_size.most = figures->cost.least;
        figures->stopping_set = plane_code_cheapest_update(code);
    }
    return code;
}

struct plane_figures *projective_figures(uint32_t order)
{
    struct plane_figures *figures = xcalloc(1, sizeof *figures);
    free(study(order, figures));
    return figures;
}

/* Symbols are the data points in ascending order, then the other points. Each symbol is a node. */
static void number_symbols(const struct plane_figures *figures, uint16_t *symbol_of_point)
{
    uint32_t data = 0, checks = figures->dimension;
    for (uint32_t point = 0; point < figures->plane.points; point++)
        symbol_of_point[point] = (uint16_t)(bitset_has(&figures->data_points, point) ? data++ : checks++);
}

static struct sums list_checks(const struct plane_code *code, const uint16_t *symbol_of_point)
{
    uint16_t column_of_check[PLANE_MAX_CHECKS];
    for (uint32_t column = 0; column < code->checks; column++)
        column_of_check[symbol_of_point[code->check_points[column]] - code->data] = (uint16_t)column;
    struct sums checks = {0};
    for (uint32_t check = 0; check < code->checks; check++) {
        for (uint32_t i = 0; i < code->data; i++) {
            const uint8_t factor = code->factors[i][column_of_check[check]];
            if (factor)
                sums_add(&checks, symbol_of_point[code->data_points[i]], factor);
        }
        sums_close(&checks);
    }
    return checks;
}

static struct sums list_lines(const struct plane *plane, const uint16_t *symbol_of_point)
{
    struct sums lines = {0};
    for (uint32_t line = 0; line < plane->points; line++) {
        for (uint32_t i = 0; i <= plane->order; i++)
            sums_add(&lines, symbol_of_point[plane_point_on(plane, line, i)], 1);
        sums_close(&lines);
    }
    return lines;
}

static uint32_t list_planes(const struct plane_code *code, enum code_field field, struct code_cell *cells)
{
    uint32_t count = 0;
    for (uint32_t symbol = 0; symbol < code->data + code->checks; symbol++)
        for (uint32_t plane = 0; plane < (symbol < code->data ? 1 : field_planes(field)); plane++)
            cells[count++] = (struct code_cell){(uint16_t)symbol, (uint16_t)symbol, (uint8_t)plane};
    return count;
}

static struct code *build_projective(const struct spec *spec, struct error *error)
{
    if (!plane_exists(spec)) {
        spec_refuse(spec, "q", plane_exists, "q must be a prime power", error);
        return NULL;
    }
    if (spec_given(spec, "global") && !plane_is_binary(spec)) {
        spec_refuse(spec, "q", plane_is_binary, "global checks need an XOR code, so q must be a power of 2",
                    error);
        return NULL;
    }
    struct plane_figures figures;
    SCOPED struct plane_code *systematic = study(spec_value(spec, "q"), &figures);
    SCOPED char *text = spec_text(spec);
    uint16_t symbol_of_point[PLANE_MAX_POINTS];
    number_symbols(&figures, symbol_of_point);

    struct code_cell cells[CODE_MAX_CELLS];
    const enum code_field field = field_of_order(systematic->prime);
    struct code_equations equations = {
        .spec = text,
        .field = field,
        .data = systematic->data,
        .checks = list_checks(systematic, symbol_of_point),
        .relations = list_lines(&figures.plane, symbol_of_point),
        .cell_count = field_is_odd(field) ? list_planes(systematic, field, cells) : 0,
        .cells = field_is_odd(field) ? cells : NULL,
        .cycle = symbol_of_point,
        .tolerates = figures.distance.least - 1,
    };
    struct code *code = code_from_equations(&equations, error);
    sums_free(&equations.checks);
    sums_free(&equations.relations);
    return code && spec_given(spec, "global") ? globals_add(code, spec, error) : code;
}

const struct family projective_family = {
    .name = "projective",
    .example = "projective:q=4",
    .summary = "every line of the plane PG(2,q) sums to zero",
    .keys = {{.name = "q", .least = 2, .most = PLANE_MAX_ORDER}, GLOBAL_KEY},
    .build = build_projective,
};
