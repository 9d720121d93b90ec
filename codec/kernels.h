/* Many-source sums, by XOR and modulo small primes. This part needs no library, so that it can be
 * cross-compiled and tested alone. */
#pragma once

#include "codec/block.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct xor_sum {
    uint8_t *target;
    uint32_t source_count; /* at least 1 */
};

/* Sums take their sources from the list in turn. A source may be the sum's own target or an earlier one's.
 * All sums are done for one block before the next, so each source comes from memory once. */
struct xor_job {
    const struct xor_sum *sums;
    uint32_t sum_count;
    const uint8_t *const *sources;
    size_t length; /* a multiple of BLOCK_BYTES */
};

enum { MODULAR_MAX_TERMS = 512, MODULAR_MAX_PLANES = 4 };

struct modular_term {
    const uint8_t *block;
    uint32_t weight; /* from 1 to the prime less 1 */
};

/* For each bit of one block: the weights of the terms that have it set, added up modulo the prime. A target
 * gets one binary digit of that, the lowest first. It may be a term's block, or NULL. */
struct modular_sum {
    uint32_t prime; /* 3, 5, 7, 11 or 13 */
    uint32_t term_count;
    struct modular_term terms[MODULAR_MAX_TERMS];
    uint8_t *targets[MODULAR_MAX_PLANES];
};

struct columns;

struct kernel {
    const char *name;
    bool (*usable)(void);
    void (*xor_block)(uint8_t *target, const uint8_t *const *sources, uint32_t count, size_t offset);
    void (*add_columns)(const struct columns *columns, uint8_t *const *targets);
};

/* The fastest first. The last is the portable one. */
extern const struct kernel kernels[];
extern const size_t kernel_count;

const struct kernel *best_kernel(void);

void xor_run(const struct kernel *kernel, const struct xor_job *job);
void modular_run(const struct kernel *kernel, const struct modular_sum *sum);
