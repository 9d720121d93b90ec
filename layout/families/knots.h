/* A knot is a set of cells of an XOR code of which none can be had when all are lost. Only knots need the
 * global checks: what else is lost follows from XOR. A knot of n cells and rank r leaves n - r *doubts*,
 * which are independent codewords inside it, and it takes as many global checks to settle them. */
#pragma once

#include "layout/code.h"

enum { KNOT_MAX_CELLS = 48 };

struct knot {
    uint32_t size, doubt_count;
    uint16_t cells[KNOT_MAX_CELLS];
    uint64_t doubts[CODE_MAX_GLOBALS]; /* each has a bit for each of `cells` */
};

struct knot_query {
    uint32_t most_cells, most_rank, most_doubts;
    bool (*visit)(void *context, const struct knot *knot); /* false ends the walk */
    void *context;
};

struct knot_finder;

/* The code is XOR, with its data first and no copies. */
struct knot_finder *knot_finder_new(const struct code *code);
void knot_finder_free(struct knot_finder *finder);

/* Visits each knot within the limits once, and takes steps of a few nanoseconds from `budget`. False if the
 * budget or the visitor ended the walk. */
bool knots_walk(struct knot_finder *finder, const struct knot_query *query, int64_t *budget);
