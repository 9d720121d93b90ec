/* Blocks of a stripe that were read before it was locked. They may be out of date by now, so they count only
 * where they match their checksums; where they do not, nobody is to blame, and the disk is asked again. */
#pragma once

#include "daemon/array/member/home.h"

struct early_cell {
    const struct tenant *tenant;
    uint32_t epoch;
    uint16_t cell;
    uint16_t mask;  /* a run of blocks; none if the cell had nothing to read, or its read failed */
    uint64_t block; /* of its home */
    uint8_t *data;  /* of the first in the mask */
};

/* The data must be in the memory of the work that uses it, for a repair may write it to a disk that hangs. */
struct early_stripe {
    const struct early_cell *cells; /* ascending; a cell comes once for each run */
    uint32_t count;
};

const struct early_cell *early_cell_of(const struct early_stripe *early, uint32_t cell); /* or NULL */
/* The blocks of `run` as they were read from that very home; or NULL. */
uint8_t *early_blocks(const struct early_stripe *early, uint32_t cell, const struct home *home, uint16_t run);
