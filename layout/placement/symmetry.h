/* Permutations of the members that map each domain onto a domain, and so a safe row to a safe row, for
 * domains that overlap. */
#pragma once

#include "layout/placement/domains.h"

/* Four shelves crossed by four rails have no such permutation with one cycle: a turn keeps each disk on its
 * diagonal. The shift then leads from one cycle of the turn to the next, and `count` shifts visit them. */
struct shift {
    uint32_t count;
    uint16_t to[LAYOUT_MAX_MEMBERS];
};

/* A turn and a shift that together carry each member to as many others as we can find. */
void symmetry_find(const struct domains *domains, uint16_t *turn, struct shift *shift);
