/* How much more one damaged row can lose. Work is counted, not timed, so that answers repeat. */
#pragma once

#include "layout/placement/nodes.h"

struct margin {
    const struct node_map *nodes;
    int64_t work; /* left, in units of about one look at a cell */

    uint32_t count;
    uint16_t lost[CODE_MAX_CELLS]; /* nodes */
    struct bitset lost_cells;
};

/* The lost nodes must be recoverable. */
void margin_start(struct margin *margin, struct cell_list lost_nodes);

/* Live nodes of which any fatal set of `more` further nodes must hold at least one. */
void margin_suspects(struct margin *margin, uint32_t more, struct bitset *suspects);

bool margin_is_fatal_with(struct margin *margin, uint32_t node);

/* True if any `more` further losses are survived; false if some are not, or if the work ran out. */
bool margin_survives(struct margin *margin, uint32_t more);
