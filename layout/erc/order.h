/* Balanced orderings: an order of the blocks in which every prefix has groups of nearly equal size. */
#pragma once

#include "layout/erc/design.h"

/* Reorders the blocks, unless their order is already perfect. The same design always gives the same order. */
void design_balance(struct design *design);

/* The greatest difference between two groups' sizes, over every prefix. */
uint32_t design_spread(const struct design *design);

/* Adds `extra` points by splitting those with the most blocks, which never lowers l (Lemma 7.10 of Chee,
 * Colbourn and Ling). There may be at most design_split_limit() of them. */
void design_split(struct design *design, uint32_t extra);
uint32_t design_split_limit(const struct design *design);
