/* Helpers that see a layout only through layout_locate and layout_spare_member, as the engine does. */
#pragma once

#include "common/rng.h"
#include "layout/placement/internal.h"
#include "layout/planner/planner.h"

#include <criterion/criterion.h>

struct shape {
    const char *code;
    enum placement_kind placement;
    uint32_t members, spares;
    uint32_t domain_sizes[12]; /* runs of members from 0 on; ends with 0 */
};

struct layout *try_layout(const struct shape *shape, struct error *error);
struct layout *make_layout(const struct shape *shape);

/* Of a layout without domains. `l` is its code's, if that is a (k,l)-ERC. */
struct figures figures_for(const struct layout *layout, uint32_t l, const struct reliability_model *model);

/* One of each kind of pattern. */
extern const struct shape sample_shapes[];
extern const size_t sample_shape_count;

/* Decodes every row of the period. */
bool survives_by_rows(const struct layout *layout, const struct losses *losses);

uint64_t count_fatal_sets(const struct layout *layout, uint32_t size);

/* The most, over lost members, that the busiest survivor's rebuild I/O exceeds the mean by, as a ratio, when
 * the rows in the first `slots` slots are written. A repair is shared evenly among a cell's groups. */
double rebuild_imbalance(const struct layout *layout, uint64_t slots);

/* From KIRKMAN_SEED or a fixed value; printed. */
struct rng seeded_rng(void);
