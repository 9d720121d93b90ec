/* A layout as bytes, described in docs/format-layout.md. What is read is not trusted. */
#include "layout/placement/internal.h"
#include <stdlib.h>

#include <errno.h>

static void write_list(struct writer *writer, const uint16_t *list, size_t count)
{
    for (size_t i = 0; i < count; i++)
        write_u16(writer, list[i]);
}

static void read_list(struct reader *reader, uint16_t *list, size_t count)
{
    for (size_t i = 0; i < count; i++)
        list[i] = read_u16(reader);
}

void layout_write(const struct layout *layout, struct writer *writer)
{
    const struct pattern *const pattern = &layout->pattern;

    code_write(layout->code, writer);
    write_u8(writer, (uint8_t)layout->kind);
    write_u8(writer, (uint8_t)pattern->spares);
    write_u16(writer, (uint16_t)pattern->members);
    write_u16(writer, (uint16_t)pattern->rows);
    write_u16(writer, (uint16_t)pattern->base_count);
    write_u16(writer, (uint16_t)pattern->step_count);
    write_list(writer, pattern->turn, pattern->members);
    write_list(writer, pattern->bases, (size_t)pattern->base_count * pattern_base_length(pattern));
    for (uint32_t i = 0; i < pattern->step_count; i++) {
        write_u16(writer, pattern->steps[i].base);
        write_u16(writer, pattern->steps[i].turns);
    }
}

static bool sizes_are_valid(const struct pattern *pattern, uint32_t kind)
{
    const uint64_t length = pattern_base_length(pattern);

    if (kind > PLACEMENT_DECLUSTERED || pattern->members > LAYOUT_MAX_MEMBERS ||
        pattern->spares > LAYOUT_MAX_SPARES || pattern->nodes + pattern->spares > pattern->members)
        return false;
    if (pattern->rows == 0 || pattern->base_count == 0 || pattern->step_count == 0)
        return false;
    if (kind != PLACEMENT_DECLUSTERED && pattern->members != pattern->nodes)
        return false;
    if (kind == PLACEMENT_FIXED && (pattern->rows > 1 || pattern->base_count > 1 || pattern->step_count > 1))
        return false;
    return pattern->base_count <= PATTERN_MAX_BASES && pattern->step_count <= PATTERN_MAX_STEPS &&
           length * pattern->base_count <= PATTERN_MAX_ENTRIES &&
           length * pattern->step_count <= PATTERN_MAX_PERIOD;
}

/* Adds the list to the set; false if an entry is no member, or is there already. */
static bool add_distinct(struct bitset *set, const uint16_t *list, uint32_t count, uint32_t members)
{
    for (uint32_t i = 0; i < count; i++) {
        if (list[i] >= members || bitset_has(set, list[i]))
            return false;
        bitset_add(set, list[i]);
    }
    return true;
}

static bool base_is_valid(const struct pattern *pattern, uint32_t base)
{
    struct bitset spares = {0};
    if (!add_distinct(&spares, pattern_spares(pattern, base), pattern->spares, pattern->members))
        return false;
    for (uint32_t row = 0; row < pattern->rows; row++) {
        struct bitset taken = spares;
        if (!add_distinct(&taken, pattern_row(pattern, base, row), pattern->nodes, pattern->members))
            return false;
    }
    return true;
}

static bool tables_are_valid(const struct pattern *pattern, uint32_t kind)
{
    struct bitset turned = {0};
    if (!add_distinct(&turned, pattern->turn, pattern->members, pattern->members))
        return false;
    for (uint32_t base = 0; base < pattern->base_count; base++)
        if (!base_is_valid(pattern, base))
            return false;
    for (uint32_t i = 0; i < pattern->step_count; i++)
        if (pattern->steps[i].base >= pattern->base_count)
            return false;
    return kind != PLACEMENT_FIXED || pattern->steps[0].turns == 0;
}

static bool read_pattern(struct reader *reader, uint32_t kind, struct pattern *pattern)
{
    pattern->spares = read_u8(reader);
    pattern->members = read_u16(reader);
    pattern->rows = read_u16(reader);
    pattern->base_count = read_u16(reader);
    pattern->step_count = read_u16(reader);
    if (reader->failed || !sizes_are_valid(pattern, kind))
        return false;

    pattern_make_bases(pattern, pattern->base_count, pattern->rows);
    pattern->steps = xcalloc(pattern->step_count, sizeof *pattern->steps);
    read_list(reader, pattern->turn, pattern->members);
    read_list(reader, pattern->bases, (size_t)pattern->base_count * pattern_base_length(pattern));
    for (uint32_t i = 0; i < pattern->step_count; i++) {
        pattern->steps[i].base = read_u16(reader);
        pattern->steps[i].turns = read_u16(reader);
    }
    return !reader->failed && tables_are_valid(pattern, kind);
}

struct layout *layout_read(struct reader *reader, struct error *error)
{
    struct code *const code = code_read(reader, error);
    if (!code)
        return NULL;

    const uint32_t kind = read_u8(reader);
    struct pattern pattern = {.nodes = code_nodes(code)};
    if (read_pattern(reader, kind, &pattern))
        return layout_assemble(code, (enum placement_kind)kind, &pattern);

    pattern_free(&pattern);
    code_free(code);
    fail(error, EBADMSG, "use the label of another member, or the version of Kirkman that wrote this one",
         "the stored placement is damaged or of an unknown kind");
    return NULL;
}

struct layout *layout_copy(const struct layout *layout)
{
    struct writer bytes = {0};
    layout_write(layout, &bytes);
    struct error error;
    struct layout *const copy =
        layout_read(&(struct reader){.data = bytes.data, .left = bytes.length}, &error);
    REQUIRE(copy != NULL);
    free(bytes.data);
    return copy;
}
