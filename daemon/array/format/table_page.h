/* A table page on disk. Each sector has its own checksum and version, because a page can tear. Pure. */
#pragma once

#include "daemon/array/format/geometry.h"

uint64_t page_seed(uint64_t tenant_seed, uint32_t level, uint64_t index);
void page_encode(const uint64_t entries[PAGE_ENTRIES], uint64_t version, uint64_t seed, uint8_t *block);
/* The sector's version, or 0 if it is not sound. */
uint64_t page_sector_version(const uint8_t *block, uint32_t sector, uint64_t seed);
void page_decode_sector(const uint8_t *block, uint32_t sector, uint64_t entries[PAGE_ENTRIES]);
