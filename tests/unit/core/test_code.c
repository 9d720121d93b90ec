/* Building, growing, storing and reading codes. */
#include "layout/core/build.h"
#include "tests/unit/core/support.h"

#include <stdlib.h>

static const char *const specs[] = {
    "lrc:data=6,groups=2,global=2",
    "projective:q=2,global=1",
    "projective:q=5",
    "mirror:disks=3",
    "parity:n=1",
    "affine:q=3,n=2",
    "affine:q=3,n=3,data=20",
    "rs:data=5,checks=3",
    "projective:q=3",
    "projective:q=4",
    "repetition:design=td,rho=3,alpha=4,any=4",
    "repetition:design=steiner,v=9",
};

static bool same_list(struct cell_list a, struct cell_list b)
{
    return a.count == b.count && memcmp(a.cells, b.cells, a.count * sizeof *a.cells) == 0;
}

static struct code *read_back(const struct writer *stored, size_t length, struct error *error)
{
    struct reader reader = {.data = stored->data, .left = length};
    return code_read(&reader, error);
}

Test(code, fatal_sets_of_xor_codes)
{
    static const struct {
        const char *spec;
        uint64_t fatal[5]; /* for 2 to 6 lost cells */
    } cases[] = {
        {"affine:q=3,n=2", {0, 0, 12, 204, 1908}},
        {"grid:rows=3,cols=3", {0, 9, 135, 891, 3213}},
        {"full:k=3,c=5", {0, 0, 105, 1155, 5005}},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_CODE struct code *code = must_build(cases[i].spec);
        for (uint32_t size = 2; size <= 6; size++)
            cr_assert_eq(count_fatal(code, size), cases[i].fatal[size - 2], "%s, %u", cases[i].spec, size);
    }
}

Test(code, growth_appends_cells_and_keeps_the_reserve)
{
    SCOPED_CODE struct code *small = must_build("affine:q=3,n=2,data=5");
    SCOPED_CODE struct code *whole = must_build("affine:q=3,n=2");
    struct writer stored = {0};
    code_write(small, &stored);
    SCOPED_CODE struct code *loaded = read_back(&stored, stored.length, NULL);
    free(stored.data);
    cr_assert_eq(code_room(loaded), 7);

    SCOPED_CODE struct code *larger = code_grow(loaded, 3, NULL);
    cr_assert_str_eq(code_spec(larger), "affine:q=3,n=2,data=8");
    cr_assert(same_list(code_data(larger), (struct cell_list){8, (uint16_t[]){0, 1, 2, 3, 4, 14, 15, 16}}));
    for (uint32_t cell = 0; cell < 5; cell++)
        cr_assert(same_list(code_dependents(larger, cell), code_dependents(small, cell)));

    struct error error = {0};
    cr_assert_null(code_grow(larger, 5, &error));
    cr_assert(strstr(error.cause, "room for 4"), "%s", error.cause);
    SCOPED_CODE struct code *largest = code_grow(larger, 4, NULL);
    cr_assert_str_eq(code_spec(largest), code_spec(whole));
    cr_assert_eq(code_tolerates(largest), 3);
    cr_assert_eq(count_fatal(largest, 5), 204);
}

Test(code, reads_back_what_it_wrote)
{
    for (size_t i = 0; i < COUNT_OF(specs); i++) {
        SCOPED_CODE struct code *code = must_build(specs[i]);
        struct writer first = {0}, second = {0};
        code_write(code, &first);
        SCOPED_CODE struct code *loaded = read_back(&first, first.length, NULL);
        cr_assert(loaded, "%s", specs[i]);
        cr_assert_str_eq(code_spec(loaded), specs[i]);
        cr_assert_eq(code_tolerates(loaded), code_tolerates(code));
        cr_assert_eq(code_ranked(loaded), code_ranked(code));
        cr_assert(same_list(code_cycle(loaded), code_cycle(code)));
        code_write(loaded, &second);
        cr_assert(second.length == first.length && memcmp(first.data, second.data, first.length) == 0);
        for (size_t length = 0; length < first.length; length += 1 + length / 16)
            cr_assert_null(read_back(&first, length, NULL), "%s cut to %zu bytes", specs[i], length);
        free(first.data);
        free(second.data);
    }
}

Test(code, stored_bytes_never_change)
{
    static const uint8_t expected[] = "\x12rs:data=2,checks=2"
                                      "\2\0\2\2\2\2\0" /* GF(256); flags; sizes; tolerance */
                                      "\2"             /* two columns */
                                      "\2\0\1\1\xf5\2\0\1\1\x8f"
                                      "\0\0"; /* no relations, cells or, in the terminator, cycle */
    SCOPED_CODE struct code *code = must_build("rs:data=2,checks=2");
    struct writer stored = {0};
    code_write(code, &stored);
    cr_assert_eq(stored.length, sizeof expected);
    for (size_t i = 0; i < sizeof expected; i++)
        cr_assert_eq(stored.data[i], expected[i], "byte %zu is %#x", i, stored.data[i]);
    free(stored.data);
}

Test(code, the_largest_fit_a_label)
{
    static const char *const large[] = {"rs:data=128,checks=128", "projective:q=16", "parity:n=1023"};
    for (size_t i = 0; i < COUNT_OF(large); i++) {
        SCOPED_CODE struct code *code = must_build(large[i]);
        struct writer stored = {0};
        code_write(code, &stored);
        cr_assert_leq(stored.length, 256 * KIB);
        SCOPED_CODE struct code *loaded = read_back(&stored, stored.length, NULL);
        cr_assert(loaded);
        free(stored.data);
    }
}

/* Whatever was accepted must answer every question, and plans must agree with code_recoverable(). */
static void exercise(const struct code *code, struct rng *rng)
{
    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        cr_assert(code_node_of(code, cell) < code_nodes(code) && code_copies(code, cell).cells[0] == cell);
        for (uint32_t i = 0; i < code_group_count(code, cell); i++)
            cr_assert_lt(code_group(code, cell, i).count, code_cells(code));
    }
    const struct bitset lost = random_set(rng, 4, code_cells(code));
    struct plan_cache *cache = plan_cache_new(code);
    const struct plan *plan = plan_get(cache, &(struct plan_query){.wanted = &lost, .unavailable = &lost});
    cr_assert_eq(plan->outputs.count == bitset_count(&lost), code_recoverable(code, &lost));
    plan_release(plan);
    plan_cache_free(cache);
}

Test(code, damaged_bytes_are_refused_or_harmless)
{
    struct rng rng = seeded_rng();
    uint32_t refused = 0, accepted = 0;
    for (size_t i = 0; i < COUNT_OF(specs); i++) {
        SCOPED_CODE struct code *code = must_build(specs[i]);
        struct writer stored = {0};
        code_write(code, &stored);
        for (int trial = 0; trial < 400; trial++) {
            uint8_t *byte = &stored.data[rng_below(&rng, stored.length)];
            const uint8_t original = *byte;
            *byte = (uint8_t)(trial % 2 ? rng_next(&rng) : original + rng_below(&rng, 5) - 2);
            struct error error = {0};
            SCOPED_CODE struct code *damaged = read_back(&stored, stored.length, &error);
            if (damaged)
                exercise(damaged, &rng);
            else
                cr_assert(error.cause[0] && error.remedy[0]);
            ++*(damaged ? &accepted : &refused);
            *byte = original;
        }
        free(stored.data);
    }
    cr_assert(refused > 500 && accepted > 500, "%u refused, %u accepted", refused, accepted);
}

Test(code, a_false_relation_is_refused)
{
    struct code_equations equations = {.spec = "test", .data = 2};
    sums_add(&equations.checks, 0, 1);
    sums_add(&equations.checks, 1, 1);
    sums_close(&equations.checks);
    sums_add(&equations.relations, 0, 1);
    sums_add(&equations.relations, 2, 1);
    sums_close(&equations.relations);
    struct error error = {0};
    cr_assert_null(code_from_equations(&equations, &error));
    cr_assert(strstr(error.cause, "does not sum to zero"), "%s", error.cause);
    sums_free(&equations.checks);
    sums_free(&equations.relations);
}

Test(code, bad_specs_say_what_to_do)
{
    static const char *const cases[][3] = {
        {"rs:data=250,checks=7", "257 cells", "declustered"},
        {"projective:q=6", "prime power", "q=5"},
        {"projective:q=5,global=1", "need an XOR code", "projective:q=4,global=1"},
        {"lrc:data=4,groups=5,global=2", "more groups than data", "groups=4"},
        {"lrc:data=4,groups=2,global=9", "from 1 to 8", "global=8"},
        {"lrc:data=4,groups=2", "needs a value for global", "global=3"},
        {"rs:data=4,checks=2,global=1", "unknown rs parameter", "checks"},
        {"parity:n=1023,global=2", "1024 cells", "parity:n=1023,data=1021,global=2"},
        {"raid6", "depends on the number of disks", "raid6:disks=8"},
        {"raidz3:disks=3", "from 4 to 256", "disks=4"},
        {"raid7", "unknown code family", "raid6"},
        {"repetition:design=td,rho=3", "needs \"alpha\"", "alpha=4"},
        {"repetition:design=affine,q=3,v=9", "does not take \"v\"", "q=3"},
        {"repetition:design=td,rho=4,alpha=6", "prime power", "alpha=5"},
        {"repetition:design=affine,q=6", "prime power", "q=7"},
        {"repetition:design=steiner,v=11", "multiple of 6", "v=13"},
        {"repetition:design=affine,q=3,any=10", "only 9 disks", "any"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        struct error error = {0};
        cr_assert_null(code_from_spec(cases[i][0], &error), "%s", cases[i][0]);
        cr_assert(strstr(error.cause, cases[i][1]) && strstr(error.remedy, cases[i][2]), "%s; %s",
                  error.cause, error.remedy);
    }
}

Test(code, reed_solomon_survives_any_m_losses_and_no_more)
{
    SCOPED_CODE struct code *code = must_build("rs:data=12,checks=6");
    cr_assert_eq(code_tolerates(code), 6);
    cr_assert_eq(count_fatal(code, 6), 0);
    cr_assert_eq(count_fatal(code, 7), binomial(18, 7));

    struct rng rng = seeded_rng();
    SCOPED_CODE struct code *wide = must_build("rs:data=200,checks=56");
    for (int trial = 0; trial < 20; trial++) {
        const struct bitset lost = random_set(&rng, 56, 256);
        cr_assert(code_recoverable(wide, &lost));
    }
}
