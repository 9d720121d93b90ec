/* Every family of codes, in the order in which help lists them. */
#include "layout/families/families.h"

#include "layout/code.h"
#include "layout/families/erc.h"
#include "layout/families/plane.h"
#include "layout/families/repetition.h"
#include "layout/families/rs.h"

const struct family *const code_families[] = {
    &parity_family,
    &grid_family,
    &full_family,
    &affine_family,
    &steiner_family,
    &kirkman_family,
    &transversal_family,
    &field_family,
    &steiner4_family,
    &search_family,
    &file_family,

    /* Not ERCs: these set `build`. */
    &projective_family,
    &rs_family,
    &repetition_family,
    NULL,
};

int spec_parse(const char *text, struct spec *spec, struct error *error)
{
    return spec_parse_among(code_families, text, spec, error);
}

struct code *code_from_spec(const char *spec, struct error *error)
{
    struct spec parsed;
    if (spec_parse(spec, &parsed, error) < 0)
        return NULL;
    return parsed.family->design ? erc_code(&parsed, error) : parsed.family->build(&parsed, error);
}
