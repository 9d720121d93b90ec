/* Linear algebra over the fields that arrays are served in: scalars, dense rows, and sparse sums. */
#pragma once

#include "common/util.h"

/* The values are stored in labels. Over GF(3) each bit of a data cell is an element, and a check takes two
 * cells: plane 0 has the bits that are 1, and plane 1, the next cell, those that are 2. GF(256) is ISA-L's,
 * modulo x^8 + x^4 + x^3 + x^2 + 1. */
enum code_field { FIELD_GF2 = 0, FIELD_GF3 = 1, FIELD_GF256 = 2 };

uint32_t scalar_count(enum code_field field);
uint8_t scalar_multiply(enum code_field field, uint8_t a, uint8_t b);
uint8_t scalar_invert(enum code_field field, uint8_t a);

static inline uint8_t scalar_add(enum code_field field, uint8_t a, uint8_t b)
{
    return field == FIELD_GF3 ? (a + b) % 3 : a ^ b;
}

static inline uint8_t scalar_negate(enum code_field field, uint8_t a)
{
    return field == FIELD_GF3 ? (3 - a) % 3 : a;
}

/* row += factor * other */
void row_add(enum code_field field, uint8_t *row, uint8_t factor, const uint8_t *other, uint32_t length);
void row_scale(enum code_field field, uint8_t *row, uint8_t factor, uint32_t length);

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
