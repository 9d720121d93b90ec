#include "tests/unit/placement/support.h"

#include "layout/erc/design.h"
#include "layout/planner/exposure.h"
#include "layout/planner/figures.h"

#include <inttypes.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

const struct shape sample_shapes[] = {
    {"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}},
    {"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {7, 7, 7}},
    {"grid:rows=3,cols=3", PLACEMENT_ROTATED, 15, 0, {0}},
    {"affine:q=3,n=2", PLACEMENT_ROTATED, 21, 0, {6, 6, 5}},
    {"projective:q=3", PLACEMENT_FIXED, 13, 0, {0}},
    {"projective:q=3", PLACEMENT_ROTATED, 13, 0, {0}},
    {"projective:q=3", PLACEMENT_DECLUSTERED, 16, 1, {0}},
    {"repetition:design=td,rho=3,alpha=4,any=4", PLACEMENT_FIXED, 12, 0, {0}},
    {"repetition:design=affine,q=3", PLACEMENT_DECLUSTERED, 15, 1, {0}},
    {"parity:n=4", PLACEMENT_DECLUSTERED, 41, 1, {0}},
    {"parity:n=4", PLACEMENT_DECLUSTERED, 21, 0, {0}},
    {"parity:n=2", PLACEMENT_DECLUSTERED, 8, 1, {0}},
    {"rs:data=2,checks=2", PLACEMENT_DECLUSTERED, 20, 0, {0}},
    {"rs:data=4,checks=2", PLACEMENT_DECLUSTERED, 14, 3, {0}},
    {"rs:data=4,checks=2", PLACEMENT_DECLUSTERED, 16, 1, {4, 4, 4, 4}},
    {"grid:rows=2,cols=2", PLACEMENT_DECLUSTERED, 13, 2, {0}},
};
const size_t sample_shape_count = COUNT_OF(sample_shapes);

struct layout *try_layout(const struct shape *shape, struct error *error)
{
    static const char *const names[] = {"a", "b", "c", "d", "e", "f", "g", "h", "i", "j", "k"};
    struct layout_domain domains[COUNT_OF(names)] = {0};
    struct layout_request request = {
        .code = shape->code,
        .placement = shape->placement,
        .placement_given = true,
        .members = shape->members,
        .distributed_spares = shape->spares,
        .domains = domains,
    };
    for (uint32_t member = 0; shape->domain_sizes[request.domain_count] > 0; request.domain_count++) {
        domains[request.domain_count].name = names[request.domain_count];
        for (uint32_t i = 0; i < shape->domain_sizes[request.domain_count]; i++)
            bitset_add(&domains[request.domain_count].members, member++);
    }
    return layout_new(&request, error);
}

struct layout *make_layout(const struct shape *shape)
{
    struct error error = {0};
    struct layout *const layout = try_layout(shape, &error);
    cr_assert(layout, "%s on %u members: %s", shape->code, shape->members, error.cause);
    return layout;
}

struct figures figures_for(const struct layout *layout, uint32_t l, const struct reliability_model *model)
{
    struct exposure row;
    exposure_of_code(&row, layout_nodes(layout), l);
    return figures_of_layout(layout, &row,
                             &(struct planner_request){{.members = layout_members(layout)}, 0, *model});
}

static bool place_is_lost(const struct layout *layout, const struct losses *losses, struct place place)
{
    while (bitset_has(&losses->members, place.member)) {
        uint32_t spare = 0;
        while (spare < losses->spared_count && losses->spared[spare] != place.member)
            spare++;
        if (spare == losses->spared_count)
            return true;
        place.member = layout_spare_member(layout, place.slot, spare);
    }
    return false;
}

bool survives_by_rows(const struct layout *layout, const struct losses *losses)
{
    const struct code *const code = layout_code(layout);

    for (uint64_t row = 0; row < layout_period(layout); row++) {
        struct bitset lost = {0};
        for (uint32_t cell = 0; cell < code_cells(code); cell++)
            if (place_is_lost(layout, losses, layout_locate(layout, row, cell)))
                bitset_add(&lost, cell);
        if (!code_recoverable(code, &lost))
            return false;
    }
    return true;
}

uint64_t count_fatal_sets(const struct layout *layout, uint32_t size)
{
    uint16_t set[16];
    uint64_t count = 0;

    for (uint32_t i = 0; i < size; i++)
        set[i] = (uint16_t)i;
    do {
        struct losses losses = {0};
        for (uint32_t i = 0; i < size; i++)
            bitset_add(&losses.members, set[i]);
        count += !layout_survives(layout, &losses);
    } while (next_subset(set, size, layout_members(layout)));
    return count;
}

static void add_repair(const struct layout *layout, const struct place *places, uint32_t cell, double *loads)
{
    const struct code *const code = layout_code(layout);
    const uint32_t groups = code_group_count(code, cell), cells = code_cells(code),
                   data = code_data(code).count;

    if (layout_spares(layout) > 0)
        loads[layout_spare_member(layout, places[cell].slot, 0)] += 1;
    if (code_tolerates(code) + data == cells) { /* any `data` cells will do */
        for (uint32_t other = 0; other < cells; other++)
            loads[places[other].member] += other == cell ? 0 : (double)data / (cells - 1);
        return;
    }
    for (uint32_t i = 0; groups == 0 && i < data; i++) /* a global check */
        loads[places[code_data(code).cells[i]].member] += 1;
    for (uint32_t index = 0; index < groups; index++) {
        const struct cell_list group = code_group(code, cell, index);
        for (uint32_t i = 0; i < group.count; i++)
            loads[places[group.cells[i]].member] += 1.0 / groups;
    }
}

double rebuild_imbalance(const struct layout *layout, uint64_t slots)
{
    const uint32_t members = layout_members(layout), cells = code_cells(layout_code(layout));
    const uint64_t rows = layout_rows(layout, slots);
    SCOPED double *loads = xcalloc((size_t)members * members, sizeof *loads);

    for (uint64_t row = 0; row < rows; row++) {
        struct place places[CODE_MAX_CELLS];
        for (uint32_t cell = 0; cell < cells; cell++)
            places[cell] = layout_locate(layout, row, cell);
        for (uint32_t cell = 0; cell < cells; cell++)
            add_repair(layout, places, cell, loads + (size_t)places[cell].member * members);
    }
    double worst = 0;
    for (uint32_t lost = 0; lost < members; lost++) {
        double most = 0, total = 0;
        for (uint32_t busy = 0; busy < members; busy++) {
            most = fmax(most, loads[lost * members + busy]);
            total += loads[lost * members + busy];
        }
        worst = fmax(worst, most * (members - 1) / total);
    }
    return worst;
}

struct rng seeded_rng(void)
{
    const char *const text = getenv("KIRKMAN_SEED");
    const uint64_t seed = text ? strtoull(text, NULL, 0) : 1847;
    fprintf(stderr, "KIRKMAN_SEED=%" PRIu64 "\n", seed);
    return (struct rng){seed};
}
