/* Building designs, and judging them by methods that share nothing with the verifier. */
#pragma once

#include "common/rng.h"
#include "layout/erc/verify.h"
#include "layout/families/erc.h"
#include "layout/families/families.h"

#include <criterion/criterion.h>

/* The blocks that a spec puts to use. */
struct design *build(const char *format, ...) PRINTF_LIKE(1, 2);

/* The blocks in a text such as "{0,1,2} {3,4,5}". */
struct design *blocks_of(const char *text);

struct design *random_design(struct rng *rng, uint32_t points, uint32_t k, uint32_t count);

/* Asserts that the verifier settles l and that its witness is fatal, not bad and of size l + 1. */
uint32_t exact_l(const struct design *design);

/* The same, for a design that it then frees. */
uint32_t take_l(struct design *design);

/* Whether a set of at most 64 cells, data first, is fatal, by Gaussian elimination. */
bool is_fatal(const struct design *design, uint64_t lost);

/* How many pairs of points lie in exactly this many blocks. */
uint32_t pairs_covered(const struct design *design, uint32_t times);
bool is_steiner_system(const struct design *design);

/* Of a triple packing. */
uint32_t pasch_count(const struct design *design);

/* How many groups have this size, their check included. */
uint32_t groups_of_size(const struct design *design, uint32_t size);

/* The greatest difference between two groups over every prefix. */
uint32_t worst_imbalance(const struct design *design);

/* Asserts that code_from_spec fails, and that cause and remedy hold these texts. */
void expect_refusal(const char *spec, const char *cause, const char *remedy);

/* The checks of test_families.c that grow with the order, which test_slow.c takes further. */
void check_steiner(uint32_t checks);
void check_kirkman(uint32_t checks);
void check_transversal(uint32_t q);
void check_steiner4(uint32_t checks);
void check_catalogue(uint32_t cells);
