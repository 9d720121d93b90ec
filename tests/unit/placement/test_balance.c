#include "tests/unit/placement/support.h"

#include "layout/balance.h"

#include <math.h>
#include <stdlib.h>

struct rig {
    struct layout *layout;
    struct balance_input input;
    uint32_t columns;
    float *reads, *writes;
    uint16_t *before, *after;
    double load[LAYOUT_MAX_MEMBERS];
};

static const struct shape affine = {"affine:q=3,n=2", PLACEMENT_FIXED, 21, 0, {0}};

static void rig_open(struct rig *rig, struct layout *layout, uint32_t bands, uint64_t rows_per_band)
{
    const uint32_t columns = code_data(layout_code(layout)).count, items = bands * columns;

    *rig = (struct rig){.layout = layout, .columns = columns};
    rig->reads = xcalloc(items, sizeof(float));
    rig->writes = xcalloc(items, sizeof(float));
    rig->before = xcalloc(items, sizeof(uint16_t));
    rig->after = xcalloc(items, sizeof(uint16_t));
    for (uint32_t item = 0; item < items; item++)
        rig->before[item] = (uint16_t)(item % columns);
    rig->input = (struct balance_input){layout, bands, rows_per_band, rig->reads, rig->writes, rig->before};
}

static void rig_close(struct rig *rig)
{
    layout_free(rig->layout);
    free(rig->reads);
    free(rig->writes);
    free(rig->before);
    free(rig->after);
}

/* Returns how many items moved. */
static uint32_t rig_balance(struct rig *rig)
{
    uint32_t moved = 0;

    balance_choose(&rig->input, rig->after);
    for (uint32_t band = 0; band < rig->input.bands; band++) {
        struct bitset seen = {0};
        for (uint32_t item = band * rig->columns; item < (band + 1) * rig->columns; item++) {
            bitset_add(&seen, rig->after[item]);
            moved += rig->after[item] != rig->before[item];
        }
        cr_assert(bitset_count(&seen) == rig->columns && bitset_next(&seen, rig->columns) == BITSET_SIZE);
    }
    balance_load(&rig->input, rig->after, rig->load);
    return moved;
}

static double peak_ratio(const double *load, uint32_t count)
{
    double most = 0, total = 0;
    for (uint32_t i = 0; i < count; i++) {
        most = fmax(most, load[i]);
        total += load[i];
    }
    return most * count / total;
}

Test(balance, spreads_a_hot_first_column_with_few_moves)
{
    static const uint32_t hot_counts[] = {256, 100, 48, 32};
    struct rng rng = seeded_rng();

    for (size_t i = 0; i < COUNT_OF(hot_counts); i++) {
        struct rig rig;
        rig_open(&rig, make_layout(&affine), 256, 3);
        for (uint32_t band = 0; band < hot_counts[i]; band++)
            rig.reads[band * 12] = (float)(70 + rng_below(&rng, 60));
        balance_load(&rig.input, rig.before, rig.load);
        cr_assert_float_eq(peak_ratio(rig.load, 12), 12, 1e-6);

        cr_assert_leq(rig_balance(&rig), 2 * hot_counts[i] * 11 / 12 + 2);
        cr_assert_leq(peak_ratio(rig.load, 12), 1.3, "%u hot bands", hot_counts[i]);

        memcpy(rig.before, rig.after, 256 * 12 * sizeof(uint16_t));
        cr_assert_eq(rig_balance(&rig), 0, "a second balance must find nothing to do");
        rig_close(&rig);
    }
}

Test(balance, moves_nothing_for_a_negligible_gain)
{
    struct rng rng = seeded_rng();
    struct rig rig;

    rig_open(&rig, make_layout(&affine), 256, 3);
    cr_assert_eq(rig_balance(&rig), 0);
    for (uint32_t item = 0; item < 256 * 12; item++) {
        rig.reads[item] = (float)(80 + rng_below(&rng, 40));
        rig.writes[item] = (float)rng_below(&rng, 40);
    }
    cr_assert_eq(rig_balance(&rig), 0);
    rig_close(&rig);
}

Test(balance, spreads_onto_grown_members)
{
    struct layout *const old =
        make_layout(&(struct shape){"affine:q=3,n=2,data=9", PLACEMENT_FIXED, 18, 0, {0}});
    struct rig rig;

    rig_open(&rig, layout_grow(old, 3, NULL), 256, 3);
    for (uint32_t item = 0; item < 256 * 12; item++)
        rig.reads[item] = item % 12 < 9 ? 10 : 0;
    cr_assert_leq(rig_balance(&rig), 2 * 256 * 9 / 4);
    for (uint32_t member = 0; member < 21; member++) {
        const double expected = member >= 9 && member < 18 ? 0 : 256 * 10 * 9 / 12.0;
        cr_assert_float_eq(rig.load[member], expected, expected * 0.1 + 1e-9, "member %u", member);
    }
    layout_free(old);
    rig_close(&rig);
}

Test(balance, counts_checks_for_writes)
{
    struct rig rig;

    rig_open(&rig, make_layout(&affine), 256, 3);
    for (uint32_t band = 0; band < 240; band++)
        rig.writes[band * 12] = 1;
    balance_load(&rig.input, rig.before, rig.load);
    const struct cell_list checks = code_dependents(layout_code(rig.layout), 0);
    for (uint32_t i = 0; i < checks.count; i++)
        cr_assert_float_eq(rig.load[checks.cells[i]], 240, 1e-6);
    rig_balance(&rig);
    cr_assert_leq(peak_ratio(rig.load + 12, 9), 1.1);
    rig_close(&rig);
}

Test(balance, shares_reads_among_replicas_and_evens_out_a_steiner_layout)
{
    struct rig rig;

    rig_open(&rig, make_layout(&(struct shape){"repetition:design=steiner,v=9", PLACEMENT_FIXED, 12, 0, {0}}),
             64, 3);
    const struct code *const code = layout_code(rig.layout);
    cr_assert(code_ranked(code));
    rig.reads[0] = 8;
    balance_load(&rig.input, rig.before, rig.load);
    const struct cell_list copies = code_copies(code, code_data(code).cells[0]);
    cr_assert_eq(copies.count, 4);
    for (uint32_t i = 0; i < copies.count; i++)
        cr_assert_float_eq(rig.load[code_node_of(code, copies.cells[i])], 2, 1e-9);

    /* No band order that follows the labelling may do better than the choice. */
    for (uint32_t item = 0; item < 64 * rig.columns; item++)
        rig.reads[item] = (float)(1U << item % rig.columns * 2 % rig.columns);
    balance_load(&rig.input, rig.before, rig.load);
    const double before = peak_ratio(rig.load, 12);
    cr_assert_gt(rig_balance(&rig), 0);
    cr_assert_lt(peak_ratio(rig.load, 12), before * 0.9);
    rig_close(&rig);
}

Test(balance, follows_rotation)
{
    const struct shape rotated = {"parity:n=4", PLACEMENT_ROTATED, 5, 0, {0}};
    struct rig rig;

    rig_open(&rig, make_layout(&rotated), 100, 1);
    for (uint32_t band = 0; band < 100; band += 5) /* always the same turn, so always the same member */
        rig.reads[band * 4] = 1;
    balance_load(&rig.input, rig.before, rig.load);
    cr_assert_float_eq(rig.load[0], 20, 1e-9);
    rig_balance(&rig);
    cr_assert_float_eq(peak_ratio(rig.load, 5), 1.25, 1e-9);

    rig.input.rows_per_band = 1000000;
    cr_assert_eq(rig_balance(&rig), 0);
    for (uint32_t member = 0; member < 5; member++)
        cr_assert_float_eq(rig.load[member], 4, 1e-9);
    rig_close(&rig);
}

Test(balance, handles_a_thousand_members)
{
    struct rng rng = seeded_rng();
    struct rig rig;

    rig_open(&rig, make_layout(&(struct shape){"grid:rows=31,cols=31", PLACEMENT_FIXED, 1023, 0, {0}}), 64,
             1000);
    for (uint32_t item = 0; item < 64 * 961; item++)
        rig.reads[item] = (float)(1 + rng_below(&rng, item % 961 < 20 ? 100 : 10));
    rig_balance(&rig);
    cr_assert_leq(peak_ratio(rig.load, 961), 1.3);
    rig_close(&rig);
}
