/* One block of one modular sum, for vector_kernels.h. Each bit of a vector is a sum of its own, so all the
 * arithmetic is Boolean. */

typedef uint64_t KERNEL(vector) __attribute__((vector_size(VECTOR_BYTES), aligned(1), may_alias));
#define VECTOR KERNEL(vector)
#define LANES 4
#define INLINE ATTRIBUTES static inline __attribute__((always_inline))

/* Adds a bit to a number modulo 3, held as "is 1" and "is 2". With those swapped, it subtracts. */
INLINE void KERNEL(step_ternary)(VECTOR *one, VECTOR *two, VECTOR bit)
{
    *one ^= bit & ~*two;
    *two = (*two ^ bit) & ~*one;
}

INLINE void KERNEL(store)(uint8_t *target, size_t at, const VECTOR *lanes)
{
    if (target)
        EACH_LANE(((VECTOR *)(target + at))[lane] = lanes[lane]);
}

INLINE void KERNEL(add_ternary)(const struct column column, uint8_t *ones, uint8_t *twos)
{
    for (size_t at = 0; at < BLOCK_BYTES; at += LANES * sizeof(VECTOR)) {
        VECTOR one[LANES], two[LANES];
        const uint8_t **plus = column.plus, **minus = column.minus;
        EACH_LANE(one[lane] = two[lane] = (VECTOR){0});
        if (plus < column.minus) {
            const VECTOR *bits = (const VECTOR *)(*plus++ + at);
            EACH_LANE(one[lane] = bits[lane]);
        } else if (minus < column.end) {
            const VECTOR *bits = (const VECTOR *)(*minus++ + at);
            EACH_LANE(two[lane] = bits[lane]);
        }
        for (; plus < column.minus; plus++)
            EACH_LANE(KERNEL(step_ternary)(&one[lane], &two[lane], ((const VECTOR *)(*plus + at))[lane]));
        for (; minus < column.end; minus++)
            EACH_LANE(KERNEL(step_ternary)(&two[lane], &one[lane], ((const VECTOR *)(*minus + at))[lane]));
        KERNEL(store)(ones, at, one);
        KERNEL(store)(twos, at, two);
    }
}

/* A full adder. Returns the carry. */
INLINE VECTOR KERNEL(add_two)(VECTOR *digit, VECTOR a, VECTOR b)
{
    const VECTOR differ = a ^ b, carry = (a & b) | (differ & *digit);
    *digit ^= differ;
    return carry;
}

/* Adds blocks to a digit two at a time, and appends the carries. Returns their new count. */
INLINE uint32_t KERNEL(add_blocks)(VECTOR *digit, const uint8_t **blocks, const uint8_t **end, size_t at,
                                   uint64_t invert, VECTOR (*carries)[LANES], uint32_t count)
{
    for (; blocks + 1 < end; blocks += 2, count++) {
        const VECTOR *a = (const VECTOR *)(blocks[0] + at), *b = (const VECTOR *)(blocks[1] + at);
        EACH_LANE(carries[count][lane] = KERNEL(add_two)(&digit[lane], a[lane] ^ invert, b[lane] ^ invert));
    }
    if (blocks == end)
        return count;
    const VECTOR *last = (const VECTOR *)(*blocks + at);
    EACH_LANE(carries[count][lane] = KERNEL(add_two)(&digit[lane], last[lane] ^ invert, (VECTOR){0}));
    return count + 1;
}

/* The plain sum of the columns, in binary. Returns how many digits that takes. */
INLINE uint32_t KERNEL(add_digits)(const struct columns *columns, size_t at, VECTOR (*digits)[LANES])
{
    VECTOR carries[MODULAR_MAX_TERMS / 2 + 2 * MOST_COLUMNS][LANES];
    uint32_t place = 0;
    for (uint32_t count = 0; count || place < columns->count || place < MODULAR_MAX_PLANES; place++) {
        VECTOR digit[LANES];
        const uint32_t incoming = count;
        EACH_LANE(digit[lane] = (VECTOR){0} - (uint64_t)(columns->correction >> place & 1));
        uint32_t next = 0;
        if (incoming % 2 && !(columns->correction >> place & 1)) {
            EACH_LANE(digit[lane] = carries[0][lane]);
            next++;
        }
        for (count = 0; next + 1 < incoming; next += 2, count++)
            EACH_LANE(carries[count][lane] =
                          KERNEL(add_two)(&digit[lane], carries[next][lane], carries[next + 1][lane]));
        if (next < incoming) {
            EACH_LANE(carries[count][lane] = KERNEL(add_two)(&digit[lane], carries[next][lane], (VECTOR){0}));
            count++;
        }
        if (place < columns->count) {
            const struct column *column = &columns->column[place];
            count = KERNEL(add_blocks)(digit, column->plus, column->minus, at, 0, carries, count);
            count = KERNEL(add_blocks)(digit, column->minus, column->end, at, UINT64_MAX, carries, count);
        }
        EACH_LANE(digits[place][lane] = digit[lane]);
    }
    return place;
}

/* One step of long division: the remainder, of `planes` digits, is doubled and takes a digit, and loses the
 * prime where it has reached it. The prime is a constant, so each branch is settled by the compiler. */
INLINE void KERNEL(divide_step)(VECTOR *remainder, VECTOR digit, uint32_t prime, uint32_t planes)
{
    VECTOR doubled[MODULAR_MAX_PLANES], borrows[MODULAR_MAX_PLANES], borrow = {0};
    EACH_PLANE({
        doubled[plane] = plane ? remainder[plane - 1] : digit;
        borrows[plane] = borrow;
        borrow = prime >> plane & 1 ? borrow | ~doubled[plane] : borrow & ~doubled[plane];
    });
    const VECTOR reached = remainder[planes - 1] | ~borrow;
    EACH_PLANE(remainder[plane] =
                   doubled[plane] ^ (reached & (prime >> plane & 1 ? ~borrows[plane] : borrows[plane])));
}

INLINE void KERNEL(add_modulo)(const struct columns *columns, uint8_t *const *targets, uint32_t prime)
{
    const uint32_t planes = prime < 8 ? 3 : 4;
    for (size_t at = 0; at < BLOCK_BYTES; at += LANES * sizeof(VECTOR)) {
        VECTOR digits[MOST_DIGITS][LANES];
        /* The top digits, one fewer than the prime has, are below it. */
        const uint32_t top = KERNEL(add_digits)(columns, at, digits) - (planes - 1);
        for (uint32_t lane = 0; lane < LANES; lane++) {
            VECTOR remainder[MODULAR_MAX_PLANES];
            EACH_PLANE(remainder[plane] = plane < planes - 1 ? digits[top + plane][lane] : (VECTOR){0});
            for (uint32_t place = top; place--;)
                KERNEL(divide_step)(remainder, digits[place][lane], prime, planes);
            EACH_PLANE(if (targets[plane])((VECTOR *)(targets[plane] + at))[lane] = remainder[plane]);
        }
    }
}

ATTRIBUTES static void KERNEL(add_columns)(const struct columns *columns, uint8_t *const *targets)
{
    if (columns->prime == 3)
        KERNEL(add_ternary)(columns->column[0], targets[0], targets[1]);
    else if (columns->prime == 5)
        KERNEL(add_modulo)(columns, targets, 5);
    else if (columns->prime == 7)
        KERNEL(add_modulo)(columns, targets, 7);
    else if (columns->prime == 11)
        KERNEL(add_modulo)(columns, targets, 11);
    else
        KERNEL(add_modulo)(columns, targets, 13);
}

#undef VECTOR
#undef LANES
#undef INLINE
