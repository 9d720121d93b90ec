/* Steiner triple systems whose points are ranks of popularity, so that every triple has nearly the same sum
 * (Chee, Colbourn, Dau, Gabrys, Ling, Lusi and Milenkovic, "Access balancing in storage systems by labeling
 * partial Steiner systems"). The order v is 1 or 3 modulo 6, and at least 7. */
#pragma once

#include "layout/erc/design.h"

bool theorem8_applies(uint32_t v);
struct design *theorem8_system(uint32_t v);
struct design *theorem9_system(uint32_t v);

/* A system that meets the bound on DiffSum, for v up to 27; else NULL. */
struct design *optimal_system(uint32_t v);

/* The best of those three. */
struct design *labelled_system(uint32_t v);

struct block_sums {
    uint32_t least, most;
};

struct block_sums labelling_sums(const struct design *system);

/* What no labelling of any system of this order can better (Theorems 1 and 2). */
struct sum_limits {
    uint32_t min_sum, max_sum, diff_sum, ratio_sum;
};

struct sum_limits labelling_limits(uint32_t v);
