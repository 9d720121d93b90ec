/* Locally repairable codes, after Huang et al., "Erasure Coding in Windows Azure Storage": the data is cut
 * into groups with an XOR check each, and G global checks cover it all. Any G + 1 failures are survived. */
#pragma once

#include "layout/families/globals.h"
#include "layout/families/rs.h"

enum { LRC_MAX_DATA = RS_MAX_SYMBOLS - CODE_MAX_GLOBALS - 1 };

extern const struct family lrc_family;

struct lrc_shape {
    uint32_t data, groups, globals;
};

/* Groups are runs of data cells that differ in length by one at most. `group` may be one past the last. */
static inline uint32_t lrc_group_start(struct lrc_shape shape, uint32_t group)
{
    return group * shape.data / shape.groups;
}

/* The code without the search for its factors, for weighing many shapes. It has the spec, cells and tolerance
 * of the real one, and fails on about 1 in 256 of the losses that need every surviving check. */
struct code *lrc_sketch(struct lrc_shape shape, struct error *error);

/* Replaces the factors by ones that decode every loss that any could, if a construction over GF(256) has
 * room. */
bool lrc_maximal_factors(struct lrc_shape shape, struct global_factors *factors);
