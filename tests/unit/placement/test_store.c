#include "tests/unit/placement/support.h"

#include <stdlib.h>

/* These bytes are on users' disks: they must mean the same for ever. */
/* clang-format off */
#define PARITY_2                                                                                             \
    10, 'p', 'a', 'r', 'i', 't', 'y', ':', 'n', '=', '2',                                                    \
    0, 0, 2, 1, 2, 1, 1, /* GF(2), flags, first data, checks, data, tolerates twice */                       \
    2, 1, 0, 1, 0,       /* two columns, each in check 0 */                                                  \
    0, 0, 0              /* no relations, cell table or cycle */

static const uint8_t golden_fixed[] = {
    PARITY_2,
    0, 0, 3, 0, 1, 0, 1, 0, 1, 0, /* fixed, no spares, 3 members, 1 row, 1 base, 1 step */
    0, 0, 1, 0, 2, 0,             /* the turn */
    0, 0, 1, 0, 2, 0,             /* the row */
    0, 0, 0, 0,                   /* the step */
};

static const uint8_t golden_declustered[] = {
    PARITY_2,
    2, 1, 5, 0, 2, 0, 2, 0, 3, 0,                  /* declustered, 1 spare, 5 members, 2 rows, 2 bases, 3 steps */
    1, 0, 2, 0, 0, 0, 4, 0, 3, 0,                  /* the turn: (0 1 2)(3 4) */
    0, 0, 1, 0, 2, 0,  3, 0, 0, 0, 1, 0,  4, 0,    /* base 0: rows 0 1 2 and 3 0 1, spare 4 */
    4, 0, 3, 0, 2, 0,  1, 0, 2, 0, 3, 0,  0, 0,    /* base 1: rows 4 3 2 and 1 2 3, spare 0 */
    0, 0, 0, 0,  1, 0, 1, 0,  0, 0, 5, 0,          /* steps: base 0; base 1 turned once; base 0 five times */
};
/* clang-format on */

static struct layout *read_layout(const uint8_t *bytes, size_t length)
{
    struct reader reader = {.data = bytes, .left = length};
    struct error error = {0};
    struct layout *const layout = layout_read(&reader, &error);
    cr_assert(layout || (error.cause[0] && error.remedy[0]));
    return layout;
}

static void expect_bytes(const struct layout *layout, const uint8_t *bytes, size_t length)
{
    struct writer writer = {0};
    layout_write(layout, &writer);
    cr_assert_eq(writer.length, length);
    cr_assert_arr_eq(writer.data, bytes, length);
    free(writer.data);
}

Test(store, a_fixed_layout_has_the_golden_bytes)
{
    struct layout *const layout = make_layout(&(struct shape){"parity:n=2", PLACEMENT_FIXED, 3, 0, {0}});
    expect_bytes(layout, golden_fixed, sizeof golden_fixed);
    layout_free(layout);
}

Test(store, golden_bytes_give_the_golden_places)
{
    static const struct place places[][3] = {
        {{0, 0}, {1, 0}, {2, 0}}, {{3, 0}, {0, 1}, {1, 1}}, {{3, 2}, {4, 2}, {0, 2}},
        {{2, 2}, {0, 3}, {4, 3}}, {{2, 4}, {0, 4}, {1, 4}}, {{4, 4}, {2, 5}, {0, 5}},
        {{0, 6}, {1, 6}, {2, 6}},
    };
    static const uint32_t spares[] = {4, 4, 1, 1, 3, 3, 4};
    struct layout *const layout = read_layout(golden_declustered, sizeof golden_declustered);

    cr_assert(layout);
    cr_assert_eq(layout_rows(layout, 7), 7);
    for (uint32_t row = 0; row < COUNT_OF(places); row++)
        for (uint32_t cell = 0; cell < 3; cell++) {
            cr_assert_eq(layout_locate(layout, row, cell).member, places[row][cell].member, "%u %u", row,
                         cell);
            cr_assert_eq(layout_locate(layout, row, cell).slot, places[row][cell].slot, "%u %u", row, cell);
        }
    for (uint32_t slot = 0; slot < COUNT_OF(spares); slot++)
        cr_assert_eq(layout_spare_member(layout, slot, 0), spares[slot]);
    expect_bytes(layout, golden_declustered, sizeof golden_declustered);
    layout_free(layout);
}

Test(store, nodes_of_two_sizes_keep_their_slots)
{
    struct layout *const layout = make_layout(&(struct shape){"projective:q=3", PLACEMENT_FIXED, 13, 0, {0}});
    uint32_t seen[13] = {0};

    cr_assert_eq(layout_rows(layout, 101), 50);
    for (uint32_t cell = 0; cell < 20; cell++) {
        const struct place place = layout_locate(layout, 10, cell);
        cr_assert_eq(place.slot, (cell < 6 ? 10 : 20) + seen[place.member]++);
    }
    layout_free(layout);
}

Test(store, every_kind_of_layout_reads_back_the_same)
{
    for (size_t i = 0; i < sample_shape_count; i++) {
        struct layout *const layout = make_layout(&sample_shapes[i]);
        struct writer writer = {0};
        layout_write(layout, &writer);
        struct layout *const copy = read_layout(writer.data, writer.length);

        cr_assert(copy, "shape %zu", i);
        expect_bytes(copy, writer.data, writer.length);
        for (uint64_t row = 0; row < 500; row++) {
            const uint32_t cell = row % code_cells(layout_code(layout));
            cr_assert_eq(layout_locate(copy, row, cell).member, layout_locate(layout, row, cell).member);
            cr_assert_eq(layout_locate(copy, row, cell).slot, layout_locate(layout, row, cell).slot);
        }
        free(writer.data);
        layout_free(layout);
        layout_free(copy);
    }
}

static void expect_sound(const struct layout *layout)
{
    enum { SLOTS = 24 };
    SCOPED uint8_t *taken = xcalloc(layout_members(layout), SLOTS);

    for (uint64_t slot = 0; slot < SLOTS; slot++)
        for (uint32_t spare = 0; spare < layout_spares(layout); spare++)
            taken[layout_spare_member(layout, slot, spare) * SLOTS + slot] = 1;
    for (uint64_t row = 0; row < layout_rows(layout, SLOTS); row++)
        for (uint32_t cell = 0; cell < code_cells(layout_code(layout)); cell++) {
            const struct place place = layout_locate(layout, row, cell);
            if (place.member >= layout_members(layout) || place.slot >= SLOTS ||
                taken[place.member * SLOTS + place.slot]++)
                cr_assert_fail("row %lu, cell %u has no place of its own", row, cell);
        }
    layout_tolerates(layout, &(struct losses){.members = {{1}}}, NULL);
}

Test(store, damaged_bytes_are_refused_or_still_give_each_cell_its_own_place)
{
    uint8_t bytes[sizeof golden_declustered];
    struct rng rng = seeded_rng();
    uint32_t accepted = 0;

    for (size_t length = 0; length < sizeof bytes; length++)
        cr_assert_null(read_layout(golden_declustered, length));
    for (uint32_t trial = 0; trial < 5000; trial++) {
        memcpy(bytes, golden_declustered, sizeof bytes);
        for (uint64_t edits = 1 + rng_below(&rng, 3); edits > 0; edits--)
            bytes[rng_below(&rng, sizeof bytes)] = (uint8_t)rng_below(&rng, trial % 4 ? 6 : 256);
        struct layout *const layout = read_layout(bytes, sizeof bytes);
        if (layout)
            expect_sound(layout);
        accepted += layout != NULL;
        layout_free(layout);
    }
    cr_assert(accepted > 100 && accepted < 4000);
}
