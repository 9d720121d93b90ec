/* What the planner needs of a layout, beyond what the engine does. */
#pragma once

#include "layout/layout.h"
#include "layout/placement/nodes.h"

/* Places a code, which it takes over, as the request asks; request->code is not read. A sketch has the size
 * and the safety of the real layout, but skips the searches for an even rebuild and for the order of a very
 * wide rotation. NULL on error. */
struct layout *layout_place(struct code *code, const struct layout_request *request, bool sketch,
                            struct error *error);

/* The member that holds a node of a row. */
uint32_t layout_member_of(const struct layout *layout, uint64_t row, uint32_t node);

/* After this many rows the members repeat. */
uint64_t layout_period(const struct layout *layout);

const struct node_map *layout_nodes(const struct layout *layout);

/* Rows for each slot of a member, on a large array. */
double layout_rows_per_slot(const struct layout *layout);

/* Whether a rotation has only the fatal sets of its first row. */
bool layout_rotates_freely(const struct layout *layout);

/* How many times as many smallest fatal sets a rotation has as its code. `complete` is false if that is only
 * an estimate. */
double layout_rotation_factor(const struct layout *layout, bool *complete);
