#include "layout/families/knots.h"
#include "layout/families/lrc.h"
#include "tests/unit/core/support.h"

/* The sets of this size that ideal factors would decode and these do not. */
static uint64_t needless_losses(const struct code *code, uint32_t size)
{
    uint64_t count = 0;
    subset_for_each (chosen, size, code_cells(code)) {
        const struct bitset lost = set_of(chosen, size);
        count += code_recoverable_at_best(code, &lost) && !code_recoverable(code, &lost);
    }
    return count;
}

/* Each group's check makes up for one of its losses, and each global check for one more. */
static bool lrc_could_decode(struct lrc_shape shape, const struct bitset *lost)
{
    uint32_t excess = bitset_count(lost);
    for (uint32_t group = 0; group < shape.groups; group++)
        excess -= bitset_has(lost, shape.data + group) ||
                  bitset_next(lost, lrc_group_start(shape, group)) < lrc_group_start(shape, group + 1);
    return excess <= shape.globals;
}

static struct code *build_lrc(struct lrc_shape shape)
{
    SCOPED char *spec = xasprintf("lrc:data=%u,groups=%u,global=%u", shape.data, shape.groups, shape.globals);
    return must_build(spec);
}

Test(lrc, the_common_shapes_decode_all_that_any_factors_could)
{
    static const struct lrc_shape shapes[] = {{18, 3, 3}, {12, 2, 2}, {6, 2, 2},  {7, 3, 1},
                                              {14, 2, 3}, {8, 2, 4},  {20, 4, 2}, {1, 1, 8}};
    for (const struct lrc_shape *shape = shapes; shape < shapes + COUNT_OF(shapes); shape++) {
        SCOPED_CODE struct code *code = build_lrc(*shape);
        cr_assert_eq(code_cells(code), shape->data + shape->groups + shape->globals);
        cr_assert_eq(code_tolerates(code), shape->globals + 1);
        for (uint32_t size = shape->globals + 1; size <= shape->groups + shape->globals; size++)
            subset_for_each (chosen, size, code_cells(code)) {
                const struct bitset lost = set_of(chosen, size);
                const bool possible = lrc_could_decode(*shape, &lost);
                if (code_recoverable(code, &lost) != possible ||
                    code_recoverable_at_best(code, &lost) != possible)
                    cr_assert_fail("%s, with %u lost", code_spec(code), size);
            }
    }
}

Test(lrc, where_no_construction_has_room_the_search_beats_reed_solomon)
{
    const struct lrc_shape shape = {22, 2, 3};
    cr_assert_not(lrc_maximal_factors(shape, &(struct global_factors){0}));
    SCOPED_CODE struct code *code = build_lrc(shape), *sketch = lrc_sketch(shape, NULL);
    cr_assert_str_eq(code_spec(code), code_spec(sketch));
    cr_assert(code_tolerates(code) == 4 && count_fatal(code, 4) == 0);
    cr_assert(code_tolerates(sketch) == 4 && count_fatal(sketch, 4) == 0);
    cr_assert_lt(needless_losses(code, 5), needless_losses(sketch, 5) * 3 / 4);
}

static uint32_t reads_to_repair(const struct code *code, struct bitset lost)
{
    struct plan_cache *cache = plan_cache_new(code);
    const struct plan *plan = plan_get(cache, &(struct plan_query){.wanted = &lost, .unavailable = &lost});
    const uint32_t reads = plan->inputs.count;
    cr_assert_eq(plan->outputs.count, bitset_count(&lost));
    plan_release(plan);
    plan_cache_free(cache);
    return reads;
}

Test(lrc, a_repair_reads_one_group)
{
    SCOPED_CODE struct code *code = must_build("lrc:data=18,groups=3,global=3");
    for (uint16_t cell = 0; cell < 24; cell++) {
        const uint32_t reads = cell < 21 ? 6 : 18;
        cr_assert_eq(reads_to_repair(code, CELLS(cell)), reads);
        cr_assert_eq(code_repair_reads(code, cell), reads);
        cr_assert_eq(code_group_count(code, cell), cell < 21);
    }
    cr_assert_eq(reads_to_repair(code, CELLS(0, 6)), 12);
    cr_assert_eq(reads_to_repair(code, CELLS(0, 1)), 18);
    cr_assert_eq(code_dependents(code, 0).count, 4);
}

Test(global, each_check_adds_a_failure)
{
    static const struct {
        const char *spec;
        uint32_t cells, tolerates;
    } cases[] = {
        {"parity:n=16,global=4", 21, 5},       {"grid:rows=3,cols=3,global=2", 17, 4},
        {"full:k=2,c=4,global=2", 12, 4},      {"full:k=3,c=6,global=1", 27, 4},
        {"affine:q=3,n=2,global=2", 23, 5},    {"affine:q=3,n=2,data=2,global=1", 12, 4},
        {"field:q=3,split=2,global=1", 18, 5}, {"projective:q=2,global=3", 10, 6},
        {"projective:q=4,global=1", 22, 6},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_CODE struct code *code = must_build(cases[i].spec);
        cr_assert_str_eq(code_spec(code), cases[i].spec);
        cr_assert(code_cells(code) == cases[i].cells && code_room(code) == 0 && code_is_extended(code));
        cr_assert_eq(code_tolerates(code), cases[i].tolerates, "%s", cases[i].spec);
        cr_assert_eq(count_fatal(code, cases[i].tolerates), 0, "%s", cases[i].spec);
    }
}

Test(global, the_search_mends_factors_that_add_nothing)
{
    SCOPED_CODE struct code *base = must_build("grid:rows=3,cols=3");
    struct global_factors factors = {.count = 2, .tolerates = 2};
    for (uint32_t cell = 0; cell < 9; cell++)
        factors.of_cell[cell] = packed_put(1, 0) | packed_put(1, 1);
    globals_improve(base, &factors);
    SCOPED_CODE struct code *code = code_with_globals(
        base, &(struct code_global_checks){"test", 2, factors.of_cell, factors.tolerates}, NULL);
    cr_assert(code_tolerates(code) == 4 && count_fatal(code, 4) == 0 && needless_losses(code, 6) == 0);
}

/* GF(256) has too few factors to tell 300 cells apart. */
Test(global, a_tolerance_that_is_out_of_reach_is_not_claimed)
{
    SCOPED_CODE struct code *code = must_build("parity:n=300,global=1");
    cr_assert_eq(code_tolerates(code), 1);
    cr_assert_gt(count_fatal(code, 2), 0);
}

Test(global, the_groups_are_those_of_the_design)
{
    SCOPED_CODE struct code *plain = must_build("affine:q=3,n=2"),
                            *code = must_build("affine:q=3,n=2,data=12,global=2");
    cr_assert_str_eq(code_spec(code), "affine:q=3,n=2,global=2");
    cr_assert_not(code_is_extended(plain));
    for (uint16_t cell = 0; cell < 21; cell++) {
        cr_assert_eq(code_group_count(code, cell), code_group_count(plain, cell));
        for (uint32_t i = 0; i < code_group_count(code, cell); i++)
            cr_assert_arr_eq(code_group(code, cell, i).cells, code_group(plain, cell, i).cells,
                             4 * sizeof(uint16_t));
        cr_assert_eq(reads_to_repair(code, CELLS(cell)), 4);
    }
}

static bool count_knot(void *counts, const struct knot *knot)
{
    ((uint32_t *)counts)[knot->size]++;
    return true;
}

static bool is_knot(const struct code *code, struct plan_cache *cache, const struct bitset *lost)
{
    if (code_recoverable(code, lost))
        return false;
    const struct plan *plan = plan_get(cache, &(struct plan_query){.wanted = lost, .unavailable = lost});
    const bool hopeless = plan->outputs.count == 0;
    plan_release(plan);
    return hopeless;
}

Test(global, the_walk_meets_every_knot_once)
{
    static const char *const specs[] = {"grid:rows=2,cols=3", "full:k=3,c=5", "projective:q=2",
                                        "affine:q=3,n=2,data=5"};
    enum { MOST = 7 };
    for (size_t i = 0; i < COUNT_OF(specs); i++) {
        SCOPED_CODE struct code *code = must_build(specs[i]);
        struct knot_finder *finder = knot_finder_new(code);
        struct plan_cache *cache = plan_cache_new(code);
        uint32_t counts[MOST + 1] = {0};
        const struct knot_query query = {MOST, MOST, MOST, count_knot, counts};
        cr_assert_not(knots_walk(finder, &query, &(int64_t){1}));
        cr_assert(knots_walk(finder, &query, &(int64_t){INT64_MAX}));
        for (uint32_t size = 1; size <= MOST; size++) {
            uint32_t expected = 0;
            subset_for_each (chosen, size, code_cells(code)) {
                const struct bitset lost = set_of(chosen, size);
                expected += is_knot(code, cache, &lost);
            }
            cr_assert_eq(counts[size], expected, "%s has %u knots of %u cells, not %u", specs[i], expected,
                         size, counts[size]);
        }
        plan_cache_free(cache);
        knot_finder_free(finder);
    }
}

Test(names, each_is_the_matching_code_for_the_disks)
{
    static const struct {
        const char *name, *spec;
        uint32_t tolerates;
    } cases[] = {
        {"raid5", "parity:n=5", 1},
        {" RAID6 ", "rs:data=4,checks=2", 2},
        {"raidz1", "parity:n=5", 1},
        {"raidz2", "rs:data=4,checks=2", 2},
        {"raidz3", "rs:data=3,checks=3", 3},
        {"mirror", "mirror:disks=6", 5},
        {"raid6:disks=4", "rs:data=2,checks=2", 2},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_CODE struct code *code = code_for_disks(cases[i].name, 6, NULL);
        cr_assert_str_eq(code_spec(code), cases[i].spec);
        cr_assert(code_tolerates(code) == cases[i].tolerates && count_fatal(code, cases[i].tolerates) == 0);
        cr_assert_not(code_is_extended(code));
    }
    struct error error;
    cr_assert(!code_for_disks("raidz3", 3, &error) && strstr(error.cause, "from 4 to 256 disks, not 3"));
    cr_assert(!code_for_disks("raid6", 300, &error) && strstr(error.remedy, "declustered"));
}
