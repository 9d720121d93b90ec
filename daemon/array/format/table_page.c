#include "daemon/array/format/table_page.h"

#include "common/rng.h"

enum { VERSION_AT = 8, ENTRIES_AT = 16 };
_Static_assert(ENTRIES_AT + SECTOR_ENTRIES * 8 == SECTOR_BYTES, "entries must fill the sector");

uint64_t page_seed(uint64_t tenant_seed, uint32_t level, uint64_t index)
{
    return mix64(~tenant_seed + index * 8 + level);
}

static uint64_t sector_checksum(const uint8_t *at, uint32_t sector, uint64_t seed)
{
    return codec_checksum(at + VERSION_AT, SECTOR_BYTES - VERSION_AT, seed + sector);
}

void page_encode(const uint64_t entries[PAGE_ENTRIES], uint64_t version, uint64_t seed, uint8_t *block)
{
    for (uint32_t sector = 0; sector < PAGE_SECTORS; sector++) {
        uint8_t *const at = block + (size_t)sector * SECTOR_BYTES;
        put_le64(at + VERSION_AT, version);
        for (size_t i = 0; i < SECTOR_ENTRIES; i++)
            put_le64(at + ENTRIES_AT + 8 * i, entries[(size_t)sector * SECTOR_ENTRIES + i]);
        put_le64(at, sector_checksum(at, sector, seed));
    }
}

uint64_t page_sector_version(const uint8_t *block, uint32_t sector, uint64_t seed)
{
    const uint8_t *const at = block + (size_t)sector * SECTOR_BYTES;
    return get_le64(at) == sector_checksum(at, sector, seed) ? get_le64(at + VERSION_AT) : 0;
}

void page_decode_sector(const uint8_t *block, uint32_t sector, uint64_t entries[PAGE_ENTRIES])
{
    const uint8_t *const at = block + (size_t)sector * SECTOR_BYTES;
    for (size_t i = 0; i < SECTOR_ENTRIES; i++)
        entries[(size_t)sector * SECTOR_ENTRIES + i] = get_le64(at + ENTRIES_AT + 8 * i);
}
