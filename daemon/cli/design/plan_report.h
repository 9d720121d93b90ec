/* What kirkman plan prints. */
#pragma once

#include "daemon/cli/design/plan_sizes.h"
#include "layout/planner/zones.h"

struct reported_zone {
    struct figures figures;
    struct bitset members;
    uint64_t room; /* bytes on each of them */
    uint64_t data;
};

struct plan_report {
    struct planner_request request;
    struct figures_list layouts, baselines; /* there is at least one layout */
    uint32_t best_for[AIMS];                /* indexes into the layouts */
    const struct disk_sizes *sizes;

    /* Of layout 1, if the sizes are listed. */
    uint32_t zone_count;
    struct reported_zone zones[ZONES_MOST_PLANNED];
    bool zones_are_auto; /* there are several, and code = "auto" makes them */
    uint64_t usable_bytes, unused_bytes;
};

/* Why the first layout is first, in a sentence. Allocated. */
char *plan_reason(const struct plan_report *plan);

/* Without `all`, only the first layout and the best for each aim. */
void plan_print_text(const struct plan_report *plan, bool all);
void plan_print_json(const struct plan_report *plan, const char *config); /* `config` may be NULL */

/* A configuration that `kirkman create` accepts as it is. Allocated. */
char *plan_config(const struct plan_report *plan, uint32_t index);
