#include "layout/core/sums.h"

#include <isa-l/erasure_code.h>
#include <stdlib.h>
#include <string.h>

enum code_field field_of_order(uint32_t order)
{
    enum code_field field = FIELD_GF2;
    for (; scalar_count(field) != order; field++)
        REQUIRE(field < FIELD_LAST);
    return field;
}

uint8_t scalar_multiply(enum code_field field, uint8_t a, uint8_t b)
{
    return field == FIELD_GF256 ? gf_mul(a, b) : (uint8_t)((uint32_t)a * b % scalar_count(field));
}

uint8_t scalar_invert(enum code_field field, uint8_t a)
{
    if (field == FIELD_GF256)
        return gf_inv(a);
    uint8_t inverse = (uint8_t)(scalar_count(field) - 1);
    while (inverse && scalar_multiply(field, a, inverse) != 1)
        inverse--;
    return inverse;
}

void row_add(enum code_field field, uint8_t *row, uint8_t factor, const uint8_t *other, uint32_t length)
{
    uint32_t i = 0;
    if (factor == 0)
        return;
    if (factor == 1 && !field_is_odd(field))
        for (uint64_t a, b; i + sizeof a <= length; i += sizeof a) {
            memcpy(&a, row + i, sizeof a);
            memcpy(&b, other + i, sizeof b);
            a ^= b;
            memcpy(row + i, &a, sizeof a);
        }
    for (; i < length; i++)
        if (other[i])
            row[i] = scalar_add(field, row[i], scalar_multiply(field, factor, other[i]));
}

void row_scale(enum code_field field, uint8_t *row, uint8_t factor, uint32_t length)
{
    for (uint32_t i = 0; factor != 1 && i < length; i++)
        row[i] = scalar_multiply(field, factor, row[i]);
}

uint64_t packed_scale(uint64_t vector, uint8_t factor)
{
    const uint64_t ones = 0x0101010101010101;
    uint64_t product = 0;
    for (uint32_t bit = 0; bit < 8; bit++) {
        product ^= vector & -(uint64_t)(factor >> bit & 1);
        vector = (vector & ones * 0x7f) << 1 ^ (vector >> 7 & ones) * 0x1d;
    }
    return product;
}

uint8_t packed_determinant(const uint64_t *vectors, uint32_t count)
{
    uint64_t rows[sizeof *vectors];
    uint8_t product = 1;
    REQUIRE(count <= COUNT_OF(rows));
    memcpy(rows, vectors, count * sizeof *rows);
    for (uint32_t i = 0; i < count; i++) {
        if (!rows[i])
            return 0;
        const uint32_t pivot = (uint32_t)__builtin_ctzll(rows[i]) / 8;
        const uint8_t element = packed_get(rows[i], pivot), inverse = gf_inv(element);
        product = gf_mul(product, element);
        for (uint32_t j = i + 1; j < count; j++)
            rows[j] ^= packed_scale(rows[i], gf_mul(packed_get(rows[j], pivot), inverse));
    }
    return product;
}

/* An array of `used` items has room for the next power of two, and for at least 16. */
static void *make_room(void *items, uint32_t used, size_t item_bytes)
{
    if (items && (used < 16 || (used & (used - 1))))
        return items;
    return xrealloc(items, max_u64(16, 2 * used), item_bytes);
}

void sums_add(struct sums *sums, uint32_t symbol, uint8_t factor)
{
    const uint32_t first = sums->count ? sums->ends[sums->count - 1] : 0;
    sums->terms = make_room(sums->terms, sums->term_count, sizeof *sums->terms);
    uint32_t at = sums->term_count++;
    for (; at > first && sums->terms[at - 1].symbol > symbol; at--)
        sums->terms[at] = sums->terms[at - 1];
    sums->terms[at] = (struct term){(uint16_t)symbol, factor};
}

void sums_close(struct sums *sums)
{
    if (!sums->terms)
        sums->terms = make_room(NULL, 0, sizeof *sums->terms);
    sums->ends = make_room(sums->ends, sums->count, sizeof *sums->ends);
    sums->ends[sums->count++] = sums->term_count;
}

void sums_append(struct sums *sums, const struct sums *more)
{
    for (uint32_t i = 0; i < more->count; i++) {
        sum_for_each (term, sums_get(more, i))
            sums_add(sums, term->symbol, term->factor);
        sums_close(sums);
    }
}

struct sums sums_transpose(const struct sums *sums, uint32_t count, uint32_t symbols)
{
    SCOPED uint32_t *next = xcalloc(symbols + 1, sizeof *next);
    for (uint32_t i = 0; i < count; i++)
        sum_for_each (term, sums_get(sums, i))
            next[term->symbol]++;

    struct sums result = {0};
    for (uint32_t symbol = 0; symbol < symbols; symbol++) {
        const uint32_t length = next[symbol];
        next[symbol] = result.term_count;
        for (uint32_t i = 0; i < length; i++)
            sums_add(&result, 0, 0);
        sums_close(&result);
    }
    for (uint32_t i = 0; i < count; i++)
        sum_for_each (term, sums_get(sums, i))
            result.terms[next[term->symbol]++] = (struct term){(uint16_t)i, term->factor};
    return result;
}

void sums_free(struct sums *sums)
{
    free(sums->ends);
    free(sums->terms);
    *sums = (struct sums){0};
}
