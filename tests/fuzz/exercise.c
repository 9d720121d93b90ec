#include "tests/fuzz/exercise.h"

#include <stdlib.h>

static void require_cells(const struct code *code, struct cell_list list)
{
    for (uint32_t i = 0; i < list.count; i++)
        REQUIRE(list.cells[i] < code_cells(code));
}

static void require_same_bytes(struct writer *first, struct writer *second)
{
    REQUIRE(first->length == second->length && memcmp(first->data, second->data, first->length) == 0);
    free(first->data);
    free(second->data);
}

static void require_code_stores(const struct code *code)
{
    struct writer first = {0};
    struct writer second = {0};
    code_write(code, &first);
    struct code *copy = code_read(&(struct reader){.data = first.data, .left = first.length}, NULL);
    REQUIRE(copy);
    code_write(copy, &second);
    code_free(copy);
    require_same_bytes(&first, &second);
}

void exercise_code(const struct code *code)
{
    REQUIRE(code_data(code).count > 0 && code_cells(code) <= CODE_MAX_CELLS);
    require_cells(code, code_data(code));
    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        REQUIRE(code_node_of(code, cell) < code_nodes(code));
        REQUIRE(code_copies(code, cell).cells[0] == cell);
        require_cells(code, code_copies(code, cell));
        if (code_is_data(code, cell))
            require_cells(code, code_dependents(code, cell));
        for (uint32_t group = 0; group < code_group_count(code, cell); group++)
            require_cells(code, code_group(code, cell, group));
    }
    REQUIRE(code_recoverable(code, &(struct bitset){0}));
    require_code_stores(code);
    struct code *grown = code_room(code) > 0 ? code_grow(code, 1, NULL) : NULL;
    if (grown) {
        REQUIRE(code_data(grown).count == code_data(code).count + 1);
        code_free(grown);
    }
}

/* No two cells of the rows tried share a place, and none is outside the members. */
static void require_places(const struct layout *layout)
{
    enum { SLOTS = 64, MOST_ROWS = 64 };
    const uint64_t rows = min_u64(layout_rows(layout, SLOTS), MOST_ROWS);
    SCOPED bool *taken = xcalloc((size_t)layout_members(layout) * SLOTS, sizeof *taken);
    for (uint64_t row = 0; row < rows; row++) {
        for (uint32_t cell = 0; cell < code_cells(layout_code(layout)); cell++) {
            const struct place place = layout_locate(layout, row, cell);
            REQUIRE(place.member < layout_members(layout) && place.slot < SLOTS);
            REQUIRE(!taken[(size_t)place.member * SLOTS + place.slot]);
            taken[(size_t)place.member * SLOTS + place.slot] = true;
            for (uint32_t spare = 0; spare < layout_spares(layout); spare++) {
                const uint32_t host = layout_spare_member(layout, place.slot, spare);
                REQUIRE(host < layout_members(layout) && host != place.member);
            }
        }
    }
}

void exercise_layout(const struct layout *layout)
{
    exercise_code(layout_code(layout));
    require_places(layout);
    REQUIRE(layout_survives(layout, &(struct losses){0}));
    struct bitset fatal_next = {0};
    REQUIRE(layout_tolerates(layout, &(struct losses){0}, &fatal_next) < layout_members(layout));

    struct writer first = {0};
    struct writer second = {0};
    layout_write(layout, &first);
    struct layout *copy = layout_read(&(struct reader){.data = first.data, .left = first.length}, NULL);
    REQUIRE(copy);
    layout_write(copy, &second);
    layout_free(copy);
    require_same_bytes(&first, &second);
}
