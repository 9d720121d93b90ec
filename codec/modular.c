/* Plans and updates over an odd prime. A plane of a check is one more term, with its place value in its
 * weight. */
#include "codec/kernels.h"
#include "codec/multiply.h"

_Static_assert((int)MAX_PLANES == MODULAR_MAX_PLANES && (int)ODD_FIELD_MAX_CELLS <= MODULAR_MAX_TERMS,
               "a sum must fit the kernels");

static void start_sum(struct modular_sum *sum, enum code_field field)
{
    sum->prime = scalar_count(field);
    sum->term_count = 0;
    memset(sum->targets, 0, sizeof sum->targets);
}

static void add_term(struct modular_sum *sum, const uint8_t *buffer, size_t at, uint32_t weight)
{
    if (buffer && weight)
        sum->terms[sum->term_count++] =
            (struct modular_term){buffer + at, weight < sum->prime ? weight : weight % sum->prime};
}

/* The planes of a check are neighbouring rows with the same factors, and one sum gives them all. Returns the
 * row after them. */
static uint32_t add_targets(struct modular_sum *sum, const struct plan_matrix *matrix, uint32_t row,
                            uint8_t *const *outputs, size_t at)
{
    const uint32_t width = matrix->column_count;
    const uint8_t *factors = matrix->factors + row * width;
    do {
        sum->targets[matrix->rows[row].plane] = outputs[matrix->rows[row].output] + at;
        row++;
    } while (row < matrix->row_count && !sum->targets[matrix->rows[row].plane] &&
             !memcmp(factors, matrix->factors + row * width, width));
    return row;
}

void modular_matrix(const struct plan_program *program, const uint8_t *const *inputs, uint8_t *const *outputs,
                    size_t length)
{
    const struct plan_matrix *matrix = &program->matrix;
    const struct kernel *kernel = best_kernel();
    struct modular_sum sum;
    for (size_t at = 0; at < length; at += BLOCK_BYTES)
        for (uint32_t row = 0; row < matrix->row_count;) {
            const uint8_t *factors = matrix->factors + row * matrix->column_count;
            start_sum(&sum, program->field);
            for (uint32_t i = 0; i < matrix->column_count; i++)
                for (uint32_t plane = 0; plane < matrix->columns[i].planes; plane++)
                    add_term(&sum, inputs[matrix->columns[i].input + plane], at,
                             (uint32_t)factors[i] << plane);
            row = add_targets(&sum, matrix, row, outputs, at);
            modular_run(kernel, &sum);
        }
}

void modular_update(const struct update_program *update, const uint8_t *old_data, const uint8_t *new_data,
                    uint8_t *const *checks, size_t length)
{
    const uint32_t planes = field_planes(update->field);
    const struct kernel *kernel = best_kernel();
    struct modular_sum sum;
    for (uint32_t i = 0; i < update->count; i += planes) {
        for (uint32_t plane = 1; plane < planes; plane++)
            REQUIRE(!checks[i + plane] == !checks[i]);
        for (size_t at = 0; checks[i] && at < length; at += BLOCK_BYTES) {
            start_sum(&sum, update->field);
            for (uint32_t plane = 0; plane < planes; plane++) {
                add_term(&sum, checks[i + plane], at, 1U << plane);
                sum.targets[plane] = checks[i + plane] + at;
            }
            add_term(&sum, new_data, at, update->factors[i]);
            add_term(&sum, old_data, at, sum.prime - update->factors[i]);
            modular_run(kernel, &sum);
        }
    }
}
