/* Many-source XOR. This part needs no library, so that it can be cross-compiled and tested alone. */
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

struct xor_kernel {
    const char *name;
    bool (*usable)(void);
    void (*sum_block)(uint8_t *target, const uint8_t *const *sources, uint32_t count, size_t offset);
};

/* The fastest first. The last is the portable one. */
extern const struct xor_kernel xor_kernels[];
extern const size_t xor_kernel_count;

const struct xor_kernel *xor_best_kernel(void);

void xor_run(const struct xor_kernel *kernel, const struct xor_job *job);
