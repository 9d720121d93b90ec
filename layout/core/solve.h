/* From a query to a plan: solve.c does the algebra, program.c the translation to buffers, and cache.c
 * keeps the results. */
#pragma once

#include "layout/core/internal.h"
#include "layout/core/program.h"

enum { NO_CELL = UINT16_MAX };

/* The three sets are disjoint. */
struct problem {
    struct bitset wanted, unavailable, held;
};

struct solution {
    /* For each symbol, the cell to read it from (the first of its planes), or NO_CELL. */
    uint16_t source[CODE_MAX_CELLS];
    struct bitset used;               /* symbols that are read */
    uint32_t reads;                   /* their cells that are not held */
    struct sums formulas;             /* of symbols that are read and, over GF(2), of earlier results */
    uint16_t results[CODE_MAX_CELLS]; /* the wanted symbol that each formula gives */
    bool eliminated;                  /* peeling was not enough */
};

/* How many variants are worth trying: each starts from another group or copy. */
uint32_t problem_variants(const struct code *code, const struct problem *problem);

/* The caller frees solution->formulas. */
void solve(const struct code *code, const struct problem *problem, uint32_t variant,
           struct solution *solution);

struct owned_plan {
    struct plan plan;
    struct plan_program program;
    uint32_t references;
    size_t bytes;
    uint16_t cells[]; /* inputs, then outputs */
};

struct owned_plan *plan_compile(const struct code *code, const struct problem *problem,
                                const struct solution *solution);
