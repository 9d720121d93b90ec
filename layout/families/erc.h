/* From a spec to the design that it names, and from that to a code. */
#pragma once

#include "layout/erc/design.h"
#include "layout/families/globals.h"

/* The keys that end every ERC family's list. */
/* clang-format off */
#define ERC_KEYS                                                                                             \
    {.name = "split", .least = 0, .most = DESIGN_MAX_POINTS - 1, .optional = true},                          \
    {.name = "data", .least = 1, .most = DESIGN_MAX_BLOCKS, .optional = true},                          \
    GLOBAL_KEY
/* clang-format on */

extern const struct family parity_family, grid_family, full_family, affine_family, steiner_family,
    kirkman_family, transversal_family, field_family, steiner4_family, search_family, file_family;

/* The whole design of an ERC spec, split and in balanced order, and in `data` how many of its blocks the spec
 * puts to use. They may be more than an array can serve. NULL on error. */
struct design *erc_design(const struct spec *spec, uint32_t *data, struct error *error);

struct code *erc_code(const struct spec *spec, struct error *error);
