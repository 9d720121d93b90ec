#include "codec/kernels.h"
#include "codec/multiply.h"

#include <xxhash.h>
#if defined(HAVE_XXH_DISPATCH)
#include <xxh_x86dispatch.h> /* redirects the XXH3 calls to versions that choose their vector code */
#endif

/* Enough to encode, in one pass, any code with at most five checks for each data cell. */
enum { BATCH_SUMS = CODE_MAX_CELLS, BATCH_SOURCES = 5 * CODE_MAX_CELLS };

/* Collects sums on the stack, and runs them together. */
struct batch {
    struct xor_job job;
    uint32_t source_count;
    struct xor_sum sums[BATCH_SUMS];
    const uint8_t *sources[BATCH_SOURCES];
};

static void batch_start(struct batch *batch, size_t length)
{
    batch->job = (struct xor_job){.sums = batch->sums, .sources = batch->sources, .length = length};
    batch->source_count = 0;
}

static void batch_run(struct batch *batch)
{
    if (batch->job.sum_count)
        xor_run(best_kernel(), &batch->job);
    batch_start(batch, batch->job.length);
}

static void batch_open_sum(struct batch *batch, uint8_t *target, uint32_t most_sources)
{
    if (batch->source_count + most_sources > BATCH_SOURCES)
        batch_run(batch);
    batch->sums[batch->job.sum_count].target = target;
    batch->sums[batch->job.sum_count].source_count = 0;
}

static void batch_add_source(struct batch *batch, const uint8_t *source)
{
    if (!source)
        return;
    batch->sources[batch->source_count++] = source;
    batch->sums[batch->job.sum_count].source_count++;
}

static void batch_close_sum(struct batch *batch)
{
    const struct xor_sum *sum = &batch->sums[batch->job.sum_count];
    if (sum->source_count)
        batch->job.sum_count++;
    else
        memset(sum->target, 0, batch->job.length);
}

const char *codec_kernel_name(void)
{
    return best_kernel()->name;
}

void codec_run(const struct plan *plan, const uint8_t *const *inputs, uint8_t *const *outputs, size_t length)
{
    const struct plan_program *program = plan->program;
    REQUIRE(length % BLOCK_BYTES == 0);
    if (field_is_odd(program->field))
        modular_matrix(program, inputs, outputs, length);
    else if (program->matrix.row_count)
        gf256_run(&program->matrix, inputs, outputs, length);

    const uint32_t input_count = plan->inputs.count;
    struct batch batch;
    batch_start(&batch, length);
    for (uint32_t i = 0; i < program->xors.count; i++) {
        const struct sum sum = sums_get(&program->xors, i);
        batch_open_sum(&batch, outputs[program->xor_outputs[i]], sum_length(sum));
        sum_for_each (term, sum)
            batch_add_source(&batch, term->symbol < input_count ? inputs[term->symbol]
                                                                : outputs[term->symbol - input_count]);
        batch_close_sum(&batch);
    }
    batch_run(&batch);
}

void codec_update(const struct code *code, uint32_t data_cell, const uint8_t *old_data,
                  const uint8_t *new_data, uint8_t *const *checks, size_t length)
{
    const struct update_program update = code_update_program(code, data_cell);
    REQUIRE(length % BLOCK_BYTES == 0);
    if (field_is_odd(update.field)) {
        modular_update(&update, old_data, new_data, checks, length);
        return;
    }
    if (update.field == FIELD_GF256)
        gf256_update(&update, old_data, new_data, checks, length);

    struct batch batch;
    batch_start(&batch, length);
    for (uint32_t i = 0; i < update.count; i++) {
        if (!checks[i] || update.factors[i] != 1)
            continue;
        batch_open_sum(&batch, checks[i], 3);
        batch_add_source(&batch, checks[i]);
        batch_add_source(&batch, old_data);
        batch_add_source(&batch, new_data);
        batch_close_sum(&batch);
    }
    batch_run(&batch);
}

uint64_t codec_checksum(const void *bytes, size_t length, uint64_t seed)
{
    return XXH3_64bits_withSeed(bytes, length, seed);
}

bool codec_is_zero(const void *bytes, size_t length)
{
    const uint8_t *first = bytes;
    return length == 0 || (*first == 0 && memcmp(first, first + 1, length - 1) == 0);
}
