/* A set of numbers below BITSET_SIZE: cells of a row, or members of an array. */
#pragma once

#include "common/util.h"

enum { BITSET_SIZE = 1024, BITSET_WORDS = BITSET_SIZE / 64 };

struct bitset {
    uint64_t words[BITSET_WORDS];
};

static inline void bitset_add(struct bitset *set, uint32_t number)
{
    set->words[number / 64] |= (uint64_t)1 << (number % 64);
}

static inline void bitset_remove(struct bitset *set, uint32_t number)
{
    set->words[number / 64] &= ~((uint64_t)1 << (number % 64));
}

static inline bool bitset_has(const struct bitset *set, uint32_t number)
{
    return set->words[number / 64] >> (number % 64) & 1;
}

static inline uint32_t bitset_count(const struct bitset *set)
{
    uint32_t count = 0;
    for (size_t i = 0; i < BITSET_WORDS; i++)
        count += set->words[i] ? (uint32_t)__builtin_popcountll(set->words[i]) : 0;
    return count;
}

/* The smallest element that is at least `from`, or BITSET_SIZE. */
static inline uint32_t bitset_next(const struct bitset *set, uint32_t from)
{
    for (; from < BITSET_SIZE; from = (from | 63) + 1) {
        const uint64_t rest = set->words[from / 64] >> (from % 64);
        if (rest)
            return from + (uint32_t)__builtin_ctzll(rest);
    }
    return BITSET_SIZE;
}

#define bitset_for_each(number, set)                                                                         \
    for (uint32_t(number) = bitset_next(set, 0); (number) < BITSET_SIZE;                                     \
         (number) = bitset_next(set, (number) + 1))
