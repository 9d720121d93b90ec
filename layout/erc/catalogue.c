#include "layout/erc/catalogue.h"

#include "layout/erc/geometry.h"
#include "layout/erc/quadruples.h"
#include "layout/erc/triples.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct catalogue {
    uint32_t cells, count;
    struct erc_entry *entries;
};

struct shape {
    uint32_t k, l, checks, blocks;
    uint32_t smallest_part; /* if every block has a point among so few checks; else 0 */
};

PRINTF_LIKE(3, 4) static void offer(struct catalogue *catalogue, struct shape shape, const char *format, ...)
{
    if (shape.checks >= catalogue->cells)
        return;
    const uint32_t data = catalogue->cells - shape.checks;
    if (data > shape.blocks || data * shape.k < shape.checks)
        return;
    catalogue->entries = xrealloc(catalogue->entries, catalogue->count + 1, sizeof *catalogue->entries);
    struct erc_entry *entry = &catalogue->entries[catalogue->count++];
    *entry = (struct erc_entry){
        .data = data,
        .checks = shape.checks,
        .k = shape.k,
        .l = shape.l,
        .room = shape.blocks - data,
        .largest_group = 1 + (shape.smallest_part ? div_round_up(data, shape.smallest_part)
                                                  : div_round_up(data * shape.k, shape.checks)),
    };
    va_list arguments;
    va_start(arguments, format);
    const int length = vsnprintf(entry->spec, sizeof entry->spec, format, arguments);
    va_end(arguments);
    if (entry->room)
        snprintf(entry->spec + length, sizeof entry->spec - (size_t)length, ",data=%u", data);
}

static void offer_pairs(struct catalogue *catalogue)
{
    for (uint32_t c = 3; c <= 256; c++) {
        const uint32_t rows = c / 2, columns = c - rows;
        offer(catalogue, (struct shape){2, 3, c, rows * columns, rows}, "grid:rows=%u,cols=%u", rows,
              columns);
        offer(catalogue, (struct shape){2, 2, c, binomial(c, 2), 0}, "full:k=2,c=%u", c);
    }
}

static void offer_triples(struct catalogue *catalogue)
{
    for (uint32_t c = 3; c < catalogue->cells; c++) {
        if (c == 9 || c == 27)
            offer(catalogue, (struct shape){3, 5, c, binomial(c, 2) / 3, 0}, "affine:q=3,n=%u",
                  c == 9 ? 2 : 3);
        else if (kirkman_exists(c))
            offer(catalogue, (struct shape){3, 5, c, binomial(c, 2) / 3, 0}, "kirkman:c=%u", c);
        else if (c >= STEINER_LEAST && c <= STEINER_MOST)
            offer(catalogue, (struct shape){3, 5, c, steiner_block_count(c), 0}, "steiner:c=%u", c);
        if (binomial(c, 3) <= DESIGN_MAX_BLOCKS)
            offer(catalogue, (struct shape){3, 3, c, binomial(c, 3), 0}, "full:k=3,c=%u", c);
    }
}

static void offer_affine(struct catalogue *catalogue, uint32_t q)
{
    for (uint32_t n = 2, c = q * q; affine_line_count(n, q); n++, c *= q)
        offer(catalogue, (struct shape){q, q % 2 ? 2 * q - 1 : q, c, affine_line_count(n, q), 0},
              "affine:q=%u,n=%u", q, n);
}

static void offer_quadruples(struct catalogue *catalogue)
{
    for (uint32_t c = 4; c < catalogue->cells; c++) {
        if (steiner4_exists(c))
            offer(catalogue, (struct shape){4, 7, c, binomial(c, 2) / 6, 0}, "steiner4:c=%u", c);
        if (c % 4 == 0 && transversal_multiplier(c / 4))
            offer(catalogue, (struct shape){4, 7, c, c * c / 16, 0}, "transversal:q=%u", c / 4);
        if (c % 3 == 0 && field_quadruples_exist(c / 3) && catalogue->cells - c >= c / 3)
            offer(catalogue, (struct shape){4, 5, c, c / 3 * (c / 3 - 1), 1}, "field:q=%u", c / 3);
    }
}

static int compare_entries(const void *first, const void *second)
{
    const struct erc_entry *a = first, *b = second;
    if (a->k != b->k)
        return (int)a->k - (int)b->k;
    return a->checks != b->checks ? (int)a->checks - (int)b->checks : strcmp(a->spec, b->spec);
}

struct erc_entry *erc_catalogue(uint32_t cells, uint32_t *count)
{
    REQUIRE(cells >= 2 && cells <= DESIGN_MAX_POINTS);
    struct catalogue catalogue = {.cells = cells};
    offer(&catalogue, (struct shape){1, 1, 1, cells - 1, 0}, "parity:n=%u", cells - 1);
    offer_pairs(&catalogue);
    offer_triples(&catalogue);
    offer_quadruples(&catalogue);
    for (uint32_t q = 4; q <= DESIGN_MAX_K; q++)
        offer_affine(&catalogue, q);
    qsort(catalogue.entries, catalogue.count, sizeof *catalogue.entries, compare_entries);
    *count = catalogue.count;
    return catalogue.entries;
}
