#include "layout/families/lrc.h"

#include <errno.h>

static struct code *local_code(struct lrc_shape shape, struct error *error)
{
    struct code_equations equations = {.spec = "lrc", .field = FIELD_GF2, .data = shape.data, .tolerates = 1};
    for (uint32_t group = 0; group < shape.groups; group++) {
        for (uint32_t cell = lrc_group_start(shape, group); cell < lrc_group_start(shape, group + 1); cell++)
            sums_add(&equations.checks, cell, 1);
        sums_close(&equations.checks);
    }
    struct code *code = code_from_equations(&equations, error);
    sums_free(&equations.checks);
    return code;
}

static struct code *make(const struct spec *spec, bool sketch, struct error *error)
{
    const struct lrc_shape shape = {spec_value(spec, "data"), spec_value(spec, "groups"),
                                    spec_value(spec, "global")};
    if (shape.groups > shape.data) {
        SCOPED char *text = spec_text(spec);
        fail(error, EINVAL, "", "%s has more groups than data cells", text);
        error_remedy(error, "use groups=%u or less", shape.data);
        return NULL;
    }
    struct code *base = local_code(shape, error);
    REQUIRE(base);
    struct global_factors factors = globals_start(base, shape.globals);
    if (!sketch && !lrc_maximal_factors(shape, &factors))
        globals_improve(base, &factors);
    return globals_attach(base, spec, &factors, error);
}

struct code *lrc_sketch(struct lrc_shape shape, struct error *error)
{
    REQUIRE(shape.data <= LRC_MAX_DATA && shape.groups && shape.globals && shape.globals <= CODE_MAX_GLOBALS);
    struct spec spec = {.family = &lrc_family};
    spec_set(&spec, "data", shape.data);
    spec_set(&spec, "groups", shape.groups);
    spec_set(&spec, "global", shape.globals);
    return make(&spec, true, error);
}

static struct code *build_lrc(const struct spec *spec, struct error *error)
{
    return make(spec, false, error);
}

const struct family lrc_family = {
    .name = "lrc",
    .example = "lrc:data=18,groups=3,global=3",
    .summary = "locally repairable: any global + 1 disks may fail",
    .keys = {{.name = "data", .least = 1, .most = LRC_MAX_DATA},
             {.name = "groups", .least = 1, .most = LRC_MAX_DATA},
             {.name = "global", .least = 1, .most = CODE_MAX_GLOBALS}},
    .build = build_lrc,
};
