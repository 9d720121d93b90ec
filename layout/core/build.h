/* How a family makes a struct code. The builders copy what they are given, check its shape, and return
 * NULL with an error if it is wrong or too large. Proving the tolerance is the family's job. */
#pragma once

#include "layout/code.h"
#include "layout/core/sums.h"

/* An XOR code in which each data cell belongs to a few checks. Cell i is block i for i < data, cell
 * data + p is check p, and growth appends the next blocks. */
struct code_blocks {
    const char *spec; /* canonical, without "data=": ",data=N" is appended while N < blocks */
    uint32_t checks;
    uint32_t data;   /* blocks in use, at least 1 */
    uint32_t blocks; /* all that the family has; those that fit CODE_MAX_CELLS are read and kept */
    /* Block b is points[starts[b]] up to points[starts[b + 1]]: distinct checks, in any order. */
    const uint32_t *starts;
    const uint16_t *points;
    uint32_t tolerates;       /* lost cells that are verified to be survived with `data` blocks */
    uint32_t tolerates_grown; /* the same with every block that is kept */
};

struct code *code_from_blocks(const struct code_blocks *blocks, struct error *error);

struct code_cell {
    uint16_t symbol; /* what it holds; cells with the same symbol and plane are copies */
    uint16_t node;
    uint8_t plane;
};

/* Any systematic linear code. It cannot grow. */
struct code_equations {
    const char *spec;
    enum code_field field;
    uint32_t data;         /* symbols below this are data, and cell i holds symbol i */
    struct sums checks;    /* symbol data + i is sum i, of data symbols */
    struct sums relations; /* short sums that are zero: the repair groups; if none, the checks serve */
    uint32_t cell_count;
    const struct code_cell *cells; /* NULL: cell i holds symbol i and is node i */
    const uint16_t *cycle;         /* see code_cycle(); may be NULL */
    bool ranked;                   /* see code_ranked() */
    uint32_t tolerates;            /* lost nodes that are verified to be survived */
};

struct code *code_from_equations(const struct code_equations *equations, struct error *error);

struct code_global_checks {
    const char *spec;
    uint32_t count;
    const uint64_t *factors; /* for each data cell, packed; none is 0 */
    uint32_t tolerates;
};

/* An XOR code that has not grown and has no copies, with global checks after its own. It cannot grow. */
struct code *code_with_globals(const struct code *base, const struct code_global_checks *globals,
                               struct error *error);
