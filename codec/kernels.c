#include "codec/kernels.h"

#include <string.h>

/* Unrolled, so that the lanes stay in registers. */
#define EACH_LANE(statement) _Pragma("GCC unroll 8") for (int lane = 0; lane < LANES; lane++)(statement)

#define EACH_PLANE(statement)                                                                                \
    _Pragma("GCC unroll 4") for (uint32_t plane = 0; plane < planes; plane++) statement

#define EACH_VECTOR(statement)                                                                               \
    for (size_t i = 0; i < BLOCK_BYTES / sizeof(vector); i++)                                                \
    (statement)

enum { MOST_COLUMNS = 6, MOST_DIGITS = 20 /* the last column, and carries that halve with each place */ };

/* A modular sum as a written addition. Every weight is a power of 2 or its negative. The terms of weight 2^j
 * stand in column j, followed by those of weight -2^j, which count with their bits inverted. */
struct columns {
    uint32_t prime, count;
    struct column {
        const uint8_t **plus, **minus, **end;
    } column[MOST_COLUMNS];
    uint32_t correction; /* a constant to add, which makes up for the inversions */
    const uint8_t *blocks[MODULAR_MAX_TERMS];
};

static bool always(void)
{
    return true;
}

#if defined(__x86_64__)

#define KERNEL(name) name##_avx512
#define ATTRIBUTES __attribute__((target("avx512f")))
#define VECTOR_BYTES 64
#include "codec/vector_kernels.h"

#define KERNEL(name) name##_avx2
#define ATTRIBUTES __attribute__((target("avx2")))
#define VECTOR_BYTES 32
#include "codec/vector_kernels.h"

#define KERNEL(name) name##_sse2
#define ATTRIBUTES
#define VECTOR_BYTES 16
#include "codec/vector_kernels.h"

static bool has_avx512(void)
{
    return __builtin_cpu_supports("avx512f");
}

static bool has_avx2(void)
{
    return __builtin_cpu_supports("avx2");
}

#elif defined(__aarch64__)

#define KERNEL(name) name##_neon
#define ATTRIBUTES
#define VECTOR_BYTES 16
#include "codec/vector_kernels.h"

#endif

#define KERNEL(name) name##_portable
#define ATTRIBUTES
#define VECTOR_BYTES 8
#include "codec/modular_kernel.h"
#undef KERNEL
#undef ATTRIBUTES
#undef VECTOR_BYTES

static void xor_portable(uint8_t *target, const uint8_t *const *sources, uint32_t count, size_t offset)
{
    uint8_t total[BLOCK_BYTES] = {0};
    for (uint32_t source = 0; source < count; source++)
        for (size_t i = 0; i < sizeof total; i++)
            total[i] ^= sources[source][offset + i];
    memcpy(target + offset, total, sizeof total);
}

const struct kernel kernels[] = {
#if defined(__x86_64__)
    {"avx512", has_avx512, xor_avx512, add_columns_avx512},
    {"avx2", has_avx2, xor_avx2, add_columns_avx2},
    {"sse2", always, xor_sse2, add_columns_sse2},
#elif defined(__aarch64__)
    {"neon", always, xor_neon, add_columns_neon},
#endif
    {"portable", always, xor_portable, add_columns_portable},
};

const size_t kernel_count = sizeof kernels / sizeof *kernels;

const struct kernel *best_kernel(void)
{
    const struct kernel *kernel = kernels;
    while (!kernel->usable())
        kernel++;
    return kernel;
}

void xor_run(const struct kernel *kernel, const struct xor_job *job)
{
    for (size_t offset = 0; offset < job->length; offset += BLOCK_BYTES) {
        const uint8_t *const *sources = job->sources;
        for (const struct xor_sum *sum = job->sums; sum < job->sums + job->sum_count; sum++) {
            kernel->xor_block(sum->target, sources, sum->source_count, offset);
            sources += sum->source_count;
        }
    }
}

static const uint8_t **list_blocks(const struct modular_sum *sum, uint32_t weight, const uint8_t **next)
{
    for (uint32_t i = 0; i < sum->term_count; i++)
        if (sum->terms[i].weight == weight)
            *next++ = sum->terms[i].block;
    return next;
}

void modular_run(const struct kernel *kernel, const struct modular_sum *sum)
{
    const uint32_t prime = sum->prime;
    struct columns columns;
    const uint8_t **next = columns.blocks;
    uint32_t inverted = 0;
    columns.prime = prime;
    columns.count = prime / 2;
    for (uint32_t j = 0; j < columns.count; j++) {
        struct column *column = &columns.column[j];
        const uint32_t weight = (1U << j) % prime;
        column->plus = next;
        column->minus = list_blocks(sum, weight, column->plus);
        column->end = next = list_blocks(sum, prime - weight, column->minus);
        inverted += weight * (uint32_t)(column->end - column->minus);
    }
    columns.correction = (prime - inverted % prime) % prime;
    kernel->add_columns(&columns, sum->targets);
}
