/* The parts of declustered placement. */
#pragma once

#include "layout/placement/placer.h"

/* Entries in one base: larger slices would bloat every label. */
enum { SLICE_MAX_ENTRIES = 36000 };

/* Fills in one base from a block design, if we know one that suits the pattern's members, spares and width
 * and wastes next to no slots. */
bool design_fill(struct pattern *pattern, struct rng *rng);

/* Changes the bases so that, over a period, a rebuild loads every survivor alike. */
void spread_bases(struct placer *placer, uint32_t depth);

/* A quick stand-in for that. Like it, it leaves many rows with as much in one domain as they can lose. */
void shuffle_bases(struct placer *placer, uint32_t depth);

/* Orders the steps so that the same nearly holds for the first rows alone. */
void spread_steps(struct placer *placer);

/* How many cells a rebuild of one node reads from another in the same row, on average over the repair
 * groups: [lost * nodes + read]. The caller frees it. */
float *repair_weights(const struct node_map *nodes);
