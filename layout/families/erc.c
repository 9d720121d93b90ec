#include "layout/families/erc.h"

#include "layout/core/build.h"
#include "layout/erc/order.h"
#include "layout/erc/verify.h"

#include <errno.h>
#include <stdlib.h>

/* The canonical spec of the whole design. */
static char *design_name(const struct spec *spec)
{
    struct spec whole = *spec;
    spec_unset(&whole, "data");
    spec_unset(&whole, "global");
    return spec_text(&whole);
}

static int check_options(const struct spec *spec, const struct design *design, struct error *error)
{
    SCOPED char *name = design_name(spec);
    if (spec_value(spec, "data") > design->count) {
        fail(error, ERANGE, "", "data=%u is too many: %s has %u data cells", spec_value(spec, "data"), name,
             design->count);
        error_remedy(error, "use data=%u or less, or a code with more checks", design->count);
        return -ERANGE;
    }
    if (spec_value(spec, "split") > design_split_limit(design)) {
        fail(error, ERANGE, "", "%s adds too many checks: each needs a data cell, and the limit is %d in all",
             name, DESIGN_MAX_POINTS);
        error_remedy(error, "use split=%u or less", design_split_limit(design));
        return -ERANGE;
    }
    return 0;
}

struct design *erc_design(const struct spec *spec, uint32_t *data, struct error *error)
{
    SCOPED_DESIGN struct design *design = spec->family->design(spec, error);
    if (!design || check_options(spec, design, error) < 0)
        return NULL;
    *data = spec_given(spec, "data") ? spec_value(spec, "data") : design->count;
    /* A user who takes a whole file expects its lines to be the disks, in that order. */
    const bool may_reorder = !spec->family->takes_path || *data < design->count;
    if (may_reorder)
        design_balance(design);
    if (spec_value(spec, "split")) {
        design_split(design, spec_value(spec, "split"));
        if (may_reorder)
            design_balance(design);
    }
    return design_take(&design);
}

static uint32_t tolerance(const struct design *design, uint32_t count)
{
    struct design prefix = *design;
    prefix.count = count;
    struct verdict verdict;
    verify_design(&prefix, design->k, VERIFY_BUDGET, &verdict);
    return verdict_tolerates(&verdict, design);
}

static struct code *refuse_width(const struct spec *spec, uint32_t data, uint32_t checks, struct error *error)
{
    SCOPED char *name = design_name(spec);
    struct spec widest = *spec;
    fail(error, E2BIG, "choose a code with fewer checks",
         "%s with %u data cells and %u checks is wider than the limit of %d cells for an array", name, data,
         checks, CODE_MAX_CELLS);
    if (checks < CODE_MAX_CELLS) {
        spec_set(&widest, "data", CODE_MAX_CELLS - checks);
        SCOPED char *text = spec_text(&widest);
        error_remedy(error, "keep fewer data cells: %s is the most", text);
    }
    return NULL;
}

struct code *erc_code(const struct spec *spec, struct error *error)
{
    uint32_t data;
    SCOPED_DESIGN struct design *design = erc_design(spec, &data, error);
    if (!design)
        return NULL;
    SCOPED char *name = design_name(spec);
    const uint32_t checks = design->points + spec_value(spec, "global");
    if (data + checks > CODE_MAX_CELLS)
        return refuse_width(spec, data, checks, error);
    SCOPED uint32_t *starts = xcalloc(design->count + 1, sizeof *starts);
    for (uint32_t i = 0; i <= design->count; i++)
        starts[i] = i * design->k;
    struct code_blocks blocks = {
        .spec = name,
        .checks = design->points,
        .data = data,
        .blocks = design->count,
        .starts = starts,
        .points = design->blocks,
        .tolerates_grown = tolerance(design, min_u64(design->count, CODE_MAX_CELLS - design->points)),
    };
    blocks.tolerates = blocks.tolerates_grown == design->k || data == design->count ? blocks.tolerates_grown
                                                                                    : tolerance(design, data);
    struct code *code = code_from_blocks(&blocks, error);
    if (!code || !spec_given(spec, "global"))
        return code;
    struct spec canonical = *spec;
    if (data == design->count)
        spec_unset(&canonical, "data");
    return globals_add(code, &canonical, error);
}
