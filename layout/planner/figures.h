/* Works out the figures of a layout. */
#pragma once

#include "layout/planner/planner.h"

/* `row` is the exposure of the layout's code. */
struct figures figures_of_layout(const struct layout *layout, const struct exposure *row,
                                 const struct reliability_model *model);

/* From the other figures. */
double figures_cost(const struct figures *figures);

void figures_append(struct figures_list *list, struct figures figures);
