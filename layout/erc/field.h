/* GF(q) for a prime power q = p^m. An element is a number below q whose base-p digits are the coefficients
 * of a polynomial, so 0 and 1 are themselves and a prime field is the integers mod p. The modulus is the
 * first primitive polynomial, so the same q always gives the same field. */
#pragma once

#include "common/util.h"

enum { FIELD_MAX_ORDER = 32768 };

struct field {
    uint32_t order, characteristic;
    uint16_t *powers;     /* powers[i] is the i-th power of a primitive element, for i < order - 1 */
    uint16_t *logarithms; /* the inverse of that, for elements other than 0 */
};

/* The prime of which this number is a power, or 0. */
uint32_t prime_of_power(uint32_t number);

/* The order must be a prime power, at most FIELD_MAX_ORDER. */
struct field *field_new(uint32_t order);
void field_free(struct field *field);

uint32_t field_add(const struct field *field, uint32_t a, uint32_t b);
uint32_t field_negate(const struct field *field, uint32_t a);
uint32_t field_subtract(const struct field *field, uint32_t a, uint32_t b);
uint32_t field_multiply(const struct field *field, uint32_t a, uint32_t b);
uint32_t field_inverse(const struct field *field, uint32_t a); /* a != 0 */

/* The primitive element to this power. */
uint32_t field_primitive_power(const struct field *field, uint32_t exponent);

/* a + scalar * b, for vectors whose coordinates are the base-q digits of a number. */
uint32_t field_vector_add(const struct field *field, uint32_t a, uint32_t scalar, uint32_t b);
