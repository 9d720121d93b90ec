/* Inside a code. The algebra is about symbols; a cell holds one symbol, or one bit plane of one. Symbols
 * are numbered like cells: the first data, then the checks, then data added by growth. */
#pragma once

#include "layout/core/build.h"

enum {
    CODE_MAX_TERMS = 65536,       /* at three bytes each, they fit a label */
    CODE_MAX_DENSE_SYMBOLS = 256, /* for codes that are not XOR, global checks aside */
    CODE_MAX_SPEC = 4352,         /* a path and a little more */
};

/* All that is stored. */
struct definition {
    char *stem; /* the spec, less any ",data=N" that growth changes */
    enum code_field field;
    uint32_t first_data, checks;
    uint32_t globals;      /* the last of the checks; the others then have no factor but 1 */
    uint32_t data;         /* columns in use */
    bool family_has_more;  /* than the columns that are kept */
    struct sums columns;   /* for each data symbol, and the reserve: its factor in each check */
    struct sums relations; /* further sums of symbols that are zero */
    uint32_t cell_count;   /* 0 if cell i holds symbol i and is node i */
    struct code_cell cells[CODE_MAX_CELLS];
    uint32_t cycle_length;
    uint16_t cycle[CODE_MAX_CELLS];
    bool ranked;
    uint32_t tolerates, tolerates_grown;
};

/* Lists of cells, one after another. */
struct cell_lists {
    uint32_t *starts;
    uint16_t *cells;
};

struct code {
    struct definition definition;
    char *spec;
    uint32_t symbols, cell_count, nodes;
    struct code_cell cells[CODE_MAX_CELLS];
    uint16_t data_cells[CODE_MAX_CELLS];

    struct cell_lists holders; /* for each symbol its cells, listed twice so that any can come first */
    struct cell_lists dependents;
    uint8_t *dependent_factors; /* beside dependents.cells */

    /* Sums of symbols that are zero: the relations, then one for each check. */
    struct sums equations;
    struct sums equations_of;      /* for each symbol, the shortest first */
    uint32_t group_equations;      /* those below this are repair groups */
    struct cell_lists group_cells; /* for each of them its cells, listed twice likewise */

    uint32_t check_words;     /* over GF(2), each column as this many words... */
    uint64_t *column_bits;    /* ...with a bit for each check */
    uint64_t *global_factors; /* with global checks, the bits leave them out, and this has a byte for each */
};

int definition_check(const struct definition *definition, struct error *error);
void definition_free(struct definition *definition);

/* Checks the definition and takes over its memory, also on failure. */
struct code *code_from_definition(struct definition *definition, struct error *error);

static inline bool symbol_is_check(const struct definition *definition, uint32_t symbol)
{
    return symbol >= definition->first_data && symbol < definition->first_data + definition->checks;
}

static inline uint32_t symbol_of_column(const struct definition *definition, uint32_t column)
{
    return column < definition->first_data ? column : column + definition->checks;
}

static inline uint32_t column_of_symbol(const struct definition *definition, uint32_t symbol)
{
    return symbol < definition->first_data ? symbol : symbol - definition->checks;
}

/* How many cells must be read to know the symbol. */
static inline uint32_t symbol_width(const struct definition *definition, uint32_t symbol)
{
    return symbol_is_check(definition, symbol) ? field_planes(definition->field) : 1;
}

static inline struct cell_list symbol_cells(const struct code *code, uint32_t symbol)
{
    const uint32_t *start = code->holders.starts + symbol;
    return (struct cell_list){(start[1] - start[0]) / 2, code->holders.cells + start[0]};
}
