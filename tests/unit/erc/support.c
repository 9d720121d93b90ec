#include "support.h"

#include "layout/code.h"
#include "layout/erc/block_file.h"
#include "layout/erc/catalogue.h"
#include "layout/erc/triples.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

struct design *build(const char *format, ...)
{
    char text[200];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    struct spec spec;
    struct error error;
    uint32_t data;
    cr_assert_eq(spec_parse(text, &spec, &error), 0, "%s: %s", text, error.cause);
    struct design *design = erc_design(&spec, &data, &error);
    cr_assert(design, "%s: %s", text, error.cause);
    design->count = data;
    return design;
}

struct design *blocks_of(const char *text)
{
    struct error error;
    struct design *design = parse_blocks(text, strlen(text), "text", &error);
    cr_assert(design, "%s", error.cause);
    return design;
}

struct design *random_design(struct rng *rng, uint32_t points, uint32_t k, uint32_t count)
{
    struct design *design = design_new(points, k);
    while (design->count < count) {
        uint16_t block[DESIGN_MAX_K];
        for (uint32_t point = 0, size = 0; size < k; point++) {
            if (rng_below(rng, points - point) < k - size)
                block[size++] = (uint16_t)point;
        }
        design_add(design, block);
    }
    return design;
}

static void check_witness(const struct design *design, const struct witness *witness)
{
    bool odd[DESIGN_MAX_POINTS] = {false}, lost[DESIGN_MAX_POINTS] = {false};
    for (uint32_t i = 0; i < witness->check_count; i++)
        lost[witness->checks[i]] = true;
    for (uint32_t i = 0; i < witness->block_count; i++) {
        cr_assert(witness->blocks[i] < design->count && (!i || witness->blocks[i - 1] < witness->blocks[i]));
        uint32_t lost_checks = 0;
        for (uint32_t j = 0; j < design->k; j++) {
            const uint16_t point = design_block(design, witness->blocks[i])[j];
            odd[point] = !odd[point];
            lost_checks += lost[point];
        }
        cr_assert_lt(lost_checks, design->k, "the witness is bad");
    }
    cr_assert_eq(memcmp(odd, lost, sizeof odd), 0, "the witness is not fatal");
}

uint32_t exact_l(const struct design *design)
{
    struct verdict verdict;
    verify_design(design, WITNESS_MAX, VERIFY_BUDGET, &verdict);
    cr_assert(verdict_exact(&verdict), "%s: l is from %u to %u", design->origin, verdict.l, verdict.at_most);
    check_witness(design, &verdict.witness);
    const uint32_t size = verdict.witness.block_count + verdict.witness.check_count;
    cr_assert_eq(verdict.l, size ? size - 1 : design->count + design->points);
    return verdict.l;
}

uint32_t take_l(struct design *design)
{
    const uint32_t l = exact_l(design);
    design_free(design);
    return l;
}

bool is_fatal(const struct design *design, uint64_t lost)
{
    uint64_t basis[64] = {0};
    for (; lost; lost &= lost - 1) {
        const uint32_t cell = (uint32_t)__builtin_ctzll(lost);
        uint64_t column = cell < design->count ? 0 : (uint64_t)1 << (cell - design->count);
        for (uint32_t i = 0; cell < design->count && i < design->k; i++)
            column |= (uint64_t)1 << design_block(design, cell)[i];
        while (column && basis[__builtin_ctzll(column)])
            column ^= basis[__builtin_ctzll(column)];
        if (!column)
            return true;
        basis[__builtin_ctzll(column)] = column;
    }
    return false;
}

uint32_t pairs_covered(const struct design *design, uint32_t times)
{
    SCOPED uint32_t *covered = xcalloc((size_t)design->points * design->points, sizeof *covered);
    for (uint32_t i = 0; i < design->count; i++) {
        const uint16_t *block = design_block(design, i);
        for (uint32_t a = 0; a < design->k; a++) {
            for (uint32_t b = 0; b < a; b++)
                covered[block[a] * design->points + block[b]]++;
        }
    }
    uint32_t count = 0;
    for (uint32_t a = 0; a < design->points; a++) {
        for (uint32_t b = 0; b < a; b++)
            count += covered[a * design->points + b] == times;
    }
    return count;
}

bool is_steiner_system(const struct design *design)
{
    return pairs_covered(design, 1) == design->points * (design->points - 1) / 2;
}

uint32_t pasch_count(const struct design *design)
{
    const uint32_t v = design->points;
    SCOPED uint32_t *third = xcalloc((size_t)v * v, sizeof *third); /* plus 1 */
    for (uint32_t i = 0; i < design->count; i++) {
        const uint16_t *block = design_block(design, i);
        for (uint32_t j = 0; j < 3; j++) {
            const uint32_t a = block[j], b = block[(j + 1) % 3];
            third[a * v + b] = third[b * v + a] = block[(j + 2) % 3] + 1U;
        }
    }
    uint32_t count = 0;
    for (uint32_t i = 0; i < design->count; i++) {
        const uint16_t *block = design_block(design, i);
        for (uint32_t a = 0; a < v; a++) {
            const uint32_t b = third[block[0] * v + a], c = third[block[1] * v + a];
            count += a != block[2] && b && c && third[block[2] * v + b - 1] == c;
        }
    }
    return count / 4;
}

uint32_t groups_of_size(const struct design *design, uint32_t size)
{
    SCOPED uint32_t *degrees = design_degrees(design);
    uint32_t count = 0;
    for (uint32_t point = 0; point < design->points; point++)
        count += degrees[point] + 1 == size;
    return count;
}

uint32_t worst_imbalance(const struct design *design)
{
    uint32_t degrees[DESIGN_MAX_POINTS] = {0}, worst = 0;
    for (uint32_t i = 0; i < design->count; i++) {
        for (uint32_t j = 0; j < design->k; j++)
            degrees[design_block(design, i)[j]]++;
        uint32_t low = UINT32_MAX, high = 0;
        for (uint32_t point = 0; point < design->points; point++) {
            low = min_u64(low, degrees[point]);
            high = max_u64(high, degrees[point]);
        }
        worst = max_u64(worst, high - low);
    }
    return worst;
}

void expect_refusal(const char *spec, const char *cause, const char *remedy)
{
    struct error error = {0};
    cr_assert_null(code_from_spec(spec, &error), "%s was accepted", spec);
    cr_expect(strstr(error.cause, cause), "%s: %s", spec, error.cause);
    cr_expect(*error.remedy && strstr(error.remedy, remedy), "%s: %s", spec, error.remedy);
}

void check_steiner(uint32_t checks)
{
    SCOPED_DESIGN struct design *design = build("steiner:c=%u", checks);
    const uint32_t bound = checks * ((checks - 1) / 2) / 3 - (checks % 6 == 5);
    cr_expect_eq(design->points, checks);
    cr_expect_eq(pairs_covered(design, 1), 3 * design->count, "c = %u is no packing", checks);
    cr_expect_eq(pasch_count(design), 0, "c = %u", checks);
    cr_expect_eq(exact_l(design), 5, "c = %u", checks);
    cr_expect_eq(erc_bound(checks, 3, 5), bound);
    cr_expect_eq(design->count, steiner_block_count(checks), "c = %u has %u", checks, design->count);
    if (checks % 6 == 2 || checks % 6 == 3 || checks >= 14)
        cr_expect_eq(design->count, bound, "c = %u", checks);
    cr_expect_leq(worst_imbalance(design), kirkman_exists(checks) ? 1 : 2, "c = %u", checks);
}

void check_kirkman(uint32_t checks)
{
    SCOPED_DESIGN struct design *design = build("kirkman:c=%u", checks);
    cr_expect(design->points == checks && is_steiner_system(design), "c = %u", checks);
    cr_expect_eq(pasch_count(design), 0, "c = %u", checks);
    cr_expect_eq(exact_l(design), 5, "c = %u", checks);
    cr_expect_eq(worst_imbalance(design), 1, "c = %u", checks);
    cr_expect_eq(design_class_size(design), checks / 3);
}

void check_transversal(uint32_t q)
{
    SCOPED_DESIGN struct design *design = build("transversal:q=%u", q);
    cr_expect_eq(design->count, q * q);
    cr_expect_eq(groups_of_size(design, q + 1), 4 * q);
    cr_expect_eq(exact_l(design), 7, "q = %u", q);
    cr_expect_eq(worst_imbalance(design), q == 3 ? 2 : 1, "q = %u", q);
}

void check_steiner4(uint32_t checks)
{
    SCOPED_DESIGN struct design *design = build("steiner4:c=%u", checks);
    cr_expect(design->points == checks && design->k == 4 && is_steiner_system(design), "c = %u", checks);
    cr_expect_eq(exact_l(design), 7, "c = %u", checks);
}

void check_catalogue(uint32_t cells)
{
    uint32_t count;
    SCOPED struct erc_entry *entries = erc_catalogue(cells, &count);
    cr_assert_geq(count, 1);
    for (const struct erc_entry *entry = entries; entry < entries + count; entry++) {
        struct error error;
        struct code *code = code_from_spec(entry->spec, &error);
        cr_assert(code, "%s: %s", entry->spec, error.cause);
        cr_expect_str_eq(code_spec(code), entry->spec);
        cr_expect_eq(code_cells(code), cells, "%s", entry->spec);
        cr_expect_eq(code_data(code).count, entry->data, "%s", entry->spec);
        cr_expect_eq(code_tolerates(code), entry->k, "%s", entry->spec);
        cr_expect_eq(code_room(code), min_u64(entry->room, CODE_MAX_CELLS - cells), "%s", entry->spec);
        code_free(code);

        SCOPED_DESIGN struct design *design = build("%s", entry->spec);
        cr_expect_geq(exact_l(design), entry->l, "%s", entry->spec);
        uint32_t largest = design->count + 1;
        while (!groups_of_size(design, largest))
            largest--;
        cr_expect(largest >= entry->largest_group && largest <= entry->largest_group + 2, "%s", entry->spec);
    }
}
