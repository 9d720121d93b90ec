/* Arithmetic in GF(256), by ISA-L. */
#include "codec/kernels.h"
#include "codec/multiply.h"

#include <isa-l/erasure_code.h>

static const uint8_t *block_or_zeroes(const uint8_t *buffer, size_t offset)
{
    static _Alignas(64) const uint8_t zeroes[BLOCK_BYTES];
    return buffer ? buffer + offset : zeroes;
}

/* ISA-L passes over the sources once for every six rows. With more rows, or with a block of zeroes standing
 * in for an input, it is given a block at a time. */
static size_t step_bytes(const struct plan_matrix *matrix, const uint8_t *const *inputs, size_t length)
{
    for (uint32_t i = 0; i < matrix->column_count; i++)
        if (!inputs[matrix->columns[i].input])
            return BLOCK_BYTES;
    return matrix->row_count > 6 ? BLOCK_BYTES : length;
}

void gf256_run(const struct plan_matrix *matrix, const uint8_t *const *inputs, uint8_t *const *outputs,
               size_t length)
{
    uint8_t *sources[CODE_MAX_CELLS], *targets[CODE_MAX_CELLS];
    const size_t step = step_bytes(matrix, inputs, length);
    for (size_t at = 0; at < length; at += step) {
        for (uint32_t i = 0; i < matrix->column_count; i++)
            sources[i] = (uint8_t *)block_or_zeroes(inputs[matrix->columns[i].input], at);
        for (uint32_t i = 0; i < matrix->row_count; i++)
            targets[i] = outputs[matrix->rows[i].output] + at;
        ec_encode_data((int)step, (int)matrix->column_count, (int)matrix->row_count, matrix->tables, sources,
                       targets);
    }
}

void gf256_update(const struct update_program *update, const uint8_t *old_data, const uint8_t *new_data,
                  uint8_t *const *checks, size_t length)
{
    _Alignas(64) uint8_t change[BLOCK_BYTES];
    for (size_t at = 0; at < length; at += BLOCK_BYTES) {
        const uint8_t *const versions[] = {block_or_zeroes(old_data, at), block_or_zeroes(new_data, at)};
        xor_run(best_kernel(), &(struct xor_job){.sums = &(struct xor_sum){change, 2},
                                                 .sum_count = 1,
                                                 .sources = versions,
                                                 .length = BLOCK_BYTES});
        for (uint32_t i = 0; i < update->count; i++) {
            if (!checks[i] || update->factors[i] == 1)
                continue;
            uint8_t factor = update->factors[i], table[32], *target = checks[i] + at;
            ec_init_tables(1, 1, &factor, table);
            ec_encode_data_update(BLOCK_BYTES, 1, 1, 0, table, change, &target);
        }
    }
}
