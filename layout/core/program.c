/* Turns formulas about symbols into steps on buffers. */
#include "layout/core/solve.h"

#include <isa-l/erasure_code.h>
#include <stdlib.h>

enum { ISAL_TABLE_BYTES = 32 };

struct compiler {
    const struct code *code;
    const struct problem *problem;
    const struct solution *solution;
    struct owned_plan *owned;
    bool multiplies;
    uint16_t buffer_of_cell[CODE_MAX_CELLS];
    uint16_t buffer_of_symbol[CODE_MAX_CELLS]; /* once it is read or computed */
    uint16_t column_of_symbol[CODE_MAX_CELLS]; /* in the matrix */
};

static struct cell_list number_buffers(struct compiler *compiler, const struct bitset *cells, uint32_t first)
{
    uint32_t next = first;
    bitset_for_each (cell, cells) {
        compiler->owned->cells[next] = (uint16_t)cell;
        compiler->buffer_of_cell[cell] = (uint16_t)next++;
    }
    return (struct cell_list){next - first, compiler->owned->cells + first};
}

static void list_cells(struct compiler *compiler)
{
    const struct code *code = compiler->code;
    const struct solution *solution = compiler->solution;
    struct bitset inputs = {0}, solved = {0}, outputs = {0};
    bitset_for_each (symbol, &solution->used)
        for (uint32_t plane = 0; plane < symbol_width(&code->definition, symbol); plane++)
            bitset_add(&inputs, solution->source[symbol] + plane);
    for (uint32_t i = 0; i < solution->formulas.count; i++)
        bitset_add(&solved, solution->results[i]);
    bitset_for_each (cell, &compiler->problem->wanted)
        if (bitset_has(&solved, code->cells[cell].symbol))
            bitset_add(&outputs, cell);

    const size_t bytes =
        sizeof *compiler->owned + (bitset_count(&inputs) + bitset_count(&outputs)) * sizeof(uint16_t);
    struct owned_plan *owned = compiler->owned = xcalloc(1, bytes);
    owned->bytes = bytes;
    owned->plan.inputs = number_buffers(compiler, &inputs, 0);
    owned->plan.outputs = number_buffers(compiler, &outputs, owned->plan.inputs.count);
    bitset_for_each (symbol, &solution->used)
        compiler->buffer_of_symbol[symbol] = compiler->buffer_of_cell[solution->source[symbol]];
}

static bool is_xor(enum code_field field, struct sum formula)
{
    sum_for_each (term, formula)
        if (term->factor != 1)
            return false;
    return !field_is_odd(field) || sum_length(formula) == 0;
}

/* Once there is a matrix, one more row is cheaper than another pass over the same inputs. That is not so
 * beside global checks, where an XOR has few of the matrix's inputs. */
static bool goes_in_matrix(const struct compiler *compiler, struct sum formula)
{
    return !is_xor(compiler->code->definition.field, formula) ||
           (compiler->multiplies && !code_globals(compiler->code) && sum_length(formula) > 1);
}

static void start_matrix(struct compiler *compiler)
{
    const struct solution *solution = compiler->solution;
    const struct definition *definition = &compiler->code->definition;
    struct plan_matrix *matrix = &compiler->owned->program.matrix;
    struct bitset symbols = {0};
    uint32_t most_rows = 0;
    for (uint32_t i = 0; i < solution->formulas.count; i++)
        compiler->multiplies |= !is_xor(definition->field, sums_get(&solution->formulas, i));
    for (uint32_t i = 0; i < solution->formulas.count; i++) {
        if (!goes_in_matrix(compiler, sums_get(&solution->formulas, i)))
            continue;
        most_rows += symbol_width(definition, solution->results[i]);
        sum_for_each (term, sums_get(&solution->formulas, i))
            bitset_add(&symbols, term->symbol);
    }
    if (most_rows == 0)
        return;
    matrix->rows = xcalloc(most_rows, sizeof *matrix->rows);
    matrix->columns = xcalloc(bitset_count(&symbols), sizeof *matrix->columns);
    bitset_for_each (symbol, &symbols) {
        compiler->column_of_symbol[symbol] = (uint16_t)matrix->column_count;
        matrix->columns[matrix->column_count++] = (struct matrix_column){
            compiler->buffer_of_symbol[symbol], (uint8_t)symbol_width(definition, symbol)};
    }
    matrix->factors = xcalloc(most_rows, matrix->column_count);
}

static uint16_t output_of_cell(const struct compiler *compiler, uint32_t cell)
{
    return (uint16_t)(compiler->buffer_of_cell[cell] - compiler->owned->plan.inputs.count);
}

static void add_matrix_row(struct compiler *compiler, uint32_t cell, struct sum formula)
{
    struct plan_matrix *matrix = &compiler->owned->program.matrix;
    uint8_t *factors = matrix->factors + matrix->row_count * matrix->column_count;
    sum_for_each (term, formula)
        factors[compiler->column_of_symbol[term->symbol]] = term->factor;
    matrix->rows[matrix->row_count++] =
        (struct matrix_row){output_of_cell(compiler, cell), compiler->code->cells[cell].plane};
}

static void add_xor(struct compiler *compiler, uint32_t cell, struct sum formula)
{
    struct plan_program *program = &compiler->owned->program;
    program->xor_outputs[program->xors.count] = output_of_cell(compiler, cell);
    sum_for_each (term, formula)
        sums_add(&program->xors, compiler->buffer_of_symbol[term->symbol], 1);
    sums_close(&program->xors);
}

/* The first wanted cell of a symbol is computed, and the others are copied from it. */
static void add_steps(struct compiler *compiler, uint32_t symbol, struct sum formula)
{
    const enum code_field field = compiler->code->definition.field;
    const struct cell_list holders = symbol_cells(compiler->code, symbol);
    const struct term itself = {(uint16_t)symbol, 1};
    for (uint32_t i = 0; i < holders.count; i++) {
        const uint32_t cell = holders.cells[i];
        if (!bitset_has(&compiler->problem->wanted, cell))
            continue;
        if (goes_in_matrix(compiler, formula))
            add_matrix_row(compiler, cell, formula);
        else
            add_xor(compiler, cell, formula);
        if (!field_is_odd(field) && compiler->solution->source[symbol] == NO_CELL) {
            compiler->buffer_of_symbol[symbol] = compiler->buffer_of_cell[cell];
            formula = (struct sum){&itself, &itself + 1};
        }
    }
}

struct owned_plan *plan_compile(const struct code *code, const struct problem *problem,
                                const struct solution *solution)
{
    struct compiler compiler = {.code = code, .problem = problem, .solution = solution};
    list_cells(&compiler);
    struct owned_plan *owned = compiler.owned;
    struct plan_program *program = &owned->program;
    owned->plan.program = program;
    owned->references = 1;
    program->field = code->definition.field;
    program->xor_outputs = xcalloc(owned->plan.outputs.count + 1, sizeof *program->xor_outputs);
    start_matrix(&compiler);
    for (uint32_t i = 0; i < solution->formulas.count; i++)
        add_steps(&compiler, solution->results[i], sums_get(&solution->formulas, i));

    struct plan_matrix *matrix = &program->matrix;
    const size_t factors = matrix->row_count * matrix->column_count;
    if (factors && program->field == FIELD_GF256) {
        matrix->tables = xcalloc(factors, ISAL_TABLE_BYTES);
        ec_init_tables((int)matrix->column_count, (int)matrix->row_count, matrix->factors, matrix->tables);
    }
    /* An estimate from above: growing arrays may be half empty. */
    owned->bytes += factors * (ISAL_TABLE_BYTES + 1) +
                    2 * sizeof(struct term) * (program->xors.term_count + 32) +
                    16 * (owned->plan.inputs.count + owned->plan.outputs.count);
    return owned;
}

void plan_release(const struct plan *plan)
{
    struct owned_plan *owned = CONTAINER_OF(plan, struct owned_plan, plan);
    if (--owned->references)
        return;
    struct plan_program *program = &owned->program;
    free(program->matrix.rows);
    free(program->matrix.columns);
    free(program->matrix.factors);
    free(program->matrix.tables);
    sums_free(&program->xors);
    free(program->xor_outputs);
    free(owned);
}

struct update_program code_update_program(const struct code *code, uint32_t data_cell)
{
    const struct cell_list dependents = code_dependents(code, data_cell);
    return (struct update_program){code->definition.field, dependents.count,
                                   code->dependent_factors + (dependents.cells - code->dependents.cells)};
}
