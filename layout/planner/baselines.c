/* Conventional RAID on the same disks: one or more groups, each a code in which any `checks` disks can be
 * lost. */
#include "layout/planner/exposure.h"
#include "layout/planner/figures.h"

#include <math.h>
#include <stdio.h>

enum { MOST_FAILURES = 3 + PLANNER_LARGER_FAILURES };

struct baseline {
    const char *name;
    uint32_t checks;
    uint32_t group_size; /* that it aims for, with at least two groups; 0 for one group */
};

/* ways[j] counts the sets of j failures that the groups so far survive. This adds a group. */
static void add_group(double *ways, uint32_t size, uint32_t checks)
{
    for (uint32_t failures = MOST_FAILURES; failures > 0; failures--)
        for (uint32_t here = 1; here <= checks && here <= failures; here++)
            ways[failures] += ways[failures - here] * round(exp(log_choose(size, here)));
}

static void describe_groups(struct figures *figures, uint32_t groups, uint32_t checks)
{
    const uint32_t data = figures->disks / groups - checks;

    if (groups == 1)
        snprintf(figures->shape, sizeof figures->shape, "%u+%u", data, checks);
    else if (figures->disks % groups == 0)
        snprintf(figures->shape, sizeof figures->shape, "%u x %u+%u", groups, data, checks);
    else
        snprintf(figures->shape, sizeof figures->shape, "%u x %u..%u+%u", groups, data, data + 1, checks);
}

/* The group is taken to be spread over the domains as evenly as it can be. */
static void add_domain_risk(struct risk *risk, uint32_t size, uint32_t checks,
                            const struct planner_request *request)
{
    const double domain_size = mean_domain_size(&request->array);
    const uint32_t lost = (uint32_t)ceil(size * domain_size / request->array.members - 1e-9);
    struct exposure after = {.fatal = {1}};

    if (lost <= checks)
        exposure_of_mds(&after, size - lost, checks - lost);
    risk_add_domain(risk, &request->model, &after,
                    outage_of_domain(&request->model, request->array.members, size - checks, domain_size));
}

static struct figures figures_of_groups(uint32_t groups, uint32_t checks,
                                        const struct planner_request *request)
{
    const struct reliability_model *const model = &request->model;
    const uint32_t disks = request->array.members;
    struct figures figures = {
        .placement = PLACEMENT_ROTATED,
        .disks = disks,
        .efficiency = 1 - (double)groups * checks / disks,
        .tolerates = checks,
        .update_cost = 1 + checks,
        .write_skew = 1,
    };
    double ways[MOST_FAILURES + 1] = {1};
    struct risk risk = {0};

    for (uint32_t group = 0; group < groups; group++) {
        const uint32_t size = (disks + group) / groups;
        const struct outage outage = outage_of_disk(model, size, size - checks, 0);
        struct exposure exposure;
        exposure_of_mds(&exposure, size, checks);
        risk_add(&risk, model, &exposure, &outage);
        if (request->array.domain_count > 0)
            add_domain_risk(&risk, size, checks, request);
        figures.repair_reads += (double)(size - checks) * size;
        figures.rebuild_seconds += outage_rebuild_seconds(model, &outage) * size / disks;
        add_group(ways, size, checks);
    }
    figures.repair_reads /= disks;
    for (uint32_t i = 0, failures = checks + 1; i < PLANNER_LARGER_FAILURES && failures <= disks;
         i++, failures++)
        figures.survives[i] = ways[failures] / exp(log_choose(disks, failures));
    figures_finish(&figures, &risk, request);
    describe_groups(&figures, groups, checks);
    return figures;
}

struct figures_list planner_baselines(const struct planner_request *request)
{
    static const struct baseline baselines[] = {
        {"RAID-6", 2, 0}, {"RAID-60", 2, 10}, {"triple parity", 3, 0}, {"striped triple parity", 3, 12}};
    const uint32_t disks = request->array.members;
    struct figures_list list = {0};

    for (size_t i = 0; i < COUNT_OF(baselines); i++) {
        const struct baseline *const baseline = &baselines[i];
        const uint32_t size = baseline->group_size;
        const uint32_t groups = size > 0 ? (uint32_t)max_u64(2, (disks + size / 2) / size) : 1;
        if (disks / groups <= baseline->checks)
            continue;
        struct figures figures = figures_of_groups(groups, baseline->checks, request);
        snprintf(figures.code, sizeof figures.code, "%s", baseline->name);
        figures_append(&list, figures);
    }
    return list;
}
