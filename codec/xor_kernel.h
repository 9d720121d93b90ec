/* One block of one XOR, for vector_kernels.h. A few registers accumulate two sources at a time, which AVX-512
 * does in one ternary-logic instruction. */

ATTRIBUTES static void KERNEL (xor)(uint8_t *target, const uint8_t *const *sources, uint32_t count,
                                    size_t offset)
{
    typedef uint64_t vector __attribute__((vector_size(VECTOR_BYTES), aligned(1), may_alias));
    enum { LANES = VECTOR_BYTES == 64 ? 4 : 8 };

    /* The commonest sums keep their addresses in registers: an update, and a group of four. */
    if (count == 3 || count == 4) {
        const vector *a = (const vector *)(sources[0] + offset), *b = (const vector *)(sources[1] + offset),
                     *c = (const vector *)(sources[2] + offset),
                     *d = (const vector *)(sources[count - 1] + offset);
        vector *result = (vector *)(target + offset);
        if (count == 3)
            EACH_VECTOR(result[i] = a[i] ^ b[i] ^ c[i]);
        else
            EACH_VECTOR(result[i] = a[i] ^ b[i] ^ c[i] ^ d[i]);
        return;
    }
    for (size_t at = offset; at < offset + BLOCK_BYTES; at += LANES * sizeof(vector)) {
        vector total[LANES];
        const vector *first = (const vector *)(sources[0] + at);
        EACH_LANE(total[lane] = first[lane]);
        uint32_t next = 1;
        for (; next + 1 < count; next += 2) {
            const vector *a = (const vector *)(sources[next] + at),
                         *b = (const vector *)(sources[next + 1] + at);
            EACH_LANE(total[lane] ^= a[lane] ^ b[lane]);
        }
        if (next < count) {
            const vector *last = (const vector *)(sources[next] + at);
            EACH_LANE(total[lane] ^= last[lane]);
        }
        vector *result = (vector *)(target + at);
        EACH_LANE(result[lane] = total[lane]);
    }
}
