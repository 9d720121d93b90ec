/* The smallest sets of nodes whose loss is fatal to a row, as far as they can be found quickly. */
#pragma once

#include "layout/placement/nodes.h"

struct fatal_sets {
    uint32_t count, size;
    uint16_t *nodes; /* [set * size + i], ascending within a set; the owner frees it */
    bool complete;   /* no other set of this size, and none smaller, is fatal */
};

/* Tries every set one larger than the code tolerates, if there are few. Otherwise, or if none of those is
 * fatal, takes the smallest of the sets made of a data cell and all that depends on it. */
void fatal_sets_find(struct fatal_sets *sets, const struct node_map *nodes);

/* The same for two sets of positions on a circle exactly when one is a rotation of the other, but for
 * collisions of a 64-bit hash. Sorts the positions. */
uint64_t necklace_hash(uint16_t *positions, uint32_t count, uint32_t circle);

/* How many different sets they and all their rotations are, with each node at a position on a circle. */
uint32_t fatal_sets_count_rotations(const struct fatal_sets *sets, const uint16_t *position_of,
                                    uint32_t circle);
