/* Block designs whose points are members and whose blocks are rows. Each gives NULL where it does not exist,
 * or would put a point in more than `most_degree` blocks. */
#pragma once

#include "layout/erc/design.h"

/* A Steiner system S(2, width, points): the lines of an affine or projective space, or a triple system. */
struct design *steiner_system(uint32_t points, uint32_t width, uint32_t most_degree);

/* The dense packings of Chee et al., "Access balancing in storage systems by labeling partial Steiner
 * systems": any width - 1 points are in at most one block. Theorem 6 takes the sets that sum to zero, and
 * Theorem 7, for width 4, joins three points of one half to one of the other. */
struct design *zero_sum_packing(uint32_t points, uint32_t width, uint32_t most_degree);
struct design *two_halves_packing(uint32_t points, uint32_t width, uint32_t most_degree);
