/* How likely a number of failed disks is to be fatal: for one row of a code, then for a whole layout. */
#pragma once

#include "layout/placement/nodes.h"
#include "layout/planner/reliability.h"

/* Any `tolerates` disks can be lost, and no more. */
void exposure_of_mds(struct exposure *exposure, uint32_t disks, uint32_t tolerates);

/* With a disk for each node. `l` is the code's own if it is a (k,l)-ERC, and 0 if not. */
void exposure_of_code(struct exposure *exposure, const struct node_map *nodes, uint32_t l);

/* The mean of a figure of one row, over the number of its nodes that `down` failed members hold. */
double mean_over_row(const double *figures, uint32_t width, uint32_t members, uint32_t down);

/* `row` is the exposure of the layout's code. */
void exposure_of_layout(struct exposure *exposure, const struct layout *layout, const struct exposure *row);

/* To further failures once one of the request's domains is gone, which the layout must survive. A mean over
 * them. */
void exposure_after_domain(struct exposure *exposure, const struct layout *layout,
                           const struct layout_request *request);
