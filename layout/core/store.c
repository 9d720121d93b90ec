/* A code in a label. Numbers are varints, and docs/format-layout.md lists the fields. */
#include "layout/core/internal.h"

#include <errno.h>

enum { FLAG_FAMILY_HAS_MORE = 1, FLAG_RANKED = 2, FLAG_GLOBALS = 4, KNOWN_FLAGS = 7 };

static void write_sums(struct writer *writer, const struct sums *sums, enum code_field field)
{
    write_varint(writer, sums->count);
    for (uint32_t i = 0; i < sums->count; i++) {
        write_varint(writer, sum_length(sums_get(sums, i)));
        sum_for_each (term, sums_get(sums, i)) {
            write_varint(writer, term->symbol);
            if (field != FIELD_GF2)
                write_u8(writer, term->factor);
        }
    }
}

bool code_is_extended(const struct code *code)
{
    return code->definition.globals || code->definition.field > FIELD_GF256;
}

void code_write(const struct code *code, struct writer *writer)
{
    const struct definition *definition = &code->definition;
    write_string(writer, definition->stem);
    write_varint(writer, definition->field);
    write_varint(writer, (definition->family_has_more ? FLAG_FAMILY_HAS_MORE : 0) |
                             (definition->ranked ? FLAG_RANKED : 0) |
                             (definition->globals ? FLAG_GLOBALS : 0));
    if (definition->globals)
        write_varint(writer, definition->globals);
    write_varint(writer, definition->first_data);
    write_varint(writer, definition->checks);
    write_varint(writer, definition->data);
    write_varint(writer, definition->tolerates);
    write_varint(writer, definition->tolerates_grown);
    write_sums(writer, &definition->columns, definition->field);
    write_sums(writer, &definition->relations, definition->field);
    write_varint(writer, definition->cell_count);
    for (uint32_t i = 0; i < definition->cell_count; i++) {
        write_varint(writer, definition->cells[i].symbol);
        write_varint(writer, definition->cells[i].plane);
        write_varint(writer, definition->cells[i].node);
    }
    write_varint(writer, definition->cycle_length);
    for (uint32_t i = 0; i < definition->cycle_length; i++)
        write_varint(writer, definition->cycle[i]);
}

static uint16_t read_number(struct reader *reader, uint16_t largest)
{
    const uint64_t number = read_varint(reader);
    reader->failed |= number > largest;
    return reader->failed ? 0 : (uint16_t)number;
}

static void read_sums(struct reader *reader, struct sums *sums, enum code_field field)
{
    for (uint32_t count = read_number(reader, CODE_MAX_CELLS); count && !reader->failed; count--) {
        uint32_t least = 0;
        for (uint32_t terms = read_number(reader, CODE_MAX_CELLS); terms && !reader->failed; terms--) {
            const uint32_t symbol = read_number(reader, CODE_MAX_CELLS - 1);
            sums_add(sums, symbol, field == FIELD_GF2 ? 1 : read_u8(reader));
            reader->failed |= symbol < least || sums->term_count > CODE_MAX_TERMS;
            least = symbol + 1;
        }
        sums_close(sums);
    }
}

struct code *code_read(struct reader *reader, struct error *error)
{
    struct definition definition = {.stem = read_string(reader, CODE_MAX_SPEC)};
    definition.field = read_number(reader, FIELD_LAST);
    const uint32_t flags = read_number(reader, KNOWN_FLAGS);
    definition.family_has_more = flags & FLAG_FAMILY_HAS_MORE;
    definition.ranked = flags & FLAG_RANKED;
    definition.globals = flags & FLAG_GLOBALS ? read_number(reader, CODE_MAX_GLOBALS) : 0;
    definition.first_data = read_number(reader, CODE_MAX_CELLS);
    definition.checks = read_number(reader, CODE_MAX_CELLS);
    definition.data = read_number(reader, CODE_MAX_CELLS);
    definition.tolerates = read_number(reader, CODE_MAX_CELLS);
    definition.tolerates_grown = read_number(reader, CODE_MAX_CELLS);
    read_sums(reader, &definition.columns, definition.field);
    read_sums(reader, &definition.relations, definition.field);
    definition.cell_count = read_number(reader, CODE_MAX_CELLS);
    for (uint32_t i = 0; i < definition.cell_count; i++) {
        definition.cells[i].symbol = read_number(reader, CODE_MAX_CELLS - 1);
        definition.cells[i].plane = (uint8_t)read_number(reader, MAX_PLANES - 1);
        definition.cells[i].node = read_number(reader, CODE_MAX_CELLS - 1);
    }
    definition.cycle_length = read_number(reader, CODE_MAX_CELLS);
    for (uint32_t i = 0; i < definition.cycle_length; i++)
        definition.cycle[i] = read_number(reader, CODE_MAX_CELLS - 1);

    static const char remedy[] = "the label is damaged or from a newer Kirkman: use the other members";
    if (reader->failed) {
        definition_free(&definition);
        fail(error, EINVAL, remedy, "the stored code is cut short, or has a number out of range");
        return NULL;
    }
    struct code *code = code_from_definition(&definition, error);
    if (!code && error)
        error_remedy(error, "%s", remedy);
    return code;
}
