/* The systematic form of a plane's code, and the choice of its data points. */
#include "common/rng.h"
#include "layout/families/plane.h"

#include <string.h>

enum { LARGEST_PRIME = 13, CHEAPEN_MOVES = 40000 };

static uint32_t inverse(uint32_t value, uint32_t prime)
{
    uint32_t result = 1;
    while (result * value % prime != 1)
        result++;
    return result;
}

static void scale(uint8_t *row, uint32_t factor, uint32_t length, uint32_t prime)
{
    for (uint32_t i = 0; factor != 1 && i < length; i++)
        row[i] = (uint8_t)(row[i] * factor % prime);
}

static void subtract(uint8_t *row, uint32_t factor, const uint8_t *other, uint32_t length, uint32_t prime)
{
    for (uint32_t i = 0; factor && i < length; i++)
        if (other[i])
            row[i] = (uint8_t)((row[i] + (prime - factor) * other[i]) % prime);
}

typedef uint8_t line_row[PLANE_MAX_POINTS];

/* One step of Gauss-Jordan elimination: makes the point a check, if the checks so far allow it. */
static bool make_check(struct plane_code *code, line_row *lines, uint32_t points, uint32_t point)
{
    uint32_t found = code->checks;
    while (found < points && !lines[found][point])
        found++;
    if (found == points)
        return false;
    line_row pivot;
    memcpy(pivot, lines[found], sizeof pivot);
    memmove(lines[found], lines[code->checks], sizeof pivot);
    scale(pivot, inverse(pivot[point], code->prime), points, code->prime);
    for (uint32_t line = 0; line < points; line++)
        subtract(lines[line], lines[line][point], pivot, points, code->prime);
    memcpy(lines[code->checks], pivot, sizeof pivot);
    code->check_points[code->checks++] = (uint16_t)point;
    return true;
}

struct plane_code *plane_code_new(const struct plane *plane, const struct bitset *preferred)
{
    const uint32_t points = plane->points;
    SCOPED line_row *lines = xcalloc(points, sizeof *lines);
    for (uint32_t line = 0; line < points; line++)
        for (uint32_t i = 0; i <= plane->order; i++)
            lines[line][plane_point_on(plane, line, i)] = 1;

    struct plane_code *code = xcalloc(1, sizeof *code);
    code->prime = plane->prime;
    for (int spared = 0; spared < 2; spared++)
        for (uint32_t point = points; point--;)
            if ((preferred && bitset_has(preferred, point)) == spared &&
                !make_check(code, lines, points, point))
                code->data_points[code->data++] = (uint16_t)point;
    for (uint32_t i = 0; i < code->data; i++)
        for (uint32_t check = 0; check < code->checks; check++)
            code->factors[i][check] =
                (uint8_t)((code->prime - lines[check][code->data_points[i]]) % code->prime);
    return code;
}

/* The whole width of a row, padding included, so that the compiler can use vectors. */
static uint32_t count_differences(const uint8_t *a, const uint8_t *b)
{
    uint8_t count = 0;
    for (uint32_t i = 0; i < PLANE_MAX_CHECKS; i++)
        count += a[i] != b[i];
    return count;
}

static uint32_t row_cost(const uint8_t *row)
{
    static const uint8_t zeroes[PLANE_MAX_CHECKS];
    return 1 + count_differences(row, zeroes);
}

struct update_cost plane_code_cost(const struct plane_code *code)
{
    struct update_cost cost = {.least = UINT32_MAX};
    for (uint32_t i = 0; i < code->data; i++)
        update_cost_add(&cost, row_cost(code->factors[i]));
    return cost;
}

struct bitset plane_code_cheapest_update(const struct plane_code *code)
{
    uint32_t cheapest = 0;
    for (uint32_t i = 1; i < code->data; i++)
        if (row_cost(code->factors[i]) < row_cost(code->factors[cheapest]))
            cheapest = i;
    struct bitset points = {0};
    bitset_add(&points, code->data_points[cheapest]);
    for (uint32_t check = 0; check < code->checks; check++)
        if (code->factors[cheapest][check])
            bitset_add(&points, code->check_points[check]);
    return points;
}

/* By how much the total cost would change if data point `row` and check `column` traded places. */
static int32_t swap_change(const struct plane_code *code, uint32_t row, uint32_t column)
{
    uint8_t multiples[LARGEST_PRIME][PLANE_MAX_CHECKS]; /* of the row, by their entry in the column */
    for (uint32_t factor = 1; factor < code->prime; factor++) {
        uint8_t *multiple = multiples[factor * code->factors[row][column] % code->prime];
        memcpy(multiple, code->factors[row], PLANE_MAX_CHECKS);
        scale(multiple, factor, code->checks, code->prime);
    }
    int32_t change = 0;
    for (uint32_t i = 0; i < code->data; i++) {
        const uint8_t *other = code->factors[i];
        if (i != row && other[column])
            change +=
                (int32_t)(2 + count_differences(other, multiples[other[column]])) - (int32_t)row_cost(other);
    }
    return change;
}

static void swap(struct plane_code *code, uint32_t row, uint32_t column)
{
    uint8_t *pivot = code->factors[row];
    const uint32_t factor = inverse(pivot[column], code->prime);
    pivot[column] = 1;
    scale(pivot, factor, code->checks, code->prime);
    for (uint32_t i = 0; i < code->data; i++) {
        const uint32_t multiple = code->factors[i][column];
        if (i == row)
            continue;
        code->factors[i][column] = 0;
        subtract(code->factors[i], multiple, pivot, code->checks, code->prime);
    }
    const uint16_t point = code->data_points[row];
    code->data_points[row] = code->check_points[column];
    code->check_points[column] = point;
}

/* Annealing, in integers so that every machine makes the same choice. */
void plane_code_cheapen(struct plane_code *code, uint32_t floor)
{
    SCOPED struct plane_code *trial = xcalloc(1, sizeof *trial);
    *trial = *code;
    struct rng rng = {code->data};
    struct update_cost best = plane_code_cost(code);
    uint32_t total = best.total;
    for (uint32_t left = CHEAPEN_MOVES; left && best.most > floor;) {
        const uint32_t row = (uint32_t)rng_below(&rng, code->data),
                       column = (uint32_t)rng_below(&rng, code->checks);
        if (!trial->factors[row][column])
            continue;
        const int32_t change = swap_change(trial, row, column);
        const uint32_t heat = 1 + code->data * left-- / CHEAPEN_MOVES / 4;
        if (change > (int32_t)rng_below(&rng, heat))
            continue;
        swap(trial, row, column);
        total += (uint32_t)change;
        if (total > best.total)
            continue;
        const struct update_cost cost = plane_code_cost(trial);
        if (cost.total < best.total || cost.most < best.most) {
            best = cost;
            *code = *trial;
        }
    }
}
