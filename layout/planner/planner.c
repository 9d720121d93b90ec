#include "layout/planner/planner.h"

#include "layout/placement/placement.h"
#include "layout/planner/candidates.h"
#include "layout/planner/exposure.h"
#include "layout/planner/figures.h"

#include <stdlib.h>

struct planner {
    const struct planner_request *request;
    uint32_t wanted_tolerance;
    bool first_only; /* then the list keeps only the best so far */
    struct figures_list list;
};

/* A candidate while its placements are tried. */
struct trial {
    const struct candidate *candidate;
    struct code *code;
    bool exact;          /* whether it is the very code that its spec gives */
    struct exposure row; /* dear, so it has no disks until it is needed */
};

uint32_t planner_tolerance(const struct planner_request *request)
{
    const uint32_t disks = request->array.members;
    return request->tolerate > 0 ? request->tolerate : disks <= 4 ? 1 : disks <= 15 ? 2 : 3;
}

static uint32_t usual_spares(uint32_t disks)
{
    return disks < 8 ? 0 : disks < 50 ? 1 : disks < 400 ? 2 : 4;
}

static bool allows(const struct planner *planner, enum placement_kind kind)
{
    const struct layout_request *const array = &planner->request->array;
    if (array->placement_given)
        return kind == array->placement;
    return array->distributed_spares == 0 || kind == PLACEMENT_DECLUSTERED;
}

static int best_first(const void *left, const void *right, void *context)
{
    const struct figures *const a = left, *const b = right;
    const uint32_t wanted = ((const struct planner *)context)->wanted_tolerance;
    const uint64_t met_a = min_u64(a->tolerates, wanted), met_b = min_u64(b->tolerates, wanted);

    if (met_a != met_b)
        return met_a > met_b ? -1 : 1;
    if (a->cost < b->cost * (1 - 1e-9) || b->cost < a->cost * (1 - 1e-9))
        return a->cost < b->cost ? -1 : 1;
    return a->placement != b->placement ? (int)a->placement - (int)b->placement : strcmp(a->code, b->code);
}

/* Through its stored form, which is quicker than building and verifying it again. */
static struct code *copy_code(const struct code *code)
{
    struct writer writer = {0};
    code_write(code, &writer);
    struct code *const copy = code_read(&(struct reader){.data = writer.data, .left = writer.length}, NULL);
    free(writer.data);
    return copy;
}

/* Whether a layout that is no better than this could still be listed. */
static bool is_worth_a_look(struct planner *planner, struct figures at_best)
{
    at_best.cost *= 1 - 1e-6; /* a tie must be worked out */
    return !planner->first_only || planner->list.count == 0 ||
           best_first(&at_best, planner->list.entries, planner) < 0;
}

static void try_placement(struct planner *planner, struct trial *trial, enum placement_kind kind,
                          uint32_t spares)
{
    struct layout_request request = planner->request->array;

    if (!allows(planner, kind) ||
        !is_worth_a_look(planner, figures_at_best(trial->code, spares, planner->request)))
        return;
    request.placement = kind;
    request.distributed_spares = spares;
    struct layout *const layout = layout_place(copy_code(trial->code), &request, true, NULL);
    if (!layout)
        return;
    if (trial->row.disks == 0)
        exposure_of_code(&trial->row, layout_nodes(layout), trial->candidate->l);
    struct figures figures = figures_of_layout(layout, &trial->row, planner->request);
    figures.estimated |= !trial->exact;
    layout_free(layout);

    if (!planner->first_only || planner->list.count == 0)
        figures_append(&planner->list, figures);
    else if (best_first(&figures, planner->list.entries, planner) < 0)
        planner->list.entries[0] = figures;
}

/* False if there is no such code, or it survives too little. */
static bool begin_trial(const struct planner *planner, const struct candidate *candidate, struct trial *trial)
{
    *trial = (struct trial){.candidate = candidate};
    trial->code = candidate_code(candidate, &trial->exact);
    if (trial->code && code_tolerates(trial->code) >= planner->request->tolerate)
        return true;
    code_free(trial->code);
    return false;
}

/* The search for an order takes a tenth of a second, unless the code is cyclic. */
static bool is_worth_rotating(const struct planner *planner, const struct trial *trial)
{
    struct node_map nodes;
    node_map_init(&nodes, trial->code);
    return nodes_are_mds(&nodes) || code_cycle(trial->code).count > 0 ||
           (!trial->candidate->for_growth && nodes.tolerates >= planner->wanted_tolerance);
}

static void add_wide(struct planner *planner)
{
    const struct candidates candidates =
        wide_candidates(planner->request->array.members, planner->request->tolerate);
    struct trial trial;

    for (uint32_t i = 0; i < candidates.count; i++) {
        const struct candidate *const candidate = &candidates.entries[i];
        if (candidate->k > 0 &&
            !is_worth_a_look(planner,
                             figures_of_erc_at_best(candidate->k, candidate->data, planner->request)))
            continue;
        if (!begin_trial(planner, candidate, &trial))
            continue;
        if (is_worth_rotating(planner, &trial))
            try_placement(planner, &trial, PLACEMENT_ROTATED, 0);
        try_placement(planner, &trial, PLACEMENT_FIXED, 0);
        code_free(trial.code);
    }
    free(candidates.entries);
}

static void add_narrow(struct planner *planner)
{
    const struct layout_request *const array = &planner->request->array;
    const bool spares_given = array->spares_given || array->placement_given || array->distributed_spares > 0;
    const uint32_t spares = spares_given ? array->distributed_spares : usual_spares(array->members);
    if (spares >= array->members)
        return;

    const struct candidates candidates =
        narrow_candidates(array->members - spares, planner->request->tolerate, array->domain_count > 0);
    struct trial trial;
    for (uint32_t i = 0; i < candidates.count; i++) {
        if (!begin_trial(planner, &candidates.entries[i], &trial))
            continue;
        /* As wide as the array it is only rotated, and listed as that. */
        if (code_nodes(trial.code) < array->members || !allows(planner, PLACEMENT_ROTATED))
            try_placement(planner, &trial, PLACEMENT_DECLUSTERED, spares);
        code_free(trial.code);
    }
    free(candidates.entries);
}

static struct figures_list rank(const struct planner_request *request, bool first_only)
{
    struct planner planner = {request, planner_tolerance(request), first_only, {0}};

    REQUIRE(request->array.members >= 2 && request->array.members <= LAYOUT_MAX_MEMBERS);
    if (allows(&planner, PLACEMENT_DECLUSTERED))
        add_narrow(&planner);
    if (allows(&planner, PLACEMENT_FIXED) || allows(&planner, PLACEMENT_ROTATED))
        add_wide(&planner);
    if (planner.list.count > 0)
        qsort_r(planner.list.entries, planner.list.count, sizeof *planner.list.entries, best_first, &planner);
    return planner.list;
}

struct figures_list planner_rank(const struct planner_request *request)
{
    return rank(request, false);
}

bool planner_first(const struct planner_request *request, struct figures *first)
{
    const struct figures_list list = rank(request, true);
    if (list.count > 0)
        *first = list.entries[0];
    free(list.entries);
    return list.count > 0;
}
