/* The best layout for each single aim. The extremes of a ranking are of no use to anybody, so the choice is
 * among the layouts that survive enough and do not cost much more than the first. Ties go to the lower cost,
 * so no layout is as good as a chosen one in every figure and better in one. */
#include "layout/planner/planner.h"

static const double MOST_EXTRA_COST = 0.25;

const char *aim_name(enum aim aim)
{
    static const char *const names[] = {[AIM_SPACE] = "space",
                                        [AIM_SAFETY] = "safety",
                                        [AIM_REBUILD] = "rebuild",
                                        [AIM_SMALL_WRITES] = "small writes"};
    REQUIRE(aim < AIMS);
    return names[aim];
}

/* Lower is better. */
static double shortfall(const struct figures *figures, enum aim aim)
{
    const double shortfalls[] = {
        [AIM_SPACE] = 1 / figures->efficiency,
        [AIM_SAFETY] = figures->annual_loss,
        [AIM_REBUILD] = figures->rebuild_seconds,
        [AIM_SMALL_WRITES] = figures->update_cost * figures->write_skew, /* what the busiest disk gets */
    };
    return shortfalls[aim];
}

uint32_t planner_best_for(const struct planner_request *request, const struct figures_list *ranking,
                          enum aim aim)
{
    const struct figures *const entries = ranking->entries;
    const uint64_t enough = min_u64(planner_tolerance(request), entries[0].tolerates);
    uint32_t best = 0;

    for (uint32_t i = 1; i < ranking->count; i++)
        if (entries[i].tolerates >= enough && entries[i].cost <= entries[0].cost * (1 + MOST_EXTRA_COST) &&
            shortfall(&entries[i], aim) < shortfall(&entries[best], aim) * (1 - 1e-6))
            best = i;
    return best;
}
