#include "layout/families/names.h"

#include "layout/families/erc.h"
#include "layout/families/rs.h"
#include "layout/matching.h"

#include <errno.h>

/* Plain copies, so that every disk serves reads. */
static struct code *build_mirror(const struct spec *spec, struct error *error)
{
    const uint32_t disks = spec_value(spec, "disks");
    struct code_cell cells[MATCH_MAX_OPTIONS];
    for (uint32_t i = 0; i < disks; i++)
        cells[i] = (struct code_cell){.node = (uint16_t)i};
    SCOPED char *text = spec_text(spec);
    const struct code_equations equations = {
        .spec = text,
        .field = FIELD_GF2,
        .data = 1,
        .cell_count = disks,
        .cells = cells,
        .tolerates = disks - 1,
    };
    return code_from_equations(&equations, error);
}

const struct family mirror_family = {
    .name = "mirror",
    .example = "mirror:disks=2",
    .summary = "a copy on every disk",
    .keys = {{.name = "disks", .least = 2, .most = MATCH_MAX_OPTIONS, .optional = true}},
    .build = build_mirror,
};

#define RAID_FAMILY(word, checks, most_disks, meaning)                                                       \
    {                                                                                                        \
        .name = (word), .example = word ":disks=8", .summary = (meaning),                                    \
        .keys = {{.name = "disks", .least = (checks) + 1, .most = (most_disks), .optional = true}},          \
        .raid_checks = (checks),                                                                             \
    }

const struct family raid5_family = RAID_FAMILY("raid5", 1, CODE_MAX_CELLS, "the same as parity");
const struct family raid6_family = RAID_FAMILY("raid6", 2, RS_MAX_SYMBOLS, "the same as rs with 2 checks");
const struct family raidz1_family = RAID_FAMILY("raidz1", 1, CODE_MAX_CELLS, "the same as parity");
const struct family raidz2_family = RAID_FAMILY("raidz2", 2, RS_MAX_SYMBOLS, "the same as rs with 2 checks");
const struct family raidz3_family = RAID_FAMILY("raidz3", 3, RS_MAX_SYMBOLS, "the same as rs with 3 checks");

static int take_width(struct spec *spec, uint32_t disks, struct error *error)
{
    const struct family *family = spec->family;
    const struct spec_key *key = &family->keys[0];
    if (disks == 0) {
        fail(error, EINVAL, "", "%s depends on the number of disks", family->name);
        error_remedy(error, "write it as in %s", family->example);
        return -EINVAL;
    }
    if (disks < key->least || disks > key->most) {
        fail(error, ERANGE, "list more disks, or choose a code with fewer checks",
             "%s takes from %u to %u disks, not %u", family->name, key->least, key->most, disks);
        if (disks > key->most)
            error_remedy(error, "spread a narrower one, such as %s, with placement = \"declustered\"",
                         family->example);
        return -ERANGE;
    }
    spec_set(spec, "disks", disks);
    return 0;
}

int spec_resolve(struct spec *spec, uint32_t disks, struct error *error)
{
    const uint32_t checks = spec->family->raid_checks;
    if (!checks && spec->family != &mirror_family)
        return 0;
    const int result = spec_given(spec, "disks") ? 0 : take_width(spec, disks, error);
    if (result < 0 || !checks)
        return result;
    const uint32_t data = spec_value(spec, "disks") - checks;
    *spec = (struct spec){.family = checks == 1 ? &parity_family : &rs_family};
    spec_set(spec, checks == 1 ? "n" : "data", data);
    if (checks > 1)
        spec_set(spec, "checks", checks);
    return 0;
}
