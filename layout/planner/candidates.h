/* The codes that the planner considers. Some may turn out not to exist, or not to fit. */
#pragma once

#include "common/util.h"

struct candidate {
    char spec[64];
    uint32_t l; /* if it is a (k,l)-ERC; else 0 */
};

struct candidates {
    struct candidate *entries; /* the owner frees it */
    uint32_t count;
};

/* With exactly this many nodes: of each family the one with the fewest checks. `tolerate` adds codes that
 * survive that much. */
struct candidates wide_candidates(uint32_t disks, uint32_t tolerate);

/* To spread over this many disks, spares not counted. Few domains need codes with many checks. */
struct candidates narrow_candidates(uint32_t disks, uint32_t tolerate, bool has_domains);
