/* The codes that the planner considers. Some may turn out not to exist, or not to fit. */
#pragma once

#include "layout/families/lrc.h"

struct candidate {
    char spec[64];
    uint32_t l;           /* if it is a (k,l)-ERC; else 0 */
    uint32_t k, data;     /* of an ERC that fills the disks; else 0 */
    struct lrc_shape lrc; /* zero for other families */
    bool for_growth; /* it has more checks than it needs, so it is of interest mainly with fixed placement */
};

/* NULL if there is no such code. Where its factors would take seconds of search, it gives one that decodes a
 * little less, and clears `exact`. */
struct code *candidate_code(const struct candidate *candidate, bool *exact);

struct candidates {
    struct candidate *entries; /* the owner frees it */
    uint32_t count;
};

/* With exactly this many nodes: of each family the one with the fewest checks, and some with more. `tolerate`
 * adds codes that survive that much. */
struct candidates wide_candidates(uint32_t disks, uint32_t tolerate);

/* To spread over this many disks, spares not counted. Few domains need codes with many checks. */
struct candidates narrow_candidates(uint32_t disks, uint32_t tolerate, bool has_domains);
