/* The arithmetic of a plan or an update, in the form that codec/ runs. Buffers are numbered with the
 * plan's inputs first, then its outputs. */
#pragma once

#include "layout/core/sums.h"
#include "layout/plan.h"

struct matrix_row {
    uint16_t output; /* an index into the plan's outputs */
    uint8_t plane;
};

struct matrix_column {
    uint16_t input; /* the first, if there are several planes */
    uint8_t planes;
};

/* The outputs that need multiplication, from inputs alone. */
struct plan_matrix {
    uint32_t row_count, column_count;
    struct matrix_row *rows;
    struct matrix_column *columns;
    uint8_t *factors; /* by rows */
    uint8_t *tables;  /* over GF(256): the factors as ISA-L expands them */
};

/* The matrix runs first. Then, in order, output xor_outputs[i] is the XOR of the buffers in sum i. */
struct plan_program {
    enum code_field field;
    struct plan_matrix matrix;
    struct sums xors;
    uint16_t *xor_outputs;
};

/* Dependent i changes by factors[i] times the change to the data cell. */
struct update_program {
    enum code_field field;
    uint32_t count;
    const uint8_t *factors;
};

struct update_program code_update_program(const struct code *code, uint32_t data_cell);
