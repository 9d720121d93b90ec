/* Computes l: the largest size up to which every erasure is recoverable unless it is bad, that is, holds a
 * data cell and all its k checks. Nothing here depends on how the design was made. */
#pragma once

#include "layout/erc/prober.h"

/* About ten seconds of work. */
#define VERIFY_BUDGET ((int64_t)8000 * 1000 * 1000)

struct verdict {
    uint32_t l;       /* proved; the true value is from here to `at_most` */
    uint32_t at_most; /* one less than the witness's size */
    /* The smallest fatal set found that is not bad. If no two blocks meet there is none, and l is the number
     * of cells. */
    struct witness witness;
};

/* Stops early once l >= `enough` is proved, or when `budget` steps are spent. */
void verify_design(const struct design *design, uint32_t enough, int64_t budget, struct verdict *verdict);

static inline bool verdict_exact(const struct verdict *verdict)
{
    return verdict->l == verdict->at_most;
}

/* Lost cells that are proved to be survived. */
static inline uint32_t verdict_tolerates(const struct verdict *verdict, const struct design *design)
{
    return verdict->l < design->k ? verdict->l : design->k;
}

/* The most blocks that a (k,l)-ERC can have on these checks, for k <= l < 2k: Theorem 5.5 of Chee, Colbourn
 * and Ling, sharpened by Johnson's rounding, and exactly D(c,3,2) for triple packings. Saturates. */
uint64_t erc_bound(uint32_t checks, uint32_t k, uint32_t l);
