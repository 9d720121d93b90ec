#pragma once

#include "layout/erc/design.h"

/* As large a (k,l)-ERC as a fixed amount of work finds, for k <= l < 2k and k <= checks. It has at least one
 * block, and depends only on the arguments. */
struct design *search_design(uint32_t k, uint32_t l, uint32_t checks, uint32_t seed);
