/* Reed-Solomon codes. Every square submatrix of a Cauchy matrix is invertible, which is the proof of their
 * tolerance, and scaling its columns keeps that true. They are scaled so that the first check is plain XOR,
 * and with it the usual repair. */
#include "layout/families/rs.h"

#include "layout/core/build.h"

#include <errno.h>
#include <isa-l/erasure_code.h>

struct sums rs_checks(uint32_t data, uint32_t checks)
{
    REQUIRE(data + checks <= RS_MAX_SYMBOLS);
    SCOPED uint8_t *generator = xcalloc(data + checks, data);
    gf_gen_cauchy1_matrix(generator, (int)(data + checks), (int)data);
    const uint8_t *cauchy = generator + data * data;
    struct sums sums = {0};
    for (uint32_t check = 0; check < checks; check++) {
        for (uint32_t i = 0; i < data; i++)
            sums_add(&sums, i, gf_mul(cauchy[check * data + i], gf_inv(cauchy[i])));
        sums_close(&sums);
    }
    return sums;
}

static struct code *build_rs(const struct spec *spec, struct error *error)
{
    const uint32_t data = spec_value(spec, "data"), checks = spec_value(spec, "checks");
    SCOPED char *text = spec_text(spec);
    if (data + checks > RS_MAX_SYMBOLS) {
        fail(error, EINVAL, "use a narrower code with placement = \"declustered\"",
             "%s has %u cells, and a Reed-Solomon code can have %d", text, data + checks, RS_MAX_SYMBOLS);
        return NULL;
    }
    struct code_equations equations = {
        .spec = text,
        .field = FIELD_GF256,
        .data = data,
        .checks = rs_checks(data, checks),
        .tolerates = checks,
    };
    struct code *code = code_from_equations(&equations, error);
    sums_free(&equations.checks);
    return code;
}

const struct family rs_family = {
    .name = "rs",
    .example = "rs:data=8,checks=2",
    .summary = "Reed-Solomon: any `checks` disks may fail",
    .keys = {{.name = "data", .least = 1, .most = RS_MAX_SYMBOLS - 1},
             {.name = "checks", .least = 1, .most = RS_MAX_SYMBOLS - 1}},
    .build = build_rs,
};
