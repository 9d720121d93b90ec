/* What a checksum table says of a block. Pure, and part of the format. */
#pragma once

#include "daemon/array/format/geometry.h"

/* A leaf entry is one of these, or the block's checksum. A block of zeroes is always ENTRY_ZERO. */
enum { ENTRY_ZERO = 0, ENTRY_LOST = 1, ENTRY_RESERVED = 16 };

/* The checksum depends on where the block belongs, so a misplaced block fails. NULL is zeroes. */
uint64_t block_seed(uint64_t array_seed, uint64_t stripe, uint32_t cell);
uint64_t block_entry(const uint8_t *data, uint64_t seed, uint32_t block);
bool block_matches(const uint8_t *data, uint64_t seed, uint32_t block, uint64_t entry);
