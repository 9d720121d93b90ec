/* The body of a vector kernel. xor.c includes it once for each instruction set, with KERNEL, ATTRIBUTES
 * and VECTOR_BYTES defined. Eight registers accumulate, two sources at a time, which AVX-512 does in one
 * ternary-logic instruction. */

ATTRIBUTES static void KERNEL(const struct xor_job *job)
{
    typedef uint64_t vector __attribute__((vector_size(VECTOR_BYTES), aligned(1), may_alias));
    enum { LANES = 8 };
    const struct xor_sum *const end = job->sums + job->sum_count;

    for (size_t at = 0; at < job->length; at += LANES * sizeof(vector)) {
        const uint8_t *const *source = job->sources;
        for (const struct xor_sum *sum = job->sums; sum < end; sum++) {
            vector total[LANES];
            const vector *first = (const vector *)(*source++ + at);
            EACH_LANE(total[lane] = first[lane]);
            uint32_t left = sum->source_count - 1;
            for (; left >= 2; left -= 2, source += 2) {
                const vector *a = (const vector *)(source[0] + at), *b = (const vector *)(source[1] + at);
                EACH_LANE(total[lane] ^= a[lane] ^ b[lane]);
            }
            if (left) {
                const vector *last = (const vector *)(*source++ + at);
                EACH_LANE(total[lane] ^= last[lane]);
            }
            vector *target = (vector *)(sum->target + at);
            EACH_LANE(target[lane] = total[lane]);
        }
    }
}

#undef KERNEL
#undef ATTRIBUTES
#undef VECTOR_BYTES
