/* The figures of several zones together. Their risks are added, which counts a set of failures that is fatal
 * to two zones twice, and so errs on the safe side. */
#include "layout/placement/placement.h"
#include "layout/planner/exposure.h"
#include "layout/planner/figures.h"
#include "layout/planner/zones.h"

#include <math.h>

struct totals {
    double used[LAYOUT_MAX_MEMBERS];     /* the room of each member that is in a zone */
    double writes[LAYOUT_MAX_MEMBERS];   /* its share of random writes, were it the busiest of each zone */
    double rebuilds[LAYOUT_MAX_MEMBERS]; /* seconds */
    double raw, data, in_zones;
    struct risk risk;
};

static double largest_of(const double *values, uint32_t count)
{
    double most = 0;
    for (uint32_t i = 0; i < count; i++)
        most = fmax(most, values[i]);
    return most;
}

static double mean_used(const struct totals *totals, const struct bitset *members)
{
    double sum = 0;
    bitset_for_each (member, members)
        sum += totals->used[member];
    return sum / bitset_count(members);
}

static struct figures figures_of_zone(const struct planner_request *wishes, double unit_bytes,
                                      const struct planned_zone *zone, struct totals *totals)
{
    const double disk = mean_used(totals, &zone->members), share = (double)zone->room / disk;
    SCOPED struct layout_domain *domains = NULL;
    struct planner_request own = zone_wishes(wishes, &zone->members, &domains);
    struct exposure row;
    struct risk risk;

    own.model.disk_bytes = disk * unit_bytes;
    exposure_of_code(&row, layout_nodes(zone->layout), 0);
    struct figures figures = figures_of_share(zone->layout, &row, &own, share, &risk);
    figures.rebuild_seconds *= share;
    totals->risk.rate += risk.rate;
    totals->risk.batch_rate += risk.batch_rate;
    if (own.array.domain_count > 0)
        totals->risk.after_domain += risk.after_domain * own.array.domain_count / wishes->array.domain_count;
    return figures;
}

/* No zone survives less than the array, so its figures reach as far as the array's do. */
static void take_fatal_sets(struct figures *all, const struct figures *zone)
{
    double fatal[LAYOUT_MAX_MEMBERS + 1 + PLANNER_LARGER_FAILURES] = {0};

    for (uint32_t i = 0; i < PLANNER_LARGER_FAILURES; i++)
        fatal[zone->tolerates + 1 + i] = 1 - zone->survives[i];
    for (uint32_t i = 0; i < PLANNER_LARGER_FAILURES; i++) {
        const uint32_t down = (uint32_t)min_u64(all->tolerates + 1 + i, all->disks);
        all->survives[i] = fmax(all->survives[i] - mean_over_row(fatal, zone->disks, all->disks, down), 0);
    }
}

static void add_zone(struct figures *all, const struct figures *figures, const struct planned_zone *zone,
                     struct totals *totals)
{
    const double writes = figures->update_cost * (double)zone_data(zone) / totals->data;

    all->update_cost += writes;
    all->repair_reads += figures->repair_reads * (double)zone->room * figures->disks / totals->in_zones;
    all->estimated |= figures->estimated;
    take_fatal_sets(all, figures);
    bitset_for_each (member, &zone->members) {
        totals->writes[member] += writes * figures->write_skew / figures->disks;
        totals->rebuilds[member] += figures->rebuild_seconds;
    }
}

struct figures zones_figures(const struct planner_request *wishes, const uint64_t *room, double unit_bytes,
                             const struct planned_zone *zones, uint32_t count, struct figures *each)
{
    SCOPED struct totals *totals = xcalloc(1, sizeof *totals);
    SCOPED struct figures *parts = xcalloc(count, sizeof *parts);
    struct figures all = {.disks = wishes->array.members,
                          .distributed_spares = UINT32_MAX,
                          .tolerates = UINT32_MAX,
                          .survives = {1, 1, 1},
                          .estimated = count > 1};
    uint32_t largest = 0;

    REQUIRE(count > 0);
    for (uint32_t member = 0; member < all.disks; member++)
        totals->raw += (double)room[member];
    for (uint32_t i = 0; i < count; i++) {
        bitset_for_each (member, &zones[i].members)
            totals->used[member] += (double)zones[i].room;
        totals->in_zones += (double)zones[i].room * bitset_count(&zones[i].members);
        totals->data += (double)zone_data(&zones[i]);
        largest = zone_data(&zones[i]) > zone_data(&zones[largest]) ? i : largest;
    }
    for (uint32_t i = 0; i < count; i++) {
        parts[i] = figures_of_zone(wishes, unit_bytes, &zones[i], totals);
        all.tolerates = (uint32_t)min_u64(all.tolerates, parts[i].tolerates);
        all.distributed_spares = (uint32_t)min_u64(all.distributed_spares, parts[i].distributed_spares);
    }
    for (uint32_t i = 0; i < count; i++)
        add_zone(&all, &parts[i], &zones[i], totals);

    memcpy(all.code, parts[largest].code, sizeof all.code);
    all.placement = parts[largest].placement;
    all.room = parts[largest].room;
    all.efficiency = totals->data / totals->raw;
    all.write_skew = largest_of(totals->writes, all.disks) * all.disks / all.update_cost;
    all.rebuild_seconds = largest_of(totals->rebuilds, all.disks);
    figures_finish(&all, &totals->risk, wishes);
    if (each)
        memcpy(each, parts, count * sizeof *parts);
    return all;
}
