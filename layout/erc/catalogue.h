/* Which ERCs fill a given number of cells, from formulas alone: nothing is built or searched for. */
#pragma once

#include "common/util.h"

struct erc_entry {
    char spec[48];
    uint32_t data, checks;
    uint32_t k, l; /* the family's own l, which a prefix can only exceed */
    uint32_t room; /* data cells left to grow into, at least; some may not fit in an array */
    /* The largest group, its check included, if the ordering is perfectly balanced. Designs that are not
     * resolvable may have one or two more. */
    uint32_t largest_group;
};

/* The entries with exactly this many cells in which every check has a data cell to cover, by k and then by
 * number of checks. The caller frees the array. */
struct erc_entry *erc_catalogue(uint32_t cells, uint32_t *count);
