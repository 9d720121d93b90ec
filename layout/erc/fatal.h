/* Counts the sets of disks of each size whose loss is fatal: exactly where a budget allows, else from a
 * seeded sample. The results are the same on every machine. */
#pragma once

#include "layout/code.h"
#include "layout/erc/design.h"

enum { FATAL_MAX_SIZE = 64 };

/* A long double holds every count below 2^64 exactly. */
struct fatal_count {
    bool exact;
    long double sets;      /* all sets of this size */
    long double fatal;     /* those that are fatal, or the estimate */
    long double low, high; /* around the estimate, with about 95% confidence */
    uint64_t samples;
};

/* Fills counts[0] to counts[most] for a design, with a disk for each block and each point. `l` is a value
 * that the verifier has proved. The budget is in the verifier's steps. */
void count_design_fatal(const struct design *design, uint32_t l, uint32_t most, int64_t budget,
                        struct fatal_count *counts);

/* The same for a code of any family, with a disk for each node. */
void count_code_fatal(const struct code *code, uint32_t most, int64_t budget, struct fatal_count *counts);

/* Anything else. The superset of a fatal set must be fatal. */
struct fatal_question {
    uint32_t disks;     /* at most BITSET_SIZE */
    uint32_t tolerates; /* no set of this size is fatal */
    uint32_t hopeless;  /* every set of this size is; more than `disks` if unknown */
    bool (*survives)(const void *context, const struct bitset *lost);
    const void *context;
};

/* Calls `survives` about `tests` times at most for the exact counts, and a quarter of that for the sample. */
void count_fatal(const struct fatal_question *question, uint32_t most, uint64_t tests,
                 struct fatal_count *counts);
