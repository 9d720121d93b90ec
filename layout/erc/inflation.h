/* Anti-Pasch Kirkman systems that put several points in the place of each point of a smaller system (sections
 * 8.2 and 8.3 of Chee, Colbourn and Ling). Both give their blocks one parallel class after another. */
#pragma once

#include "layout/erc/design.h"

/* Theorem 8.22: a KTS(9n), for an odd n that 7 does not divide. */
struct design *rees_system(uint32_t n);

/* Theorem 8.27: a KTS(vn) from a KTS(v) with v >= 27, for n = 7 or an odd n that 7 does not divide. */
struct design *zhu_system(const struct design *outer, uint32_t n);
