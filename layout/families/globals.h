/* Global checks on an XOR code: the choice of their factors, and the proof of what they add. If the XOR code
 * survives t failures, G global checks can make that t + G and no more. */
#pragma once

#include "layout/core/build.h"
#include "layout/families/spec.h"

/* clang-format off */
#define GLOBAL_KEY {.name = "global", .least = 1, .most = CODE_MAX_GLOBALS, .optional = true}
/* clang-format on */

/* A packed vector for each data cell, and the failures that they are proved to survive. */
struct global_factors {
    uint32_t count, tolerates;
    uint64_t of_cell[CODE_MAX_CELLS];
};

/* Factors that take no search, with the tolerance that needs no proof. */
struct global_factors globals_start(const struct code *base, uint32_t count);

/* Changes the factors so that more losses decode, as far as a seeded search of a few seconds can. Their
 * tolerance never falls. */
void globals_improve(const struct code *base, struct global_factors *factors);

/* Both take over `base`. The second chooses as many global checks as the spec asks for. */
struct code *globals_attach(struct code *base, const struct spec *spec, const struct global_factors *factors,
                            struct error *error);
struct code *globals_add(struct code *base, const struct spec *spec, struct error *error);
