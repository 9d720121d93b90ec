#include "codec/codec.h"
#include "tests/unit/core/support.h"

#include <stdlib.h>
#include <xxhash.h>

/* A row of random data and its checks, and a second set of buffers for results. */
struct row {
    const struct code *code;
    struct plan_cache *cache;
    size_t length;
    uint8_t *cells[CODE_MAX_CELLS], *results[CODE_MAX_CELLS];
};

static void fill_random(uint8_t *bytes, size_t length, struct rng *rng)
{
    for (size_t i = 0; i < length; i += 8)
        put_le64(bytes + i, rng_next(rng));
}

static void update(struct row *row, uint32_t cell, const uint8_t *old_data, const uint8_t *new_data)
{
    uint8_t *checks[CODE_MAX_CELLS];
    const struct cell_list dependents = code_dependents(row->code, cell);
    for (uint32_t i = 0; i < dependents.count; i++)
        checks[i] = row->cells[dependents.cells[i]];
    codec_update(row->code, cell, old_data, new_data, checks, row->length);
}

/* The checks come from updates, so that plans are compared with something other than plans. A quarter of
 * the data is left zero if `sparse`. */
static struct row *row_new(const struct code *code, size_t length, bool sparse, struct rng *rng)
{
    struct row *row = xcalloc(1, sizeof *row);
    *row = (struct row){.code = code, .cache = plan_cache_new(code), .length = length};
    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        row->cells[cell] = memset(aligned_alloc(64, length), 0, length);
        row->results[cell] = aligned_alloc(64, length);
    }
    for (uint32_t cell = 0; cell < code_cells(code); cell++)
        if (code_is_data(code, cell) && !(sparse && rng_below(rng, 4) == 0)) {
            fill_random(row->cells[cell], length, rng);
            update(row, cell, NULL, row->cells[cell]);
        }
    return row;
}

static void row_free(struct row *row)
{
    for (uint32_t cell = 0; cell < code_cells(row->code); cell++) {
        free(row->cells[cell]);
        free(row->results[cell]);
    }
    plan_cache_free(row->cache);
    free(row);
}

/* Runs the query's plan, checks each byte that it gives, and returns the cells that it gave. */
static struct bitset run(struct row *row, const struct plan_query *query)
{
    const struct plan *plan = plan_get(row->cache, query);
    const uint8_t *inputs[CODE_MAX_CELLS];
    uint8_t *outputs[CODE_MAX_CELLS];
    for (uint32_t i = 0; i < plan->inputs.count; i++) {
        const uint32_t cell = plan->inputs.cells[i];
        if (bitset_has(query->wanted, cell) || bitset_has(query->unavailable, cell))
            cr_assert_fail("%s reads cell %u", code_spec(row->code), cell);
        inputs[i] = codec_is_zero(row->cells[cell], row->length) ? NULL : row->cells[cell];
    }
    for (uint32_t i = 0; i < plan->outputs.count; i++)
        outputs[i] = memset(row->results[plan->outputs.cells[i]], 0xa5, row->length);
    codec_run(plan, inputs, outputs, row->length);
    for (uint32_t i = 0; i < plan->outputs.count; i++) {
        const uint32_t cell = plan->outputs.cells[i];
        if (!bitset_has(query->wanted, cell) || memcmp(outputs[i], row->cells[cell], row->length))
            cr_assert_fail("%s gives wrong bytes for cell %u", code_spec(row->code), cell);
    }
    const struct bitset given = set_of(plan->outputs.cells, plan->outputs.count);
    plan_release(plan);
    return given;
}

static bool decodes(struct row *row, const struct bitset *lost)
{
    const struct bitset given = run(row, &(struct plan_query){.wanted = lost, .unavailable = lost});
    return bitset_count(&given) == bitset_count(lost);
}

static bool encodes(struct row *row)
{
    struct bitset checks = {0};
    for (uint32_t cell = 0; cell < code_cells(row->code); cell++)
        if (!code_is_data(row->code, cell))
            bitset_add(&checks, cell);
    return decodes(row, &checks);
}

Test(codec, every_erasure_of_up_to_six_cells_of_the_affine_plane)
{
    static const uint32_t expected[] = {0, 0, 0, 0, 12, 204, 1908};
    struct rng rng = seeded_rng();
    SCOPED_CODE struct code *code = must_build("affine:q=3,n=2");
    struct row *row = row_new(code, BLOCK_BYTES, false, &rng);
    for (uint32_t size = 0; size <= 6; size++) {
        uint32_t fatal = 0;
        subset_for_each (chosen, size, 21) {
            const struct bitset lost = set_of(chosen, size);
            const bool decoded = decodes(row, &lost);
            if (decoded != code_recoverable(code, &lost))
                cr_assert_fail("a plan and code_recoverable() disagree");
            fatal += !decoded;
        }
        cr_assert_eq(fatal, expected[size], "%u fatal sets of %u cells", fatal, size);
    }
    row_free(row);
}

/* A lost cell can be had exactly when no codeword changes it and lost cells alone. */
Test(codec, past_the_limit_it_gives_all_that_the_algebra_allows)
{
    struct rng rng = seeded_rng();
    SCOPED_CODE struct code *code = must_build("affine:q=3,n=2");
    struct row *row = row_new(code, BLOCK_BYTES, false, &rng);
    uint64_t codewords[1 << 12] = {0};
    for (uint32_t data = 1; data < COUNT_OF(codewords); data++) {
        const uint32_t cell = (uint32_t)__builtin_ctz(data);
        const struct bitset dependents = set_of(code_dependents(code, cell).cells, 3);
        codewords[data] = codewords[data & (data - 1)] ^ dependents.words[0] ^ 1U << cell;
    }
    for (int trial = 0; trial < 2000; trial++) {
        const struct bitset lost = random_set(&rng, 7 + trial % 9, 21),
                            wanted = random_set(&rng, 1 + trial % 4, 21);
        uint64_t hopeless = 0;
        for (size_t i = 0; i < COUNT_OF(codewords); i++)
            hopeless |= codewords[i] & ~(lost.words[0] | wanted.words[0]) ? 0 : codewords[i];
        const struct bitset given = run(row, &(struct plan_query){.wanted = &wanted, .unavailable = &lost});
        cr_assert_eq(given.words[0], wanted.words[0] & ~hopeless);
    }
    row_free(row);
}

static uint64_t random_load(void *rng, uint32_t cell)
{
    return rng_below(rng, cell + 1);
}

static void overwrite_some_data(struct row *row, struct rng *rng)
{
    for (int i = 0; i < 6; i++) {
        const uint32_t cell = code_data(row->code).cells[rng_below(rng, code_data(row->code).count)];
        uint8_t *fresh = memset(row->results[cell], 0, row->length);
        if (i % 3)
            fill_random(fresh, row->length, rng);
        update(row, cell, row->cells[cell], i % 3 ? fresh : NULL);
        memcpy(row->cells[cell], fresh, row->length);
    }
}

static void torment(const struct code *code, int trials, struct rng *rng)
{
    const uint32_t cells = code_cells(code), checks = cells - code_data(code).count;
    struct row *row = row_new(code, 2 * BLOCK_BYTES, true, rng);
    cr_assert(encodes(row));
    overwrite_some_data(row, rng);
    cr_assert(encodes(row));
    for (int trial = 0; trial < trials; trial++) {
        const struct bitset failed = random_set(rng, code_tolerates(code), code_nodes(code));
        const struct bitset gone = cells_on_nodes(code, &failed);
        cr_assert(decodes(row, &gone), "%s", code_spec(code));

        const struct bitset lost = random_set(rng, (uint32_t)rng_below(rng, checks + 2), cells);
        cr_assert_eq(decodes(row, &lost), code_recoverable(code, &lost), "%s", code_spec(code));
        const struct bitset wanted = random_set(rng, 1 + trial % 3, cells),
                            held = random_set(rng, trial % 7, cells);
        run(row, &(struct plan_query){&wanted, &lost, &held, random_load, rng});
    }
    row_free(row);
}

Test(codec, every_family_encodes_updates_and_decodes)
{
    static const struct {
        const char *spec;
        int trials;
    } cases[] = {
        {"parity:n=1", 10},
        {"parity:n=1023", 3},
        {"affine:q=3,n=2,data=2", 100},
        {"affine:q=3,n=3", 100},
        {"affine:q=7,n=2", 20},
        {"affine:q=19,n=2", 2},
        {"rs:data=1,checks=3", 20},
        {"rs:data=8,checks=4", 200},
        {"rs:data=200,checks=56", 2},
        {"projective:q=3", 300},
        {"projective:q=4", 200},
        {"projective:q=5", 40},
        {"projective:q=7", 10},
        {"projective:q=9", 3},
        {"projective:q=13", 1},
        {"projective:q=4,global=1", 100},
        {"lrc:data=18,groups=3,global=3", 300},
        {"lrc:data=247,groups=13,global=8", 1},
        {"affine:q=3,n=2,global=2", 200},
        {"mirror:disks=3", 20},
        {"projective:q=16", 5},
        {"repetition:design=td,rho=3,alpha=4,any=4", 200},
        {"repetition:design=affine,q=3", 100},
        {"repetition:design=steiner,v=9,any=3", 100},
    };
    struct rng rng = seeded_rng();
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        SCOPED_CODE struct code *code = must_build(cases[i].spec);
        torment(code, cases[i].trials, &rng);
    }
    SCOPED_CODE struct code *small = must_build("affine:q=3,n=2,data=4");
    SCOPED_CODE struct code *grown = code_grow(small, 6, NULL);
    torment(grown, 200, &rng);
}

Test(codec, an_update_skips_null_checks)
{
    static const char *const specs[] = {"affine:q=3,n=2", "rs:data=3,checks=4", "projective:q=3",
                                        "lrc:data=4,groups=2,global=3"};
    struct rng rng = seeded_rng();
    for (size_t i = 0; i < COUNT_OF(specs); i++) {
        SCOPED_CODE struct code *code = must_build(specs[i]);
        struct row *row = row_new(code, BLOCK_BYTES, false, &rng);
        const struct cell_list dependents = code_dependents(code, 1);
        uint8_t *checks[16] = {0};
        for (uint32_t j = 2; j < dependents.count; j++)
            checks[j] = memcpy(row->results[j], row->cells[dependents.cells[j]], BLOCK_BYTES);
        codec_update(code, 1, row->cells[1], row->cells[0], checks, BLOCK_BYTES);
        update(row, 1, row->cells[1], row->cells[0]);
        for (uint32_t j = 2; j < dependents.count; j++)
            cr_assert_eq(memcmp(checks[j], row->cells[dependents.cells[j]], BLOCK_BYTES), 0);
        row_free(row);
    }
}

static uint64_t line_sum(const struct row *row, uint32_t cell, uint32_t line, uint32_t bit)
{
    const struct cell_list group = code_group(row->code, cell, line);
    uint64_t sum = get_le64(row->cells[cell]) >> bit & 1;
    for (uint32_t i = 0, plane = 0; i < group.count; i++) {
        const bool same_node =
            i && code_node_of(row->code, group.cells[i]) == code_node_of(row->code, group.cells[i - 1]);
        plane = same_node ? plane + 1 : 0;
        sum += (get_le64(row->cells[group.cells[i]]) >> bit & 1) << plane;
    }
    return sum;
}

Test(codec, the_lines_of_a_plane_sum_to_zero_modulo_its_prime)
{
    struct rng rng = seeded_rng();
    for (uint32_t prime = 3; prime <= 7; prime += 2) {
        SCOPED char *spec = xasprintf("projective:q=%u", prime);
        SCOPED_CODE struct code *code = must_build(spec);
        struct row *row = row_new(code, BLOCK_BYTES, false, &rng);
        uint32_t wrong = 0;
        for (uint32_t cell = 0; cell < code_data(code).count; cell++)
            for (uint32_t line = 0; line <= prime; line++)
                for (uint32_t bit = 0; bit < 64; bit++)
                    wrong += line_sum(row, cell, line, bit) % prime != 0;
        cr_assert_eq(wrong, 0, "%s", spec);
        row_free(row);
    }
}

Test(codec, checksums_are_xxh3_at_any_length_and_alignment)
{
    struct rng rng = seeded_rng();
    uint8_t bytes[2 * BLOCK_BYTES];
    fill_random(bytes, sizeof bytes, &rng);
    cr_assert_eq(codec_checksum("", 0, 0), 0x2d06800538d394c2);
    for (size_t length = 1; length <= BLOCK_BYTES; length += 1 + length / 3) {
        const uint64_t seed = rng_next(&rng);
        const uint8_t *start = bytes + length % 64;
        cr_assert_eq(codec_checksum(start, length, seed), XXH3_64bits_withSeed(start, length, seed));
    }
    cr_assert_eq(codec_checksum(bytes, BLOCK_BYTES, 7), XXH3_64bits_withSeed(bytes, BLOCK_BYTES, 7));
}

Test(codec, one_set_bit_is_not_zero)
{
    uint8_t bytes[300] = {0};
    cr_assert(codec_is_zero(bytes, 0) && codec_is_zero(bytes, sizeof bytes));
    for (size_t i = 0; i < sizeof bytes; i++) {
        bytes[i] = 0x10;
        cr_assert(!codec_is_zero(bytes, sizeof bytes) && codec_is_zero(bytes, i));
        cr_assert(!codec_is_zero(bytes + i, 1));
        bytes[i] = 0;
    }
}
