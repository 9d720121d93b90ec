/* Access balancing: which data cell each column of each band should use, so that members carry equal
 * load. All tables are indexed [band * columns + column]. */
#pragma once

#include "layout/layout.h"

struct balance_input {
    const struct layout *layout;
    uint32_t bands;
    uint64_t rows_per_band;
    const float *reads, *writes; /* heat, in blocks */
    const uint16_t *order;       /* for each band a permutation: indexes into code_data() */
};

/* Fills in a better order that moves as little as it can; it may be the same one. */
void balance_choose(const struct balance_input *input, uint16_t *order);

/* The load on each member under this order, checks included. */
void balance_load(const struct balance_input *input, const uint16_t *order, double *member_load);
