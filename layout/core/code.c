/* The tables that follow from a definition, and the questions that they answer. */
#include "layout/core/internal.h"

#include <stdlib.h>

static void derive_cells(struct code *code)
{
    const struct definition *definition = &code->definition;
    code->symbols = definition->data + definition->checks;
    code->cell_count = definition->cell_count ? definition->cell_count : code->symbols;
    for (uint32_t i = 0; i < code->cell_count; i++) {
        const struct code_cell plain = {.symbol = (uint16_t)i, .node = (uint16_t)i};
        code->cells[i] = definition->cell_count ? definition->cells[i] : plain;
        code->nodes = (uint32_t)max_u64(code->nodes, code->cells[i].node + 1U);
    }
    for (uint32_t column = 0; column < definition->data; column++)
        code->data_cells[column] = (uint16_t)symbol_of_column(definition, column);
}

static struct cell_lists lists_new(uint32_t lists, size_t cells)
{
    return (struct cell_lists){xcalloc(lists + 1, sizeof(uint32_t)), xcalloc(cells + 1, sizeof(uint16_t))};
}

static void lists_free(struct cell_lists *lists)
{
    free(lists->starts);
    free(lists->cells);
}

static void derive_holders(struct code *code)
{
    uint16_t count[CODE_MAX_CELLS] = {0}, placed[CODE_MAX_CELLS] = {0};
    struct cell_lists *holders = &code->holders;
    *holders = lists_new(code->symbols, 2 * code->cell_count);
    for (uint32_t cell = 0; cell < code->cell_count; cell++)
        count[code->cells[cell].symbol]++;
    for (uint32_t symbol = 0; symbol < code->symbols; symbol++)
        holders->starts[symbol + 1] = holders->starts[symbol] + 2 * count[symbol];
    for (uint32_t cell = 0; cell < code->cell_count; cell++) {
        const uint32_t symbol = code->cells[cell].symbol;
        uint16_t *at = holders->cells + holders->starts[symbol] + placed[symbol]++;
        at[0] = at[count[symbol]] = (uint16_t)cell;
    }
}

static void add_holders(const struct code *code, uint32_t symbol, struct bitset *cells)
{
    const struct cell_list holders = symbol_cells(code, symbol);
    for (uint32_t i = 0; i < holders.count; i++)
        bitset_add(cells, holders.cells[i]);
}

static void derive_dependents(struct code *code)
{
    const struct definition *definition = &code->definition;
    size_t total = code->cell_count;
    for (uint32_t column = 0; column < definition->data; column++)
        sum_for_each (term, sums_get(&definition->columns, column))
            total += symbol_cells(code, definition->first_data + term->symbol).count;
    code->dependents = lists_new(definition->data, total);
    code->dependent_factors = xcalloc(total, 1);

    uint32_t used = 0;
    for (uint32_t column = 0; column < definition->data; column++) {
        const uint32_t own = code->data_cells[column];
        uint8_t factors[CODE_MAX_CELLS];
        struct bitset cells = {0};
        factors[own] = 1;
        add_holders(code, own, &cells);
        bitset_remove(&cells, own);
        sum_for_each (term, sums_get(&definition->columns, column)) {
            factors[definition->first_data + term->symbol] = term->factor;
            add_holders(code, definition->first_data + term->symbol, &cells);
        }
        bitset_for_each (cell, &cells) {
            code->dependents.cells[used] = (uint16_t)cell;
            code->dependent_factors[used++] = factors[code->cells[cell].symbol];
        }
        code->dependents.starts[column + 1] = used;
    }
}

/* Repair groups come first, so that they are a prefix; then the shorter equation. */
static int compare_equations(const void *left, const void *right, void *context)
{
    const struct code *code = context;
    const uint32_t a = ((const struct term *)left)->symbol, b = ((const struct term *)right)->symbol;
    const int by_kind = (a >= code->group_equations) - (b >= code->group_equations);
    const int by_length =
        (int)sum_length(sums_get(&code->equations, a)) - (int)sum_length(sums_get(&code->equations, b));
    return by_kind ? by_kind : by_length ? by_length : (int)a - (int)b;
}

static void derive_equations(struct code *code)
{
    const struct definition *definition = &code->definition;
    struct sums checks = sums_transpose(&definition->columns, definition->data, definition->checks);
    sums_append(&code->equations, &definition->relations);
    for (uint32_t check = 0; check < definition->checks; check++) {
        sum_for_each (term, sums_get(&checks, check))
            sums_add(&code->equations, code->data_cells[term->symbol], term->factor);
        sums_add(&code->equations, definition->first_data + check, scalar_negate(definition->field, 1));
        sums_close(&code->equations);
    }
    sums_free(&checks);

    code->group_equations =
        definition->relations.count ? definition->relations.count : definition->checks - definition->globals;
    code->equations_of = sums_transpose(&code->equations, code->equations.count, code->symbols);
    for (uint32_t symbol = 0, start = 0; symbol < code->symbols; start = code->equations_of.ends[symbol++])
        qsort_r(code->equations_of.terms + start, code->equations_of.ends[symbol] - start,
                sizeof(struct term), compare_equations, code);
}

static void derive_groups(struct code *code)
{
    code->group_cells = lists_new(code->group_equations,
                                  2 * field_planes(code->definition.field) * code->equations.term_count);
    uint32_t used = 0;
    for (uint32_t equation = 0; equation < code->group_equations; equation++) {
        for (int pass = 0; pass < 2; pass++)
            sum_for_each (term, sums_get(&code->equations, equation))
                for (uint32_t plane = 0; plane < symbol_width(&code->definition, term->symbol); plane++)
                    code->group_cells.cells[used++] = symbol_cells(code, term->symbol).cells[plane];
        code->group_cells.starts[equation + 1] = used;
    }
}

static void derive_column_bits(struct code *code)
{
    const struct definition *definition = &code->definition;
    code->check_words = definition->checks / 64 + 1;
    code->column_bits = xcalloc(definition->data, code->check_words * sizeof(uint64_t));
    code->global_factors = xcalloc(definition->data, sizeof(uint64_t));
    const uint32_t locals = definition->checks - definition->globals;
    for (uint32_t column = 0; column < definition->data; column++)
        sum_for_each (term, sums_get(&definition->columns, column)) {
            if (term->symbol < locals)
                code->column_bits[column * code->check_words + term->symbol / 64] |= 1ULL
                                                                                     << term->symbol % 64;
            else
                code->global_factors[column] |= packed_put(term->factor, term->symbol - locals);
        }
}

struct code *code_from_definition(struct definition *definition, struct error *error)
{
    if (definition_check(definition, error)) {
        definition_free(definition);
        return NULL;
    }
    struct code *code = xcalloc(1, sizeof *code);
    code->definition = *definition;
    code->spec = code_room(code) || definition->family_has_more
                     ? xasprintf("%s,data=%u", definition->stem, definition->data)
                     : xstrdup(definition->stem);
    derive_cells(code);
    derive_holders(code);
    derive_dependents(code);
    derive_equations(code);
    derive_groups(code);
    if (definition->field == FIELD_GF2 || definition->globals)
        derive_column_bits(code);
    return code;
}

void code_free(struct code *code)
{
    if (!code)
        return;
    definition_free(&code->definition);
    free(code->spec);
    lists_free(&code->holders);
    lists_free(&code->dependents);
    free(code->dependent_factors);
    sums_free(&code->equations);
    sums_free(&code->equations_of);
    lists_free(&code->group_cells);
    free(code->column_bits);
    free(code->global_factors);
    free(code);
}

const char *code_spec(const struct code *code)
{
    return code->spec;
}

uint32_t code_cells(const struct code *code)
{
    return code->cell_count;
}

struct cell_list code_data(const struct code *code)
{
    return (struct cell_list){code->definition.data, code->data_cells};
}

bool code_is_data(const struct code *code, uint32_t cell)
{
    return cell < code->symbols && !symbol_is_check(&code->definition, cell);
}

struct cell_list code_dependents(const struct code *code, uint32_t data_cell)
{
    REQUIRE(code_is_data(code, data_cell));
    const uint32_t *start = code->dependents.starts + column_of_symbol(&code->definition, data_cell);
    return (struct cell_list){start[1] - start[0], code->dependents.cells + start[0]};
}

static const uint16_t *find_cell(const uint16_t *cells, uint32_t cell)
{
    while (*cells != cell)
        cells++;
    return cells;
}

struct cell_list code_copies(const struct code *code, uint32_t cell)
{
    REQUIRE(cell < code->cell_count);
    const struct cell_list holders = symbol_cells(code, code->cells[cell].symbol);
    return (struct cell_list){field_is_odd(code->definition.field) ? 1 : holders.count,
                              find_cell(holders.cells, cell)};
}

uint32_t code_group_count(const struct code *code, uint32_t cell)
{
    uint32_t count = code_copies(code, cell).count - 1;
    if (count)
        return count;
    sum_for_each (equation, sums_get(&code->equations_of, code->cells[cell].symbol))
        count += equation->symbol < code->group_equations;
    return count;
}

struct cell_list code_group(const struct code *code, uint32_t cell, uint32_t group)
{
    REQUIRE(group < code_group_count(code, cell));
    const struct cell_list copies = code_copies(code, cell);
    if (copies.count > 1)
        return (struct cell_list){1, copies.cells + 1 + group};

    const uint32_t symbol = code->cells[cell].symbol, width = symbol_width(&code->definition, symbol);
    const uint32_t *start =
        code->group_cells.starts + sums_get(&code->equations_of, symbol).begin[group].symbol;
    const uint16_t *own = find_cell(code->group_cells.cells + start[0], symbol_cells(code, symbol).cells[0]);
    return (struct cell_list){(start[1] - start[0]) / 2 - width, own + width};
}

uint32_t code_repair_reads(const struct code *code, uint32_t cell)
{
    const uint32_t groups = code_group_count(code, cell);
    uint32_t least = groups ? UINT32_MAX : code->definition.data;
    for (uint32_t group = 0; group < groups; group++)
        least = (uint32_t)min_u64(least, code_group(code, cell, group).count);
    return least;
}

uint32_t code_globals(const struct code *code)
{
    return code->definition.globals;
}

uint32_t code_nodes(const struct code *code)
{
    return code->nodes;
}

uint32_t code_node_of(const struct code *code, uint32_t cell)
{
    return code->cells[cell].node;
}

uint32_t code_tolerates(const struct code *code)
{
    return code->definition.tolerates;
}

struct cell_list code_cycle(const struct code *code)
{
    return (struct cell_list){code->definition.cycle_length, code->definition.cycle};
}

bool code_ranked(const struct code *code)
{
    return code->definition.ranked;
}
