#include "daemon/array/format/entry.h"

#include "common/rng.h"
#include "daemon/array/format/label.h"

enum { SEEDS_PER_STRIPE = 1024 };
_Static_assert((int)CODE_MAX_CELLS <= (int)SEEDS_PER_STRIPE, "the format gives a stripe this many seeds");

uint64_t block_seed(uint64_t array_seed, uint64_t stripe, uint32_t cell)
{
    return mix64(array_seed + stripe * SEEDS_PER_STRIPE + cell);
}

static uint64_t checksum_entry(const uint8_t *data, uint64_t seed, uint32_t block)
{
    const uint64_t checksum = codec_checksum(data, BLOCK_BYTES, seed + block);
    return checksum < ENTRY_RESERVED ? checksum + ENTRY_RESERVED : checksum;
}

uint64_t block_entry(const uint8_t *data, uint64_t seed, uint32_t block)
{
    return !data || codec_is_zero(data, BLOCK_BYTES) ? ENTRY_ZERO : checksum_entry(data, seed, block);
}

bool block_matches(const uint8_t *data, uint64_t seed, uint32_t block, uint64_t entry)
{
    return checksum_entry(data, seed, block) == entry;
}
