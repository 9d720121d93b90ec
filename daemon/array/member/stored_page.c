#include "daemon/array/member/stored_page.h"

#include "daemon/array/format/table_page.h"
#include "daemon/array/state/parts.h"

#include <errno.h>

enum { READ_ATTEMPTS = 3 };

static void weigh_copy(struct stored *stored, const uint8_t *block, uint64_t seed, uint64_t least,
                       uint64_t best_version[PAGE_SECTORS])
{
    for (uint32_t sector = 0; sector < PAGE_SECTORS; sector++) {
        const uint64_t version = block ? page_sector_version(block, sector, seed) : 0;
        stored->flawed |= version < least;
        if (version >= least && version > best_version[sector]) {
            best_version[sector] = version;
            stored->best[sector] = block;
            stored->version = max_u64(stored->version, version);
        }
    }
}

bool stored_in_one_copy(const struct tenant *tenant, uint32_t level, uint64_t index, uint64_t least,
                        const uint8_t *block, struct stored *stored)
{
    uint64_t best_version[PAGE_SECTORS] = {0};
    *stored = (struct stored){.copies = 1, .readable = 1};
    weigh_copy(stored, block, page_seed(tenant->seed, level, index), least, best_version);
    return !stored->flawed;
}

void read_stored(const struct tenant *tenant, struct drive *drive, uint32_t level, uint64_t index,
                 uint64_t least, struct stored *stored)
{
    *stored = (struct stored){.memory = arena_new(), .copies = level ? 2 : 1};
    const uint64_t seed = page_seed(tenant->seed, level, index);
    const struct geometry geometry = tenant->array->label->geometry;
    uint64_t best_version[PAGE_SECTORS] = {0};
    drive_hold(drive);
    for (uint32_t copy = 0; copy < stored->copies; copy++) {
        const uint64_t offset = geometry_page_offset(&geometry, level, index, copy);
        uint8_t *block = NULL;
        int result = -EIO;
        for (int attempt = 0; result < 0 && attempt < READ_ATTEMPTS; attempt++) {
            block = arena_blocks(stored->memory, 1);
            result = attempt ? drive_retry(drive, IO_METADATA, stored->memory, offset, block)
                             : drive_transfer(drive, DISK_READ, IO_METADATA, stored->memory, offset, block,
                                              BLOCK_BYTES);
        }
        stored->readable += result == 0;
        weigh_copy(stored, result == 0 ? block : NULL, seed, least, best_version);
    }
    drive_release(drive);
}

int table_root_reaches(const struct tenant *tenant, struct drive *drive, uint64_t version)
{
    if (version == 0)
        return 1;
    const struct geometry geometry = tenant->array->label->geometry;
    struct stored stored;
    read_stored(tenant, drive, geometry.levels - 1, 0, version, &stored);
    arena_release(stored.memory);
    if (stored.readable == 0)
        return -EIO;
    /* A root that has only lost a sector is still this disk's own, and the rest of it still serves. */
    return stored.version >= version;
}
