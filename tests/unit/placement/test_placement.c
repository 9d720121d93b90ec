#include "tests/unit/placement/support.h"

#include "layout/erc/design.h"

#include <stdlib.h>

enum { SLOTS = 300, SPARE_SPACE = 2 };

static void check_row(const struct layout *layout, uint64_t row, uint8_t *taken, uint64_t *next_free)
{
    const struct code *const code = layout_code(layout);
    uint32_t node_on[LAYOUT_MAX_MEMBERS] = {0}, members_used = 0;

    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        const struct place place = layout_locate(layout, row, cell);
        cr_assert(place.member < layout_members(layout) && place.slot < SLOTS);
        cr_assert_eq(taken[place.member * SLOTS + place.slot]++, 0, "%s: a place is used twice",
                     code_spec(code));
        cr_assert_geq(place.slot, next_free[place.member], "%s: slots must ascend", code_spec(code));
        next_free[place.member] = place.slot + 1;
        cr_assert_gt(layout_locate(layout, row + 1, cell).slot + layout_slot_skew(layout), place.slot);
        members_used += node_on[place.member] == 0;
        cr_assert(node_on[place.member] == 0 || node_on[place.member] == code_node_of(code, cell) + 1);
        node_on[place.member] = code_node_of(code, cell) + 1;
    }
    cr_assert_eq(members_used, code_nodes(code));
    for (uint32_t cell = 0; cell < code_cells(code); cell++)
        for (uint32_t spare = 0; spare < layout_spares(layout); spare++)
            cr_assert_eq(node_on[layout_spare_member(layout, layout_locate(layout, row, cell).slot, spare)],
                         0);
}

Test(placement, every_cell_and_spare_has_a_place_of_its_own)
{
    for (size_t i = 0; i < sample_shape_count; i++) {
        struct layout *const layout = make_layout(&sample_shapes[i]);
        SCOPED uint8_t *taken = xcalloc(layout_members(layout), SLOTS);
        uint64_t next_free[LAYOUT_MAX_MEMBERS] = {0};

        for (uint64_t slot = 0; slot < SLOTS; slot++)
            for (uint32_t spare = 0; spare < layout_spares(layout); spare++)
                cr_assert_eq(taken[layout_spare_member(layout, slot, spare) * SLOTS + slot]++, 0);
        for (uint64_t row = 0; row < layout_rows(layout, SLOTS); row++)
            check_row(layout, row, taken, next_free);
        layout_free(layout);
    }
}

Test(placement, rows_fit_every_number_of_slots_and_waste_few)
{
    for (size_t i = 0; i < sample_shape_count; i++) {
        const struct shape *const shape = &sample_shapes[i];
        struct layout *const layout = make_layout(shape);
        const uint32_t cells = code_cells(layout_code(layout));
        uint64_t row = 0;

        for (uint64_t slots = 0; slots <= 150; slots++) {
            cr_assert_geq(layout_rows(layout, slots), row);
            for (; row < layout_rows(layout, slots); row++)
                for (uint32_t cell = 0; cell < cells; cell++)
                    cr_assert_lt(layout_locate(layout, row, cell).slot, slots);
        }
        const double used = (double)(row * cells) / (150.0 * (shape->members - shape->spares));
        const bool has_small_nodes = shape->placement == PLACEMENT_FIXED && !nodes_are_equal(&layout->nodes);
        cr_assert(has_small_nodes || used > 0.95, "%s on %u uses %.3f", shape->code, shape->members, used);
        layout_free(layout);
    }
}

Test(placement, fixed_puts_node_i_on_member_i)
{
    struct layout *const layout = make_layout(&(struct shape){"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}});
    const uint64_t far = (uint64_t)1 << 40;

    cr_assert_eq(layout_rows(layout, far), far);
    for (uint32_t cell = 0; cell < 21; cell++) {
        cr_assert_eq(layout_locate(layout, far - 1, cell).member, cell);
        cr_assert_eq(layout_locate(layout, far - 1, cell).slot, far - 1);
    }
    cr_assert_eq(count_fatal_sets(layout, 4), 12);
    cr_assert_eq(count_fatal_sets(layout, 5), 204);
    layout_free(layout);
}

static void expect_refusal(const struct shape *shape, const char *cause, const char *remedy)
{
    struct error error = {0};
    cr_assert_null(try_layout(shape, &error), "%s on %u members", shape->code, shape->members);
    cr_assert(strstr(error.cause, cause), "%s", error.cause);
    cr_assert(strstr(error.remedy, remedy), "%s", error.remedy);
}

Test(placement, bad_requests_say_why)
{
    expect_refusal(&(struct shape){"affine:q=3,n=2", PLACEMENT_FIXED, 20, 0, {0}}, "needs 21 disks",
                   "plan --disks 20");
    expect_refusal(&(struct shape){"parity:n=4", PLACEMENT_ROTATED, 9, 0, {0}}, "needs 5 disks",
                   "declustered");
    expect_refusal(&(struct shape){"parity:n=4", PLACEMENT_DECLUSTERED, 6, 2, {0}}, "at least 7", "list 7");
    expect_refusal(&(struct shape){"parity:n=4", PLACEMENT_FIXED, 6, 1, {0}}, "no room", "declustered");
    expect_refusal(&(struct shape){"parity:n=4", PLACEMENT_DECLUSTERED, 60, 17, {0}}, "limit is 16", "fewer");
    expect_refusal(&(struct shape){"parity:n=4", PLACEMENT_DECLUSTERED, 1025, 0, {0}}, "1024", "several");
    expect_refusal(&(struct shape){"parity:n=4", PLACEMENT_FIXED, 5, 0, {1, 1, 1, 1, 1, 1}}, "\"f\"",
                   "only members");
}

Test(growth, moves_nothing_and_numbers_new_members_last)
{
    struct layout *const old =
        make_layout(&(struct shape){"affine:q=3,n=2,data=9", PLACEMENT_FIXED, 18, 0, {6, 6, 6}});
    struct error error = {0};
    struct layout *const grown = layout_grow(old, 2, &error);

    cr_assert(grown, "%s", error.cause);
    cr_assert_eq(layout_members(grown), 20);
    cr_assert_eq(layout_rows(grown, 777), layout_rows(old, 777));
    for (uint32_t cell = 0; cell < 20; cell++) {
        const struct place expected = cell < 18 ? layout_locate(old, 500, cell) : (struct place){cell, 500};
        cr_assert_eq(layout_locate(grown, 500, cell).member, expected.member);
        cr_assert_eq(layout_locate(grown, 500, cell).slot, expected.slot);
    }
    cr_assert_eq(count_fatal_sets(grown, 3), 0);
    cr_assert_null(layout_grow(grown, 2, &error));
    cr_assert_null(layout_grow(grown, 0, &error));
    cr_assert_null(layout_grow(grown, UINT32_MAX, &error));
    layout_free(old);
    layout_free(grown);
}

Test(growth, needs_fixed_placement)
{
    struct layout *const layout =
        make_layout(&(struct shape){"affine:q=3,n=2,data=3", PLACEMENT_ROTATED, 12, 0, {0}});
    struct error error = {0};
    cr_assert_null(layout_grow(layout, 1, &error));
    cr_assert(strstr(error.cause, "rotated"));
    layout_free(layout);
}

Test(rotated, finds_the_best_order_of_the_affine_plane)
{
    struct layout *const layout =
        make_layout(&(struct shape){"affine:q=3,n=2", PLACEMENT_ROTATED, 21, 0, {0}});

    cr_assert_eq(count_fatal_sets(layout, 3), 0);
    cr_assert_eq(count_fatal_sets(layout, 4), 42);
    for (uint32_t cell = 0; cell < 21; cell++) {
        struct bitset visited = {0};
        for (uint64_t row = 100; row < 121; row++)
            bitset_add(&visited, layout_locate(layout, row, cell).member);
        cr_assert_eq(bitset_count(&visited), 21);
    }
    layout_free(layout);
}

Test(rotated, costs_a_cyclic_code_nothing)
{
    static const struct {
        struct shape shape;
        uint32_t size, fatal;
    } cases[] = {
        {{"projective:q=2", PLACEMENT_ROTATED, 7, 0, {0}}, 4, 7},
        {{"projective:q=3", PLACEMENT_ROTATED, 13, 0, {0}}, 6, 78},
        {{"projective:q=4", PLACEMENT_ROTATED, 21, 0, {0}}, 6, 168},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct layout *const layout = make_layout(&cases[i].shape);
        cr_assert_eq(count_fatal_sets(layout, cases[i].size), cases[i].fatal, "%s", cases[i].shape.code);
        layout_free(layout);
    }
}

Test(domains, any_one_can_be_lost_under_every_placement)
{
    static const struct shape shapes[] = {
        {"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {7, 7, 7}},
        {"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {9, 9, 3}},
        {"affine:q=3,n=2", PLACEMENT_ROTATED, 21, 0, {7, 7, 7}},
        {"affine:q=3,n=2", PLACEMENT_ROTATED, 21, 0, {8, 7, 5}},
        {"affine:q=3,n=2", PLACEMENT_DECLUSTERED, 45, 1, {15, 15, 15}},
        {"affine:q=3,n=3", PLACEMENT_FIXED, 144, 0, {24, 24, 24, 24, 24, 24}},
        {"projective:q=4", PLACEMENT_ROTATED, 21, 0, {7, 7, 7}},
        {"projective:q=3", PLACEMENT_ROTATED, 13, 0, {7, 6}},
        {"parity:n=1", PLACEMENT_DECLUSTERED, 10, 0, {5, 5}},
        {"parity:n=4", PLACEMENT_DECLUSTERED, 41, 1, {8, 9, 8, 8, 8}},
        {"parity:n=4", PLACEMENT_DECLUSTERED, 40, 1, {8, 8, 8, 8, 8}},
        {"rs:data=8,checks=2", PLACEMENT_DECLUSTERED, 60, 2, {12, 10, 10, 10, 9, 7}},
    };
    for (size_t i = 0; i < COUNT_OF(shapes); i++) {
        struct layout *const layout = make_layout(&shapes[i]);
        for (uint32_t domain = 0, member = 0; shapes[i].domain_sizes[domain] > 0; domain++) {
            struct losses losses = {0};
            for (uint32_t j = 0; j < shapes[i].domain_sizes[domain]; j++)
                bitset_add(&losses.members, member++);
            cr_assert(survives_by_rows(layout, &losses), "case %zu, domain %u", i, domain);
        }
        layout_free(layout);
    }
}

Test(domains, impossible_ones_are_refused_by_name)
{
    expect_refusal(&(struct shape){"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {5, 10, 6}},
                   "\"b\" has 10 disks", "auto");
    expect_refusal(&(struct shape){"parity:n=4", PLACEMENT_ROTATED, 5, 0, {2}}, "more than 1", "more checks");
    expect_refusal(&(struct shape){"parity:n=4", PLACEMENT_DECLUSTERED, 41, 1, {13, 15, 13}}, "\"b\"",
                   "more domains");
}

Test(domains, that_are_small_enough_may_still_be_impossible)
{
    struct layout_domain domains[20] = {0}; /* every three of six members, for a code that survives two */
    uint16_t triple[] = {0, 1, 2};
    struct error error = {0};

    for (size_t i = 0; i < COUNT_OF(domains); i++, next_subset(triple, 3, 6))
        domains[i] = (struct layout_domain){"three", {{1U << triple[0] | 1U << triple[1] | 1U << triple[2]}}};
    const struct layout_request request = {"full:k=2,c=3", PLACEMENT_FIXED, true, 6, 0, domains, 20, true};
    cr_assert_null(layout_new(&request, &error));
    cr_assert(strstr(error.cause, "found no way") && strstr(error.cause, "\"three\""), "%s", error.cause);
}
