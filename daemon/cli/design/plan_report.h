/* What kirkman plan prints. */
#pragma once

#include "layout/planner/planner.h"

struct plan_report {
    struct planner_request request;
    struct figures_list layouts, baselines; /* there is at least one layout */
};

void plan_print_table(const struct plan_report *plan);
void plan_print_json(const struct plan_report *plan, const char *config); /* `config` may be NULL */

/* A configuration that `kirkman create` accepts as it is. Allocated. */
char *plan_config(const struct figures *layout);
