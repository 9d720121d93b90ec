/* Arithmetic modulo 3 on bit planes: 128 elements at a time, by Boolean operations alone. */
#include "codec/multiply.h"

typedef uint64_t bits __attribute__((vector_size(16), aligned(1), may_alias));

enum { BLOCK_VECTORS = BLOCK_BYTES / sizeof(bits) };

struct trits {
    bits one, two;
};

static inline struct trits add(struct trits a, struct trits b)
{
    const bits differ = (a.one | b.two) ^ (a.two | b.one);
    return (struct trits){(a.two | b.two) ^ differ, (a.one | b.one) ^ differ};
}

/* Adds a block, times 1 or 2, to the planes `one` and `two`. Doubling swaps a number's planes. */
static void add_block(bits *one, bits *two, uint8_t factor, const uint8_t *low, const uint8_t *high)
{
    const bits *ones = (const bits *)(factor == 1 ? low : high),
               *twos = (const bits *)(factor == 1 ? high : low);
    for (size_t i = 0; i < BLOCK_VECTORS; i++) {
        const struct trits total = add((struct trits){one[i], two[i]}, (struct trits){ones[i], twos[i]});
        one[i] = total.one;
        two[i] = total.two;
    }
}

static void sum_row(const struct plan_matrix *matrix, const uint8_t *factors, const uint8_t *const *inputs,
                    size_t at, bits planes[2][BLOCK_VECTORS])
{
    memset(planes, 0, 2 * sizeof planes[0]);
    for (uint32_t i = 0; i < matrix->column_count; i++) {
        const uint16_t *column = matrix->columns[i].planes;
        if (factors[i])
            add_block(planes[0], planes[1], factors[i], block_or_zeroes(inputs[column[0]], at),
                      block_or_zeroes(column[1] == NO_BUFFER ? NULL : inputs[column[1]], at));
    }
}

void gf3_run(const struct plan_matrix *matrix, const uint8_t *const *inputs, uint8_t *const *outputs,
             size_t length)
{
    _Alignas(64) bits planes[2][BLOCK_VECTORS];
    const uint32_t width = matrix->column_count;
    for (size_t at = 0; at < length; at += BLOCK_BYTES)
        for (uint32_t row = 0; row < matrix->row_count; row++) {
            const uint8_t *factors = matrix->factors + row * width;
            if (row == 0 ||
                memcmp(factors, factors - width, width)) /* else the other plane of the same sum */
                sum_row(matrix, factors, inputs, at, planes);
            memcpy(outputs[matrix->rows[row].output] + at, planes[matrix->rows[row].plane], BLOCK_BYTES);
        }
}

void gf3_update(const struct update_program *update, const uint8_t *old_data, const uint8_t *new_data,
                uint8_t *const *checks, size_t length)
{
    for (uint32_t i = 0; i < update->count; i += 2) {
        REQUIRE(!checks[i] == !checks[i + 1]);
        for (size_t at = 0; checks[i] && at < length; at += BLOCK_BYTES) {
            bits *one = (bits *)(checks[i] + at), *two = (bits *)(checks[i + 1] + at);
            const uint8_t *zeroes = block_or_zeroes(NULL, 0);
            add_block(one, two, update->factors[i], block_or_zeroes(new_data, at), zeroes);
            add_block(one, two, 3 - update->factors[i], block_or_zeroes(old_data, at), zeroes);
        }
    }
}
