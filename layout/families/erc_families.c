/* Single parity, the grid, and all k-subsets. */
#include "layout/erc/resolve.h"
#include "layout/families/erc.h"

static struct design *parity_design(const struct spec *spec, struct error *error)
{
    (void)error;
    struct design *design = design_new(1, 1);
    for (uint32_t i = 0; i < spec_value(spec, "n"); i++)
        DESIGN_ADD(design, 0);
    design_describe(design, "single parity");
    return design;
}

const struct family parity_family = {
    .name = "parity",
    .example = "parity:n=4",
    .summary = "one check over n data cells, as in RAID-4",
    .keys = {{.name = "n", .least = 1, .most = DESIGN_MAX_POINTS - 1}, ERC_KEYS},
    .design = parity_design,
};

/* Walks the wrapped diagonals, so that rows fill evenly and so do columns. */
static struct design *grid_design(const struct spec *spec, struct error *error)
{
    (void)error;
    const uint32_t rows = spec_value(spec, "rows"), columns = spec_value(spec, "cols");
    struct design *design = design_new(rows + columns, 2);
    for (uint32_t diagonal = 0; design->count < rows * columns; diagonal++) {
        uint32_t step = 0;
        do {
            DESIGN_ADD(design, step % rows, rows + (step + diagonal) % columns);
            step++;
        } while (step % rows || step % columns);
    }
    design_describe(design, "a %u by %u grid, with a check for each row and column", rows, columns);
    return design;
}

const struct family grid_family = {
    .name = "grid",
    .example = "grid:rows=3,cols=3",
    .summary = "(2,3): a check for each row and each column",
    .keys = {{.name = "rows", .least = 1, .most = 128}, {.name = "cols", .least = 1, .most = 128}, ERC_KEYS},
    .design = grid_design,
};

static bool full_exists(const struct spec *spec)
{
    const uint64_t count = binomial(spec_value(spec, "c"), spec_value(spec, "k"));
    return count && count <= DESIGN_MAX_BLOCKS;
}

static struct design *all_subsets(uint32_t checks, uint32_t k)
{
    struct design *design = design_new(checks, k);
    uint16_t block[] = {0, 1, 2};
    do
        design_add(design, block);
    while (next_subset(block, k, checks));
    return design;
}

static struct design *full_design(const struct spec *spec, struct error *error)
{
    const uint32_t k = spec_value(spec, "k"), checks = spec_value(spec, "c");
    if (!full_exists(spec)) {
        spec_refuse(spec, "c", full_exists, checks < k ? "c must be at least k" : TOO_LARGE, error);
        return NULL;
    }
    struct design *design = checks % k ? all_subsets(checks, k) : resolved_subsets(checks, k);
    design_describe(design, "all %u-subsets of %u checks", k, checks);
    return design;
}

const struct family full_family = {
    .name = "full",
    .example = "full:k=3,c=6",
    .summary = "(k,k): all k-subsets of c checks, for k = 2 or 3",
    .keys = {{.name = "k", .least = 2, .most = 3}, {.name = "c", .least = 2, .most = 256}, ERC_KEYS},
    .design = full_design,
};
