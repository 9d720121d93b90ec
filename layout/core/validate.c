/* A definition may come from a damaged or hostile label. Whatever passes here is safe to use, and its
 * relations are true. Only the tolerance is taken on trust: nothing is decoded by it. */
#include "layout/core/internal.h"

#include <errno.h>

/* Each test returns what is wrong, or NULL. */

static const char *check_sizes(const struct definition *code)
{
    if (code->field > FIELD_LAST)
        return "its field is unknown";
    if (!code->stem[0] || strlen(code->stem) > CODE_MAX_SPEC)
        return "its spec is empty or too long";
    if (code->first_data == 0 || code->first_data > code->data || code->data > code->columns.count)
        return "its count of data cells is out of range";
    if (code->checks > CODE_MAX_CELLS || code->columns.count > CODE_MAX_CELLS - code->checks)
        return "it has more than 1,024 cells";
    if (code->field != FIELD_GF2 && !code->globals &&
        code->columns.count + code->checks > CODE_MAX_DENSE_SYMBOLS)
        return "it has more than 256 symbols and is not an XOR code";
    if (code->relations.count > CODE_MAX_CELLS ||
        code->columns.term_count + code->relations.term_count > CODE_MAX_TERMS)
        return "its equations have more than 65,536 terms";
    const bool plain =
        code->field == FIELD_GF2 && !code->cell_count && !code->relations.count && !code->cycle_length;
    if (!plain && code->first_data != code->columns.count)
        return "only a plain XOR code can grow";
    return NULL;
}

static const char *check_terms(const struct sums *sums, enum code_field field, uint32_t symbols)
{
    for (uint32_t i = 0; i < sums->count; i++) {
        uint32_t least = 0;
        sum_for_each (term, sums_get(sums, i)) {
            if (term->symbol < least || term->symbol >= symbols)
                return "an equation names a cell twice, or one that does not exist";
            if (term->factor == 0 || term->factor >= scalar_count(field))
                return "a factor is not in the field";
            least = term->symbol + 1U;
        }
    }
    return NULL;
}

static const char *check_globals(const struct definition *code)
{
    if (code->globals == 0)
        return NULL;
    if (code->field != FIELD_GF256 || code->globals > min_u64(code->checks, CODE_MAX_GLOBALS) ||
        code->cell_count)
        return "it cannot have these global checks";
    for (uint32_t i = 0; i < code->columns.term_count; i++) {
        const struct term term = code->columns.terms[i];
        if (term.symbol < code->checks - code->globals && term.factor != 1)
            return "a check that is not global is not XOR";
    }
    return NULL;
}

static const char *check_planes(const struct definition *code)
{
    const uint32_t planes = field_planes(code->field);
    if (code->cell_count != code->data + planes * code->checks)
        return "a code over an odd prime needs one cell for each data symbol and each plane of a check";
    if (code->cell_count > ODD_FIELD_MAX_CELLS)
        return "it is over an odd prime and has more than 512 cells";
    for (uint32_t check = 0; check < code->checks; check++) {
        const struct code_cell *cells = &code->cells[code->data + planes * check];
        for (uint32_t plane = 0; plane < planes; plane++)
            if (cells[plane].symbol != code->data + check || cells[plane].plane != plane ||
                cells[plane].node != cells[0].node)
                return "the planes of a check are not together";
    }
    return NULL;
}

static const char *check_cells(const struct definition *code, uint32_t *node_count)
{
    const uint32_t symbols = code->data + code->checks;
    *node_count = symbols;
    if (code->cell_count == 0 && !field_is_odd(code->field))
        return NULL;

    struct bitset held = {0}, nodes = {0};
    for (uint32_t i = 0; i < code->cell_count; i++) {
        const struct code_cell cell = code->cells[i];
        if (cell.symbol >= symbols || cell.node >= code->cell_count ||
            cell.plane >= symbol_width(code, cell.symbol) || (i < code->data && cell.symbol != i))
            return "a cell is out of range";
        bitset_add(&held, cell.symbol);
        bitset_add(&nodes, cell.node);
    }
    *node_count = bitset_count(&nodes);
    if (bitset_count(&held) != symbols || bitset_next(&nodes, *node_count) != BITSET_SIZE)
        return "a symbol or a node has no cell";
    return field_is_odd(code->field) ? check_planes(code) : NULL;
}

static const char *check_nodes(const struct definition *code, uint32_t nodes)
{
    if (code->tolerates >= nodes || code->tolerates_grown > code->tolerates)
        return "its tolerance is impossible";
    struct bitset seen = {0};
    for (uint32_t i = 0; i < code->cycle_length; i++)
        if (code->cycle[i] < nodes)
            bitset_add(&seen, code->cycle[i]);
    if (code->cycle_length && (code->cycle_length != nodes || bitset_count(&seen) != nodes))
        return "its cycle does not list each node once";
    return NULL;
}

/* A relation is true if each data symbol cancels out of it, once the checks are written out. */
static bool relation_holds(const struct definition *code, const struct sums *checks, struct sum relation)
{
    uint8_t total[CODE_MAX_CELLS] = {0};
    sum_for_each (term, relation) {
        if (term->symbol < code->data) {
            total[term->symbol] = term->factor; /* data comes first */
            continue;
        }
        sum_for_each (data, sums_get(checks, term->symbol - code->data))
            total[data->symbol] = scalar_add(code->field, total[data->symbol],
                                             scalar_multiply(code->field, term->factor, data->factor));
    }
    for (uint32_t i = 0; i < code->data; i++)
        if (total[i])
            return false;
    return true;
}

static const char *check_relations(const struct definition *code)
{
    if (code->relations.count == 0)
        return NULL;
    struct sums checks = sums_transpose(&code->columns, code->data, code->checks);
    bool hold = true;
    for (uint32_t i = 0; hold && i < code->relations.count; i++)
        hold = relation_holds(code, &checks, sums_get(&code->relations, i));
    sums_free(&checks);
    return hold ? NULL : "a repair group does not sum to zero";
}

int definition_check(const struct definition *definition, struct error *error)
{
    uint32_t nodes = 0;
    const char *fault = check_sizes(definition);
    if (!fault)
        fault = check_terms(&definition->columns, definition->field, definition->checks);
    if (!fault)
        fault = check_terms(&definition->relations, definition->field, definition->data + definition->checks);
    if (!fault)
        fault = check_globals(definition);
    if (!fault)
        fault = check_cells(definition, &nodes);
    if (!fault)
        fault = check_nodes(definition, nodes);
    if (!fault)
        fault = check_relations(definition);
    return fault ? fail(error, EINVAL, "choose another code", "the code is not usable: %s", fault) : 0;
}
