/* What kirkman plan prints. */
#pragma once

#include "layout/planner/planner.h"

struct plan_report {
    struct planner_request request;
    struct figures_list layouts, baselines; /* there is at least one layout */
    uint32_t best_for[AIMS];                /* indexes into the layouts */
};

/* Why the first layout is first, in a sentence. Allocated. */
char *plan_reason(const struct plan_report *plan);

/* Without `all`, only the first layout and the best for each aim. */
void plan_print_text(const struct plan_report *plan, bool all);
void plan_print_json(const struct plan_report *plan, const char *config); /* `config` may be NULL */

/* A configuration that `kirkman create` accepts as it is. Allocated. */
char *plan_config(const struct layout_request *array, const struct figures *layout);
