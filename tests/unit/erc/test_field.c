#include "layout/erc/field.h"
#include "support.h"

Test(field, prime_powers_are_recognised)
{
    static const uint32_t expected[] = {0, 0, 2, 3, 2, 5, 0, 7, 2, 3, 0, 11, 0, 13, 0, 0, 2};
    for (uint32_t number = 0; number < COUNT_OF(expected); number++)
        cr_expect_eq(prime_of_power(number), expected[number], "%u", number);
    cr_expect_eq(prime_of_power(29791), 31);
    cr_expect_eq(prime_of_power(4294967291U), 4294967291U);
}

static bool obeys_axioms(const struct field *field, uint32_t a, uint32_t b, uint32_t c)
{
    const uint32_t sum = field_add(field, a, b), product = field_multiply(field, a, b);
    return sum < field->order && field_subtract(field, sum, b) == a && field_multiply(field, a, 1) == a &&
           field_add(field, a, field_negate(field, a)) == 0 &&
           (!b || field_multiply(field, product, field_inverse(field, b)) == a) &&
           field_multiply(field, sum, c) ==
               field_add(field, field_multiply(field, a, c), field_multiply(field, b, c)) &&
           (field->order != field->characteristic || product == a * b % field->order);
}

Test(field, every_order_obeys_the_axioms)
{
    for (uint32_t q = 2; q <= 1024; q++) {
        if (!prime_of_power(q))
            continue;
        struct field *field = field_new(q);
        bool sound = true;
        for (uint64_t i = 0; i < 1000; i++)
            sound =
                sound && obeys_axioms(field, mix64(3 * i) % q, mix64(3 * i + 1) % q, mix64(3 * i + 2) % q);
        cr_expect(sound, "GF(%u)", q);
        field_free(field);
    }
}
