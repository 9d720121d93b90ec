/* Reading a table page from its disk, whatever the cache says. These wait. */
#pragma once

#include "daemon/array/member/tenant.h"

/* What a drive holds of a page. Directories are kept twice, and each sector is taken from its best copy. */
struct stored {
    struct arena *memory;
    uint32_t copies, readable;
    const uint8_t *best[PAGE_SECTORS]; /* NULL if no copy of the sector will do */
    uint64_t version;
    bool flawed;
};

/* Sectors older than `least` will not do. The caller releases the memory. */
void read_stored(const struct tenant *tenant, struct drive *drive, uint32_t level, uint64_t index,
                 uint64_t least, struct stored *stored);

/* 1 if the drive's root is at least this version, 0 if not, or an error if it cannot be read. */
int table_root_reaches(const struct tenant *tenant, struct drive *drive, uint64_t version);

/* For a copy that the caller has read. False if it is flawed, and so the page must be read with care. */
bool stored_in_one_copy(const struct tenant *tenant, uint32_t level, uint64_t index, uint64_t least,
                        const uint8_t *block, struct stored *stored);
