#include "daemon/cli/design/plan_zones.h"

#include "layout/planner/figures.h"

#include <math.h>

static void count_against_all(struct figures_list *list, double used_share)
{
    for (uint32_t i = 0; i < list->count; i++) {
        list->entries[i].efficiency *= used_share;
        list->entries[i].cost /= used_share;
    }
}

/* A configuration can state the placement, the distributed spares and the domains, and nothing else. */
static bool is_as_auto_would_ask(const struct planner_request *wishes)
{
    const struct reliability_model *const given = &wishes->model, *const usual = &default_reliability_model;
    return wishes->tolerate == 0 && given->failure_rate == usual->failure_rate &&
           given->disk_speed == usual->disk_speed && given->host_speed == usual->host_speed &&
           given->unreadable_rate == usual->unreadable_rate &&
           given->replace_seconds == usual->replace_seconds && given->batch_chance == usual->batch_chance &&
           given->batch_factor == usual->batch_factor && given->domain_rate == usual->domain_rate &&
           given->solid_state == usual->solid_state;
}

static void put_zones_first(struct plan_report *plan, const struct zone_plan *zones)
{
    struct figures each[ZONES_MOST_PLANNED];
    const struct figures all =
        zones_figures(&plan->request, plan->sizes->bytes, 1, zones->zones, zones->count, each);

    figures_append(&plan->layouts, all);
    memmove(plan->layouts.entries + 1, plan->layouts.entries, (plan->layouts.count - 1) * sizeof all);
    plan->layouts.entries[0] = all;
    plan->zone_count = zones->count;
    for (uint32_t i = 0; i < zones->count; i++)
        plan->zones[i] = (struct reported_zone){each[i], zones->zones[i].members, zones->zones[i].room,
                                                zone_data(&zones->zones[i])};
}

static void describe_only_zone(struct plan_report *plan)
{
    const struct figures *const first = plan->layouts.entries;
    const uint64_t room = plan->sizes->smallest;

    plan->zone_count = 1;
    plan->zones[0] =
        (struct reported_zone){.figures = *first,
                               .room = room,
                               .data = (uint64_t)round(first->efficiency * first->disks * (double)room)};
    for (uint32_t member = 0; member < first->disks; member++)
        bitset_add(&plan->zones[0].members, member);
}

void plan_add_zones(struct plan_report *plan)
{
    const struct disk_sizes *const sizes = plan->sizes;
    const double used_share = (double)(sizes->count * sizes->smallest) / (double)sizes->total;
    struct zone_request request = {.wishes = plan->request, .room = sizes->bytes};
    struct zone_plan zones = {0};

    describe_only_zone(plan);
    count_against_all(&plan->layouts, used_share);
    count_against_all(&plan->baselines, used_share);

    /* As `auto` does, choose without regard to how large the disks are. */
    request.wishes.model.disk_bytes = default_reliability_model.disk_bytes;
    struct layout *const first = used_share < 1 ? planner_layout(&request.wishes, NULL) : NULL;
    if (first)
        zones_stack(&request, first, &zones);
    if (zones.count > 1)
        put_zones_first(plan, &zones);
    plan->zones_are_auto = zones.count > 1 && is_as_auto_would_ask(&request.wishes);
    zone_plan_free(&zones);

    plan->unused_bytes = sizes->total;
    for (uint32_t i = 0; i < plan->zone_count; i++) {
        plan->usable_bytes += plan->zones[i].data;
        plan->unused_bytes -= plan->zones[i].room * plan->zones[i].figures.disks;
    }
}
