/* What the searches for a pattern share. They are seeded and count their work, so a request always gets
 * the same layout. */
#pragma once

#include "common/rng.h"
#include "layout/placement/pattern.h"
#include "layout/placement/symmetry.h"

struct placer {
    struct node_map nodes;
    struct domains domains;
    struct pattern pattern; /* members, spares, nodes and turn are set; the search fills in the rest */
    struct shift shift;     /* repeats the bases; a count of 1 leaves them as they are */
    struct rng rng;
    bool sketch; /* only size and safety are wanted, not an even rebuild */
};

int place_fixed(struct placer *placer, struct error *error);
int place_rotated(struct placer *placer, struct error *error);
int place_declustered(struct placer *placer, struct error *error);
