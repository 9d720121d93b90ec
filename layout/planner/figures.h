/* Works out the figures of a layout. */
#pragma once

#include "layout/planner/planner.h"

/* Those that need no placement, and for the rest the best that any could give: no layout of this code, with
 * this many distributed spares, has a lower cost. */
struct figures figures_at_best(const struct code *code, uint32_t spares,
                               const struct planner_request *request);

/* The same for an ERC that fills the disks, without building it. */
struct figures figures_of_erc_at_best(uint32_t k, uint32_t data, const struct planner_request *request);

/* `row` is the exposure of the layout's code. */
struct figures figures_of_layout(const struct layout *layout, const struct exposure *row,
                                 const struct planner_request *request);

/* The same for a layout on only a share of each disk, which is missed until all of it is rebuilt. */
struct figures figures_of_share(const struct layout *layout, const struct exposure *row,
                                const struct planner_request *request, double share, struct risk *risk);

/* Sets the losses and then the cost. The other figures must be set. */
void figures_finish(struct figures *figures, const struct risk *risk, const struct planner_request *request);

/* The mean number of disks in a domain; there must be one. */
double mean_domain_size(const struct layout_request *array);

void figures_append(struct figures_list *list, struct figures figures);
