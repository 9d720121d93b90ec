#include "layout/erc/field.h"

#include <stdlib.h>

uint32_t prime_of_power(uint32_t number)
{
    if (number < 2)
        return 0;
    for (uint32_t prime = 2; prime <= number / prime; prime++) {
        if (number % prime)
            continue;
        while (number % prime == 0)
            number /= prime;
        return number == 1 ? prime : 0;
    }
    return number;
}

/* a + times * b, digit by digit. */
static uint32_t add_multiple(uint32_t prime, uint32_t a, uint32_t times, uint32_t b)
{
    uint32_t sum = 0;
    for (uint32_t place = 1; a || b; place *= prime, a /= prime, b /= prime)
        sum += (a % prime + times * (b % prime)) % prime * place;
    return sum;
}

/* Fills in the powers of x under the rule x^m = `reduction`. Returns whether x is primitive. */
static bool try_modulus(struct field *field, uint32_t reduction)
{
    const uint32_t prime = field->characteristic, top_place = field->order / prime;
    uint32_t element = 1;
    for (uint32_t exponent = 0; exponent < field->order - 1; exponent++) {
        if (exponent && element <= 1)
            return false;
        field->powers[exponent] = (uint16_t)element;
        field->logarithms[element] = (uint16_t)exponent;
        element = add_multiple(prime, element % top_place * prime, element / top_place, reduction);
    }
    return element == 1;
}

struct field *field_new(uint32_t order)
{
    REQUIRE(order <= FIELD_MAX_ORDER && prime_of_power(order));
    struct field *field = xcalloc(1, sizeof *field);
    field->order = order;
    field->characteristic = prime_of_power(order);
    field->powers = xcalloc(order, sizeof *field->powers);
    field->logarithms = xcalloc(order, sizeof *field->logarithms);
    for (uint32_t reduction = 1; !try_modulus(field, reduction); reduction++)
        REQUIRE(reduction + 1 < order);
    return field;
}

void field_free(struct field *field)
{
    if (!field)
        return;
    free(field->powers);
    free(field->logarithms);
    free(field);
}

uint32_t field_add(const struct field *field, uint32_t a, uint32_t b)
{
    return field->characteristic == 2 ? a ^ b : add_multiple(field->characteristic, a, 1, b);
}

uint32_t field_subtract(const struct field *field, uint32_t a, uint32_t b)
{
    return add_multiple(field->characteristic, a, field->characteristic - 1, b);
}

uint32_t field_negate(const struct field *field, uint32_t a)
{
    return field_subtract(field, 0, a);
}

uint32_t field_primitive_power(const struct field *field, uint32_t exponent)
{
    return field->powers[exponent % (field->order - 1)];
}

uint32_t field_multiply(const struct field *field, uint32_t a, uint32_t b)
{
    return a && b ? field_primitive_power(field, (uint32_t)field->logarithms[a] + field->logarithms[b]) : 0;
}

uint32_t field_inverse(const struct field *field, uint32_t a)
{
    REQUIRE(a);
    return field_primitive_power(field, field->order - 1 - field->logarithms[a]);
}

uint32_t field_vector_add(const struct field *field, uint32_t a, uint32_t scalar, uint32_t b)
{
    const uint32_t q = field->order;
    uint32_t sum = 0;
    for (uint32_t place = 1; a || b; place *= q, a /= q, b /= q)
        sum += field_add(field, a % q, field_multiply(field, scalar, b % q)) * place;
    return sum;
}
