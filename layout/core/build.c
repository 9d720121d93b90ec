#include "layout/core/internal.h"

#include <errno.h>
#include <stdlib.h>

void definition_free(struct definition *definition)
{
    free(definition->stem);
    sums_free(&definition->columns);
    sums_free(&definition->relations);
}

static bool fits(uint64_t cells, struct error *error)
{
    if (cells > CODE_MAX_CELLS)
        fail(error, E2BIG, "choose a smaller code", "the code has %llu cells, and the limit is %d",
             (unsigned long long)cells, CODE_MAX_CELLS);
    return cells <= CODE_MAX_CELLS;
}

struct code *code_from_blocks(const struct code_blocks *blocks, struct error *error)
{
    if (!fits((uint64_t)blocks->data + blocks->checks, error))
        return NULL;
    const uint32_t kept = (uint32_t)min_u64(blocks->blocks, CODE_MAX_CELLS - blocks->checks);
    struct definition definition = {
        .stem = xstrdup(blocks->spec),
        .field = FIELD_GF2,
        .first_data = blocks->data,
        .checks = blocks->checks,
        .data = blocks->data,
        .family_has_more = kept < blocks->blocks,
        .tolerates = blocks->tolerates,
        .tolerates_grown = (uint32_t)min_u64(blocks->tolerates_grown, blocks->tolerates),
    };
    for (uint32_t block = 0; block < kept; block++) {
        for (uint32_t i = blocks->starts[block]; i < blocks->starts[block + 1]; i++)
            sums_add(&definition.columns, blocks->points[i], 1);
        sums_close(&definition.columns);
    }
    return code_from_definition(&definition, error);
}

struct code *code_from_equations(const struct code_equations *equations, struct error *error)
{
    const uint32_t symbols = equations->data + equations->checks.count;
    if (!fits(symbols, error) || (equations->cells && !fits(equations->cell_count, error)))
        return NULL;
    for (uint32_t i = 0; i < equations->checks.term_count; i++)
        REQUIRE(equations->checks.terms[i].symbol < equations->data);

    struct definition definition = {
        .stem = xstrdup(equations->spec),
        .field = equations->field,
        .first_data = equations->data,
        .checks = equations->checks.count,
        .data = equations->data,
        .columns = sums_transpose(&equations->checks, equations->checks.count, equations->data),
        .cell_count = equations->cells ? equations->cell_count : 0,
        .ranked = equations->ranked,
        .tolerates = equations->tolerates,
    };
    sums_append(&definition.relations, &equations->relations);
    uint32_t nodes = equations->cells ? 0 : symbols;
    for (uint32_t i = 0; i < definition.cell_count; i++) {
        definition.cells[i] = equations->cells[i];
        nodes = (uint32_t)clamp_u64(equations->cells[i].node + 1U, nodes, CODE_MAX_CELLS);
    }
    if (equations->cycle) {
        definition.cycle_length = nodes;
        memcpy(definition.cycle, equations->cycle, nodes * sizeof *definition.cycle);
    }
    return code_from_definition(&definition, error);
}

struct code *code_with_globals(const struct code *base, const struct code_global_checks *globals,
                               struct error *error)
{
    const struct definition *local = &base->definition;
    REQUIRE(local->field == FIELD_GF2 && !local->cell_count && local->data == local->first_data);
    struct definition definition = {
        .stem = xstrdup(globals->spec),
        .field = FIELD_GF256,
        .first_data = local->data,
        .checks = local->checks + globals->count,
        .globals = globals->count,
        .data = local->data,
        .tolerates = globals->tolerates,
    };
    for (uint32_t column = 0; column < local->data; column++) {
        sum_for_each (term, sums_get(&local->columns, column))
            sums_add(&definition.columns, term->symbol, 1);
        for (uint32_t i = 0; i < globals->count; i++)
            sums_add(&definition.columns, local->checks + i, packed_get(globals->factors[column], i));
        sums_close(&definition.columns);
    }
    sums_append(&definition.relations, &local->relations);
    return code_from_definition(&definition, error);
}

uint32_t code_room(const struct code *code)
{
    return code->definition.columns.count - code->definition.data;
}

struct code *code_grow(const struct code *code, uint32_t count, struct error *error)
{
    const uint32_t room = code_room(code);
    if (count == 0 || count > room) {
        fail(error, ENOSPC,
             room                       ? "add at least one disk, and no more than there is room for"
             : code->definition.globals ? "a code with global checks cannot grow: create a larger array"
                                        : "to grow later, create an array with a larger code and \",data=N\"",
             "the code %s has room for %u more data disks, not %u", code->spec, room, count);
        return NULL;
    }
    struct definition grown = code->definition;
    grown.stem = xstrdup(code->definition.stem);
    grown.columns = (struct sums){0};
    sums_append(&grown.columns, &code->definition.columns);
    grown.data += count;
    grown.tolerates = grown.tolerates_grown;
    return code_from_definition(&grown, error);
}
