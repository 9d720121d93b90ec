#include "codec/xor.h"

#include <string.h>

/* Unrolled, so that the lanes stay in registers. */
#define EACH_LANE(statement) _Pragma("GCC unroll 8") for (int lane = 0; lane < LANES; lane++)(statement)

#define EACH_VECTOR(statement)                                                                               \
    for (size_t i = 0; i < BLOCK_BYTES / sizeof(vector); i++)                                                \
    (statement)

static bool always(void)
{
    return true;
}

#if defined(__x86_64__)

#define KERNEL xor_avx512
#define ATTRIBUTES __attribute__((target("avx512f")))
#define VECTOR_BYTES 64
#include "codec/xor_kernel.h"

#define KERNEL xor_avx2
#define ATTRIBUTES __attribute__((target("avx2")))
#define VECTOR_BYTES 32
#include "codec/xor_kernel.h"

#define KERNEL xor_sse2
#define ATTRIBUTES
#define VECTOR_BYTES 16
#include "codec/xor_kernel.h"

static bool has_avx512(void)
{
    return __builtin_cpu_supports("avx512f");
}

static bool has_avx2(void)
{
    return __builtin_cpu_supports("avx2");
}

#elif defined(__aarch64__)

#define KERNEL xor_neon
#define ATTRIBUTES
#define VECTOR_BYTES 16
#include "codec/xor_kernel.h"

#endif

static void xor_portable(uint8_t *target, const uint8_t *const *sources, uint32_t count, size_t offset)
{
    uint8_t total[BLOCK_BYTES] = {0};
    for (uint32_t source = 0; source < count; source++)
        for (size_t i = 0; i < sizeof total; i++)
            total[i] ^= sources[source][offset + i];
    memcpy(target + offset, total, sizeof total);
}

const struct xor_kernel xor_kernels[] = {
#if defined(__x86_64__)
    {"avx512", has_avx512, xor_avx512},
    {"avx2", has_avx2, xor_avx2},
    {"sse2", always, xor_sse2},
#elif defined(__aarch64__)
    {"neon", always, xor_neon},
#endif
    {"portable", always, xor_portable},
};

const size_t xor_kernel_count = sizeof xor_kernels / sizeof *xor_kernels;

const struct xor_kernel *xor_best_kernel(void)
{
    const struct xor_kernel *kernel = xor_kernels;
    while (!kernel->usable())
        kernel++;
    return kernel;
}

void xor_run(const struct xor_kernel *kernel, const struct xor_job *job)
{
    for (size_t offset = 0; offset < job->length; offset += BLOCK_BYTES) {
        const uint8_t *const *sources = job->sources;
        for (const struct xor_sum *sum = job->sums; sum < job->sums + job->sum_count; sum++) {
            kernel->sum_block(sum->target, sources, sum->source_count, offset);
            sources += sum->source_count;
        }
    }
}
