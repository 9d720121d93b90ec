/* Which cells plans read. The codec's tests check the bytes that they give. */
#include "tests/unit/core/support.h"

#include <malloc.h>

static struct code *code;
static struct plan_cache *cache;
static uint64_t loads[CODE_MAX_CELLS];

static void use(const char *spec)
{
    code = must_build(spec);
    cache = plan_cache_new(code);
}

static void finish(void)
{
    plan_cache_free(cache);
    code_free(code);
}

TestSuite(plan, .fini = finish);

static uint64_t load_of(void *context, uint32_t cell)
{
    return ((const uint64_t *)context)[cell];
}

static struct bitset inputs_for(struct bitset wanted, struct bitset unavailable, struct bitset held)
{
    const struct plan *plan =
        plan_get(cache, &(struct plan_query){&wanted, &unavailable, &held, load_of, loads});
    cr_assert_eq(plan->outputs.count, bitset_count(&wanted));
    const struct bitset inputs = set_of(plan->inputs.cells, plan->inputs.count);
    plan_release(plan);
    return inputs;
}

static const struct bitset none;

static struct bitset group_of(uint32_t cell, uint32_t index)
{
    const struct cell_list group = code_group(code, cell, index);
    return set_of(group.cells, group.count);
}

static bool same(struct bitset a, struct bitset b)
{
    return memcmp(&a, &b, sizeof a) == 0;
}

static uint32_t count(struct bitset set)
{
    return bitset_count(&set);
}

Test(plan, reads_the_least_busy_group_also_when_cached)
{
    use("affine:q=3,n=2");
    for (uint32_t round = 0; round < 9; round++) {
        const uint32_t idle = round * 2 % 3;
        for (uint32_t group = 0; group < 3; group++)
            loads[code_group(code, 0, group).cells[0]] = group == idle ? 1 : 5;
        cr_assert(same(inputs_for(CELLS(0), none, none), group_of(0, idle)));
    }
}

Test(plan, a_rebuild_spreads_over_every_group)
{
    use("projective:q=4");
    uint32_t reads[21] = {0};
    for (int row = 0; row < 100; row++) {
        const struct bitset inputs = inputs_for(CELLS(3), none, none);
        bitset_for_each (cell, &inputs)
            reads[cell]++;
    }
    for (uint32_t cell = 0; cell < 21; cell++)
        cr_assert_eq(reads[cell], cell == 3 ? 0 : 20);
}

Test(plan, held_cells_are_free)
{
    use("affine:q=3,n=2");
    for (uint32_t group = 0; group < 3; group++) {
        const uint32_t held = code_group(code, 7, group).cells[1];
        loads[held] = 1000;
        cr_assert(same(inputs_for(CELLS(7), none, CELLS(held)), group_of(7, group)));
    }
}

Test(plan, wanted_cells_share_reads)
{
    use("affine:q=3,n=2");
    for (uint16_t a = 0; a < 12; a++)
        for (uint16_t b = 0; b < a; b++)
            cr_assert_leq(count(inputs_for(CELLS(a, b), none, none)), 7, "cells %u and %u", a, b);
}

Test(plan, reads_one_group_whenever_one_is_whole)
{
    use("affine:q=3,n=2");
    subset_for_each (lost, 3, 21)
        for (int i = 0; i < 3 && lost[i] < 12; i++)
            cr_assert_eq(count(inputs_for(CELLS(lost[i]), set_of(lost, 3), none)), 4);
}

Test(plan, encoding_some_checks_reads_only_their_data)
{
    use("projective:q=8");
    struct rng rng = seeded_rng();
    struct bitset checks = {0};
    for (uint32_t cell = 45; cell < 73; cell++)
        bitset_add(&checks, cell);
    for (int trial = 0; trial < 100; trial++) {
        const struct bitset wanted = CELLS(45 + rng_below(&rng, 28), 45 + rng_below(&rng, 28));
        struct bitset needed = {0};
        for (uint32_t cell = 0; cell < 45; cell++) {
            const struct cell_list dependents = code_dependents(code, cell);
            for (uint32_t i = 0; i < dependents.count; i++)
                if (bitset_has(&wanted, dependents.cells[i]))
                    bitset_add(&needed, cell);
        }
        cr_assert(same(inputs_for(wanted, checks, none), needed));
    }
}

Test(plan, reed_solomon_reads_as_many_cells_as_it_has_data)
{
    use("rs:data=8,checks=3");
    for (uint32_t size = 1; size <= 3; size++)
        subset_for_each (lost, size, 11) {
            cr_assert_eq(count(inputs_for(set_of(lost, size), none, none)), 8);
            cr_assert_eq(count(inputs_for(CELLS(lost[0]), set_of(lost, size), none)), 8);
        }
}

Test(plan, a_repetition_node_is_copied_from_distinct_nodes)
{
    use("repetition:design=td,rho=3,alpha=4,any=4");
    for (uint16_t node = 0; node < 12; node++) {
        const struct bitset nodes = CELLS(node);
        struct bitset ever = {0};
        for (int row = 0; row < 4; row++) {
            const struct bitset inputs = inputs_for(cells_on_nodes(code, &nodes), none, none);
            struct bitset helpers = {0};
            bitset_for_each (cell, &inputs) {
                bitset_add(&helpers, code_node_of(code, cell));
                bitset_add(&ever, code_node_of(code, cell));
            }
            cr_assert(count(inputs) == 4 && count(helpers) == 4);
        }
        cr_assert_eq(count(ever), 8, "the rows take turns among the copies");
    }
}

Test(plan, peeling_alone_is_not_enough)
{
    use("affine:q=3,n=2");
    static const uint32_t expected[] = {0, 36, 576};
    for (uint32_t size = 4; size <= 6; size++) {
        uint32_t stalls = 0;
        subset_for_each (chosen, size, 21) {
            const struct bitset lost = set_of(chosen, size);
            if (code_recoverable(code, &lost) && !peels(code, lost)) {
                inputs_for(lost, none, none);
                stalls++;
            }
        }
        cr_assert_eq(stalls, expected[size - 4]);
    }
}

Test(plan, the_cache_is_bounded_and_plans_outlive_it)
{
    use("affine:q=3,n=3");
    struct rng rng = seeded_rng();
    const struct bitset wanted = CELLS(0);
    const struct plan *kept = plan_get(cache, &(struct plan_query){.wanted = &wanted, .unavailable = &none});
    const struct plan *again =
        plan_get(cache, &(struct plan_query){.wanted = &wanted, .unavailable = &wanted});
    cr_assert_eq(again, kept);
    plan_release(again);

    const size_t before = mallinfo2().uordblks;
    for (int i = 0; i < 20000; i++)
        inputs_for(random_set(&rng, 3, 144), none, none);
    cr_assert_lt(mallinfo2().uordblks, before + 12 * MIB);

    again = plan_get(cache, &(struct plan_query){.wanted = &wanted, .unavailable = &none});
    cr_assert_neq(again, kept, "it was evicted");
    cr_assert(same(set_of(kept->inputs.cells, kept->inputs.count), group_of(0, 0)));
    plan_release(again);
    plan_release(kept);
}
