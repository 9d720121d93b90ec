/* Every family of codes, in the order in which help lists them. */
#include "layout/families/families.h"

#include "layout/code.h"
#include "layout/families/erc.h"
#include "layout/families/lrc.h"
#include "layout/families/names.h"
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
    &lrc_family,
    &repetition_family,
    &mirror_family,

    /* Other names. */
    &raid5_family,
    &raid6_family,
    &raidz1_family,
    &raidz2_family,
    &raidz3_family,
    NULL,
};

int spec_parse(const char *text, struct spec *spec, struct error *error)
{
    return spec_parse_among(code_families, text, spec, error);
}

int spec_for_disks(const char *text, uint32_t disks, struct spec *spec, struct error *error)
{
    const int result = spec_parse(text, spec, error);
    return result < 0 ? result : spec_resolve(spec, disks, error);
}

struct code *spec_build(const struct spec *spec, struct error *error)
{
    return spec->family->design ? erc_code(spec, error) : spec->family->build(spec, error);
}

struct code *code_for_disks(const char *spec, uint32_t disks, struct error *error)
{
    struct spec parsed;
    return spec_for_disks(spec, disks, &parsed, error) < 0 ? NULL : spec_build(&parsed, error);
}

struct code *code_from_spec(const char *spec, struct error *error)
{
    return code_for_disks(spec, 0, error);
}

bool code_name_rotates(const char *spec)
{
    struct spec parsed;
    return spec_parse(spec, &parsed, NULL) == 0 && parsed.family->raid_checks;
}
