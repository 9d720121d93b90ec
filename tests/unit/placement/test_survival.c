#include "tests/unit/placement/support.h"

static struct losses random_losses(const struct layout *layout, struct rng *rng)
{
    const uint32_t members = layout_members(layout);
    const uint64_t most = code_tolerates(layout_code(layout)) + layout_spares(layout) + 2;
    struct losses losses = {.spared_count = layout_spares(layout)};

    for (uint32_t spare = 0; spare < losses.spared_count; spare++)
        losses.spared[spare] = NO_MEMBER;
    for (uint64_t count = rng_below(rng, most + 1); count > 0; count--) {
        const uint32_t member = (uint32_t)rng_below(rng, members);
        if (bitset_has(&losses.members, member))
            continue;
        const bool spared = losses.spared_count > 0 && rng_below(rng, 2);
        if (spared)
            losses.spared[rng_below(rng, losses.spared_count)] = (uint16_t)member;
        if (!spared || rng_below(rng, 8) > 0) /* a spared member may have come back */
            bitset_add(&losses.members, member);
    }
    return losses;
}

Test(survival, agrees_with_decoding_every_row)
{
    struct rng rng = seeded_rng();
    for (size_t i = 0; i < sample_shape_count; i++) {
        struct layout *const layout = make_layout(&sample_shapes[i]);
        for (uint32_t trial = 0; trial < 150; trial++) {
            const struct losses losses = random_losses(layout, &rng);
            cr_assert_eq(layout_survives(layout, &losses), survives_by_rows(layout, &losses), "shape %zu", i);
        }
        layout_free(layout);
    }
}

/* Whether some `more` further members, from `first` on, are fatal. */
static bool can_be_lost(const struct layout *layout, struct losses losses, uint32_t first, uint32_t more)
{
    if (more == 0)
        return !layout_survives(layout, &losses);
    for (uint32_t member = first; member < layout_members(layout); member++) {
        struct losses worse = losses;
        bitset_add(&worse.members, member);
        if (!bitset_has(&losses.members, member) && can_be_lost(layout, worse, member + 1, more - 1))
            return true;
    }
    return false;
}

static bool has_returned_member(const struct losses *losses)
{
    for (uint32_t spare = 0; spare < losses->spared_count; spare++)
        if (losses->spared[spare] != NO_MEMBER && !bitset_has(&losses->members, losses->spared[spare]))
            return true;
    return false;
}

Test(survival, tolerance_and_fatal_members_agree_with_trying_all_failures)
{
    struct rng rng = seeded_rng();
    for (size_t i = 0; i < sample_shape_count; i++) {
        struct layout *const layout = make_layout(&sample_shapes[i]);
        for (uint32_t trial = 0; trial < 12; trial++) {
            const struct losses losses = random_losses(layout, &rng);
            struct bitset fatal;
            const uint32_t tolerates = layout_tolerates(layout, &losses, &fatal);
            if (!layout_survives(layout, &losses)) {
                cr_assert_eq(tolerates, 0);
                continue;
            }
            cr_assert_not(can_be_lost(layout, losses, 0, tolerates), "shape %zu promises too much", i);
            if (code_tolerates(layout_code(layout)) <= 3 && !has_returned_member(&losses))
                cr_assert(can_be_lost(layout, losses, 0, tolerates + 1), "shape %zu promises too little", i);
            for (uint32_t member = 0; member < layout_members(layout); member++) {
                struct losses worse = losses;
                bitset_add(&worse.members, member);
                cr_assert_eq(bitset_has(&fatal, member), !layout_survives(layout, &worse), "shape %zu", i);
            }
        }
        layout_free(layout);
    }
}

Test(survival, names_the_one_member_that_matters_among_a_thousand)
{
    struct layout *const layout =
        make_layout(&(struct shape){"grid:rows=31,cols=31", PLACEMENT_FIXED, 1023, 0, {0}});
    const struct cell_list checks = code_dependents(layout_code(layout), 500);
    struct losses losses = {0};
    struct bitset fatal;

    cr_assert_eq(layout_tolerates(layout, &losses, NULL), 2);
    bitset_add(&losses.members, checks.cells[0]);
    cr_assert_eq(layout_tolerates(layout, &losses, NULL), 1);
    bitset_add(&losses.members, checks.cells[1]);
    cr_assert_eq(layout_tolerates(layout, &losses, &fatal), 0);
    cr_assert(bitset_count(&fatal) == 1 && bitset_has(&fatal, 500));
    layout_free(layout);
}

Test(survival, a_rebuild_into_spare_space_restores_the_tolerance)
{
    struct layout *const layout =
        make_layout(&(struct shape){"parity:n=4", PLACEMENT_DECLUSTERED, 41, 1, {0}});
    struct losses losses = {0};
    struct bitset fatal;

    bitset_add(&losses.members, 7);
    cr_assert_eq(layout_tolerates(layout, &losses, &fatal), 0);
    cr_assert_eq(bitset_count(&fatal), 40);
    losses.spared[losses.spared_count++] = 7;
    cr_assert_eq(layout_tolerates(layout, &losses, &fatal), 1);
    cr_assert_eq(bitset_count(&fatal), 0);
    layout_free(layout);
}
