/* Linear algebra over the fields that arrays are served in: scalars, dense rows, and sparse sums. */
#pragma once

#include "common/util.h"

/* The values are stored in labels. GF(256) is ISA-L's, modulo x^8 + x^4 + x^3 + x^2 + 1. Over an odd prime
 * each bit of a data cell is an element, and a check takes a cell for each of its binary digits, the lowest
 * first: its *planes*. */
enum code_field {
    FIELD_GF2,
    FIELD_GF3,
    FIELD_GF256,
    FIELD_GF5,
    FIELD_GF7,
    FIELD_GF11,
    FIELD_GF13,
    FIELD_LAST = FIELD_GF13
};

enum { MAX_PLANES = 4, ODD_FIELD_MAX_CELLS = 512 };

static inline uint32_t scalar_count(enum code_field field)
{
    static const uint16_t orders[] = {2, 3, 256, 5, 7, 11, 13};
    return orders[field];
}

static inline bool field_is_odd(enum code_field field)
{
    return field != FIELD_GF2 && field != FIELD_GF256;
}

/* The cells that a check takes. */
static inline uint32_t field_planes(enum code_field field)
{
    return field_is_odd(field) ? 32 - (uint32_t)__builtin_clz(scalar_count(field)) : 1;
}

/* There must be one. */
enum code_field field_of_order(uint32_t order);

uint8_t scalar_multiply(enum code_field field, uint8_t a, uint8_t b);
uint8_t scalar_invert(enum code_field field, uint8_t a);

static inline uint8_t scalar_add(enum code_field field, uint8_t a, uint8_t b)
{
    if (!field_is_odd(field))
        return a ^ b;
    const uint32_t sum = (uint32_t)a + b;
    return (uint8_t)(sum < scalar_count(field) ? sum : sum - scalar_count(field));
}

static inline uint8_t scalar_negate(enum code_field field, uint8_t a)
{
    return a && field_is_odd(field) ? (uint8_t)(scalar_count(field) - a) : a;
}

/* row += factor * other */
void row_add(enum code_field field, uint8_t *row, uint8_t factor, const uint8_t *other, uint32_t length);
void row_scale(enum code_field field, uint8_t *row, uint8_t factor, uint32_t length);

/* Up to 8 elements of GF(256) in a word, so that XOR adds two such vectors. */
static inline uint8_t packed_get(uint64_t vector, uint32_t index)
{
    return (uint8_t)(vector >> 8 * index);
}

static inline uint64_t packed_put(uint8_t element, uint32_t index)
{
    return (uint64_t)element << 8 * index;
}

uint64_t packed_scale(uint64_t vector, uint8_t factor);

/* The product of the pivots that elimination finds in up to 8 vectors, or 0 if they are dependent. If they
 * have `count` elements that are not always 0, that is their determinant. */
uint8_t packed_determinant(const uint64_t *vectors, uint32_t count);

struct term {
    uint16_t symbol;
    uint8_t factor; /* not 0 */
};

/* A list of sums, each of terms with ascending symbols. Starts zeroed and grows. */
struct sums {
    uint32_t count;
    uint32_t *ends;
    struct term *terms;
    uint32_t term_count;
};

struct sum {
    const struct term *begin, *end;
};

#define sum_for_each(name, sum) for (const struct term *(name) = (sum).begin; (name) < (sum).end; (name)++)

static inline struct sum sums_get(const struct sums *sums, uint32_t index)
{
    return (struct sum){sums->terms + (index ? sums->ends[index - 1] : 0), sums->terms + sums->ends[index]};
}

static inline uint32_t sum_length(struct sum sum)
{
    return (uint32_t)(sum.end - sum.begin);
}

/* Terms, in any order, go to an open sum that joins the list when it is closed. */
void sums_add(struct sums *sums, uint32_t symbol, uint8_t factor);
void sums_close(struct sums *sums);
void sums_append(struct sums *sums, const struct sums *more);

/* For each symbol below `symbols`, the sums among the first `count` that it is in. */
struct sums sums_transpose(const struct sums *sums, uint32_t count, uint32_t symbols);
void sums_free(struct sums *sums);
