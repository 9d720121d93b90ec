/* Every XOR kernel against the portable one, and that against a sum taken byte by byte; and every modular
 * kernel against sums taken bit by bit. It needs only libc, so that it can be cross-compiled. An argument
 * names a kernel that must be among those run. */
#include "codec/kernels.h"
#include "common/rng.h"

#include <stdio.h>
#include <string.h>

enum { BUFFERS = 24, MOST_SUMS = 6, MOST_SOURCES = 19, MOST_BLOCKS = 3, TRIALS = 60, SEED = 1 };
enum { BUFFER_BYTES = MOST_BLOCKS * BLOCK_BYTES + 128 };

struct trial {
    _Alignas(64) uint8_t buffers[BUFFERS][BUFFER_BYTES];
    struct xor_sum sums[MOST_SUMS];
    const uint8_t *sources[MOST_SUMS * MOST_SOURCES];
    struct xor_job job;
};

/* Sources may be targets too, as in an update, and buffers start at any byte. */
static void make_trial(struct trial *trial, uint64_t seed)
{
    struct rng rng = {seed};
    uint8_t *starts[BUFFERS];
    for (size_t i = 0; i < BUFFERS; i++) {
        for (size_t j = 0; j < BUFFER_BYTES; j += 8)
            memcpy(&trial->buffers[i][j], &(uint64_t){rng_next(&rng)}, 8);
        starts[i] = trial->buffers[i] + (seed % 2 ? 64 : rng_below(&rng, 65));
    }
    trial->job = (struct xor_job){.sums = trial->sums, .sources = trial->sources};
    trial->job.sum_count = 1 + (uint32_t)rng_below(&rng, MOST_SUMS);
    trial->job.length = rng_below(&rng, MOST_BLOCKS + 1) * BLOCK_BYTES;
    for (uint32_t i = 0, used = 0; i < trial->job.sum_count; i++) {
        trial->sums[i] = (struct xor_sum){starts[i], 1 + (uint32_t)rng_below(&rng, MOST_SOURCES)};
        for (uint32_t j = 0; j < trial->sums[i].source_count; j++)
            trial->sources[used++] = starts[rng_below(&rng, BUFFERS)];
    }
}

static void xor_bytewise(const struct xor_job *job)
{
    for (size_t at = 0; at < job->length; at++)
        for (uint32_t i = 0, used = 0; i < job->sum_count; i++) {
            uint8_t total = 0;
            for (uint32_t j = 0; j < job->sums[i].source_count; j++)
                total ^= job->sources[used++][at];
            job->sums[i].target[at] = total;
        }
}

static bool agree(const struct kernel *tested, const struct kernel *trusted)
{
    static struct trial got, expected;
    for (uint64_t seed = SEED; seed < SEED + TRIALS; seed++) {
        make_trial(&got, seed);
        make_trial(&expected, seed);
        xor_run(tested, &got.job);
        if (tested == trusted)
            xor_bytewise(&expected.job);
        else
            xor_run(trusted, &expected.job);
        if (memcmp(got.buffers, expected.buffers, sizeof got.buffers)) {
            printf("seed %llu differs\n", (unsigned long long)seed);
            return false;
        }
    }
    return true;
}

/* The first blocks are also the targets, as in an update. */
static bool modular_sum_is_right(const struct kernel *kernel, uint32_t prime, uint32_t count, struct rng *rng)
{
    static uint8_t blocks[BUFFERS][BLOCK_BYTES], before[BUFFERS][BLOCK_BYTES];
    static struct modular_sum sum;
    uint32_t totals[BUFFERS] = {0};
    const uint32_t planes = 32 - (uint32_t)__builtin_clz(prime),
                   only_weight = count % 2 ? 0 : (uint32_t)rng_below(rng, prime);
    for (size_t i = 0; i < sizeof blocks; i += 8)
        memcpy((uint8_t *)blocks + i, &(uint64_t){i % BLOCK_BYTES ? rng_next(rng) : UINT64_MAX}, 8);
    memcpy(before, blocks, sizeof before);
    sum = (struct modular_sum){.prime = prime, .term_count = count};
    for (uint32_t i = 0; i < count; i++) {
        const uint64_t source = rng_below(rng, BUFFERS);
        sum.terms[i] = (struct modular_term){
            blocks[source], only_weight ? only_weight : 1 + (uint32_t)rng_below(rng, prime - 1)};
        totals[source] += sum.terms[i].weight;
    }
    for (uint32_t plane = 0; plane < planes; plane++)
        sum.targets[plane] = rng_below(rng, 4) ? blocks[plane] : NULL;
    modular_run(kernel, &sum);

    for (uint32_t bit = 0; bit < 8 * BLOCK_BYTES; bit += 31) {
        uint32_t total = 0;
        for (uint32_t source = 0; source < BUFFERS; source++)
            total += totals[source] * (before[source][bit / 8] >> bit % 8 & 1);
        for (uint32_t plane = 0; plane < planes; plane++)
            if (sum.targets[plane] && (blocks[plane][bit / 8] >> bit % 8 & 1) != (total % prime >> plane & 1))
                return false;
    }
    return true;
}

static bool modular_sums_are_right(const struct kernel *kernel)
{
    static const uint32_t primes[] = {3, 5, 7, 11, 13};
    struct rng rng = {SEED};
    for (size_t i = 0; i < sizeof primes / sizeof *primes; i++)
        for (uint32_t trial = 0; trial < TRIALS; trial++) {
            const uint32_t count = trial < TRIALS / 2 ? trial : MODULAR_MAX_TERMS - (trial - TRIALS / 2);
            if (!modular_sum_is_right(kernel, primes[i], count, &rng)) {
                printf("seed %d: %u terms modulo %u differ\n", SEED, count, primes[i]);
                return false;
            }
        }
    return true;
}

int main(int argc, char **argv)
{
    const struct kernel *portable = &kernels[kernel_count - 1];
    bool all_right = true, ran_named = argc < 2;
    for (const struct kernel *kernel = kernels; kernel <= portable; kernel++) {
        if (!kernel->usable()) {
            printf("%s: this processor cannot run it\n", kernel->name);
            continue;
        }
        const bool right = agree(kernel, portable) && modular_sums_are_right(kernel);
        printf("%s: %s\n", kernel->name, right ? "right" : "WRONG");
        all_right &= right;
        ran_named = ran_named || strcmp(argv[1], kernel->name) == 0;
    }
    if (!ran_named)
        printf("%s was not run\n", argv[1]);
    return !(all_right && ran_named);
}
