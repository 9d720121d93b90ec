/* Shared by the tests of codes, plans and the codec. */
#pragma once

#include "common/rng.h"
#include "layout/erc/design.h"
#include "layout/plan.h"

#include <criterion/criterion.h>

#define SCOPED_CODE __attribute__((cleanup(code_drop)))
void code_drop(struct code **code);

struct code *must_build(const char *spec);

/* Seeded from KIRKMAN_SEED, or else a constant; prints the seed. */
struct rng seeded_rng(void);

#define CELLS(...) set_of((const uint16_t[]){__VA_ARGS__}, COUNT_OF(((const uint16_t[]){__VA_ARGS__})))
struct bitset set_of(const uint16_t *numbers, size_t count);

struct bitset random_set(struct rng *rng, uint32_t count, uint32_t limit);
struct bitset cells_on_nodes(const struct code *code, const struct bitset *nodes);

/* Runs the body for each ascending choice of `size` <= 32 numbers below `limit`, in the array `chosen`. */
#define subset_for_each(chosen, size, limit)                                                                 \
    for (uint16_t chosen[32], more = first_subset(chosen, size); more;                                       \
         more = next_subset(chosen, size, limit))
bool first_subset(uint16_t *chosen, uint32_t size);

/* Sets of `size` nodes whose loss is not recoverable. */
uint64_t count_fatal(const struct code *code, uint32_t size);

/* Whether repairing from one whole group at a time gets every cell back. */
bool peels(const struct code *code, struct bitset lost);
