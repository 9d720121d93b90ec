#include "layout/planner/planner.h"

#include "layout/placement/placement.h"
#include "layout/planner/candidates.h"
#include "layout/planner/exposure.h"
#include "layout/planner/figures.h"

#include <stdlib.h>

/* Codes for which a rotation is searched for; each search takes about a tenth of a second. */
enum { SEARCHED_ROTATIONS = 2 };

/* A code with fixed placement, kept in case it is worth rotating. */
struct fixed_entry {
    struct figures figures;
    struct layout *layout;
    struct exposure row;
};

struct planner {
    const struct planner_request *request;
    uint32_t wanted_tolerance;
    struct figures_list list;
};

uint32_t planner_tolerance(uint32_t disks)
{
    return disks <= 4 ? 1 : disks <= 15 ? 2 : 3;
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

/* NULL if the code is, or if it survives too little or cannot be placed. Takes over the code. */
static struct layout *sketch(const struct planner *planner, struct code *code, enum placement_kind kind,
                             uint32_t spares)
{
    struct layout_request request = planner->request->array;

    if (!code || code_tolerates(code) < planner->request->tolerate) {
        code_free(code);
        return NULL;
    }
    request.placement = kind;
    request.distributed_spares = spares;
    return layout_place(code, &request, true, NULL);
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

static void add_rotations(struct planner *planner, struct fixed_entry *entries, uint32_t count)
{
    uint32_t searches = 0;

    qsort_r(entries, count, sizeof *entries, best_first, planner);
    for (uint32_t i = 0; i < count; i++) {
        const struct layout *const fixed = entries[i].layout;
        const bool is_free = nodes_are_mds(layout_nodes(fixed)) || code_cycle(layout_code(fixed)).count > 0;
        if (!is_free && searches++ >= SEARCHED_ROTATIONS)
            continue;
        struct layout *const layout = sketch(planner, copy_code(layout_code(fixed)), PLACEMENT_ROTATED, 0);
        if (layout)
            figures_append(&planner->list,
                           figures_of_layout(layout, &entries[i].row, &planner->request->model));
        layout_free(layout);
    }
}

static void add_wide(struct planner *planner)
{
    const struct candidates candidates =
        wide_candidates(planner->request->array.members, planner->request->tolerate);
    SCOPED struct fixed_entry *entries = xcalloc(candidates.count + 1, sizeof *entries);
    uint32_t count = 0;

    for (uint32_t i = 0; i < candidates.count; i++) {
        struct fixed_entry *const entry = &entries[count];
        entry->layout = sketch(planner, code_from_spec(candidates.entries[i].spec, NULL), PLACEMENT_FIXED, 0);
        if (!entry->layout)
            continue;
        exposure_of_code(&entry->row, layout_nodes(entry->layout), candidates.entries[i].l);
        entry->figures = figures_of_layout(entry->layout, &entry->row, &planner->request->model);
        if (allows(planner, PLACEMENT_FIXED))
            figures_append(&planner->list, entry->figures);
        count++;
    }
    if (allows(planner, PLACEMENT_ROTATED))
        add_rotations(planner, entries, count);
    for (uint32_t i = 0; i < count; i++)
        layout_free(entries[i].layout);
    free(candidates.entries);
}

static void add_narrow(struct planner *planner)
{
    const struct layout_request *const array = &planner->request->array;
    const bool spares_given = array->placement_given || array->distributed_spares > 0;
    const uint32_t spares = spares_given ? array->distributed_spares : usual_spares(array->members);
    if (spares >= array->members)
        return;

    const struct candidates candidates =
        narrow_candidates(array->members - spares, planner->request->tolerate, array->domain_count > 0);
    for (uint32_t i = 0; i < candidates.count; i++) {
        struct layout *const layout =
            sketch(planner, code_from_spec(candidates.entries[i].spec, NULL), PLACEMENT_DECLUSTERED, spares);
        /* As wide as the array it is only rotated, and listed as that. */
        if (layout && (layout_nodes(layout)->count < array->members || !allows(planner, PLACEMENT_ROTATED))) {
            struct exposure row;
            exposure_of_code(&row, layout_nodes(layout), candidates.entries[i].l);
            figures_append(&planner->list, figures_of_layout(layout, &row, &planner->request->model));
        }
        layout_free(layout);
    }
    free(candidates.entries);
}

struct figures_list planner_rank(const struct planner_request *request)
{
    struct planner planner = {
        .request = request,
        .wanted_tolerance =
            request->tolerate > 0 ? request->tolerate : planner_tolerance(request->array.members),
    };
    REQUIRE(request->array.members >= 2 && request->array.members <= LAYOUT_MAX_MEMBERS);
    if (allows(&planner, PLACEMENT_FIXED) || allows(&planner, PLACEMENT_ROTATED))
        add_wide(&planner);
    if (allows(&planner, PLACEMENT_DECLUSTERED))
        add_narrow(&planner);
    if (planner.list.count > 0)
        qsort_r(planner.list.entries, planner.list.count, sizeof *planner.list.entries, best_first, &planner);
    return planner.list;
}
