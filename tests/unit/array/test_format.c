#include "daemon/array/format/record.h"
#include "daemon/array/format/table_page.h"
#include "daemon/array/state/address.h"

#include <criterion/criterion.h>

static struct geometry geometry_of(uint64_t member_bytes, uint32_t chunk_bytes)
{
    struct geometry geometry = {.member_bytes = member_bytes, .chunk_bytes = chunk_bytes};
    geometry.log_bytes = geometry_log_bytes(member_bytes, chunk_bytes, 1);
    cr_assert(geometry_derive(&geometry), "%ju bytes", (uintmax_t)member_bytes);
    return geometry;
}

static double overhead(uint64_t member_bytes)
{
    return 1 - (double)(geometry_of(member_bytes, 64 * KIB).blocks * BLOCK_BYTES) / (double)member_bytes;
}

Test(geometry, overhead_is_as_documented)
{
    cr_assert_float_eq(overhead(64 * MIB), 0.129, 0.001);
    cr_assert_float_eq(overhead(TIB), 0.0028, 0.0001);
}

Test(geometry, no_area_overlaps_another)
{
    for (uint64_t bytes = ARRAY_MIN_MEMBER; bytes <= 1024 * TIB;
         bytes += bytes / 37 / BLOCK_BYTES * BLOCK_BYTES) {
        for (uint32_t chunk = BLOCK_BYTES; chunk <= MIB; chunk *= 4) {
            const struct geometry geometry = geometry_of(bytes, chunk);
            const uint32_t top = geometry.levels - 1;
            const uint64_t last = geometry.blocks - 1;
            const uint64_t ascending[] = {
                PROBE_OFFSET,
                geometry_page_offset(&geometry, top, 0, 0),
                geometry_log_offset(&geometry, geometry.log_blocks),
                geometry_log_offset(&geometry, geometry.log_blocks - 1),
                geometry_page_offset(&geometry, 0, last / PAGE_ENTRIES, 0),
                geometry_block_offset(&geometry, last),
                geometry_page_offset(&geometry, top, 0, 1),
                geometry_label_offset(geometry.needed_bytes, 1),
            };
            for (size_t i = 1; i < COUNT_OF(ascending); i++)
                cr_assert_lt(ascending[i - 1], ascending[i], "area %zu of %ju bytes", i, (uintmax_t)bytes);
            cr_assert_lt(geometry_block_offset(&geometry, last), geometry.areas[0].directory_offset[1]);
            cr_assert_lt(last / PAGE_ENTRIES, geometry.pages[0]);
            cr_assert_eq(geometry.pages[top], 1);
            cr_assert_geq(bytes - geometry.needed_bytes, max_u64(MIB, bytes / 2000));
        }
    }
}

Test(address, offsets_and_columns_are_inverses_across_growth)
{
    static struct map_run segments[] = {{0, 21, 0, 0, 0, 3}, {21, 7, 0, 0, 3, 1}, {28, 14, 0, 0, 4, 2}};
    static struct label label = {.zone_count = 1,
                                 .zones = {{.rows = 7, .stripes_per_row = 4, .live.to = 28}},
                                 .map.runs = {segments, 3, 42}};
    label.geometry = geometry_of(64 * MIB, 256 * KIB);
    static bool seen[7 * 4][6];
    for (uint64_t offset = 0; offset < 256 * KIB * 7 * 6; offset += 64 * KIB) {
        const struct span span = span_at(&label, offset + 5, GIB);
        cr_assert_eq(span.start, 5);
        cr_assert_eq(span.length, 64 * KIB - 5);
        cr_assert_eq(column_offset(&label, span.stripe, span.column), offset);
        cr_assert_not(seen[span.stripe][span.column]);
        seen[span.stripe][span.column] = true;
        cr_assert_eq(span.column < 3, offset < 256 * KIB * 7 * 3, "growth moved offset %ju",
                     (uintmax_t)offset);
    }
}

Test(table_page, each_sector_stands_alone_and_only_in_its_place)
{
    uint64_t entries[PAGE_ENTRIES] = {[SECTOR_ENTRIES] = 77};
    uint8_t block[BLOCK_BYTES];
    const uint64_t seed = page_seed(1, 0, 9);
    page_encode(entries, 42, seed, block);
    memset(block, 0, SECTOR_BYTES);
    memcpy(block + (size_t)2 * SECTOR_BYTES, block + SECTOR_BYTES, SECTOR_BYTES);
    cr_assert_eq(page_sector_version(block, 0, seed), 0, "a wiped sector passed");
    cr_assert_eq(page_sector_version(block, 2, seed), 0, "a misplaced sector passed");
    cr_assert_eq(page_sector_version(block, 1, page_seed(1, 0, 10)), 0);
    cr_assert_eq(page_sector_version(block, 1, page_seed(1, 1, 9)), 0);
    cr_assert_eq(page_sector_version(block, 1, page_seed(2, 0, 9)), 0);
    cr_assert_eq(page_sector_version(block, 1, seed), 42);
    entries[SECTOR_ENTRIES] = 0;
    page_decode_sector(block, 1, entries);
    cr_assert_eq(entries[SECTOR_ENTRIES], 77);
}

Test(record, is_sound_only_whole_and_at_its_position)
{
    uint16_t participants[] = {3, 5};
    struct extent extent = {
        .stripe = 9, .block = 32, .cell = 2, .mask = 0x8001, .logged = 1, .entries[15] = 99};
    const struct record record = {.sequence = 7,
                                  .participant_count = 2,
                                  .extent_count = 1,
                                  .participants = participants,
                                  .extents = &extent};
    struct record_limits limits = {.stripes = 10, .blocks = 48, .width = 16, .cells = 3, .tenants = 6};
    struct writer out = {0};
    record_encode(&record, record_seed(1, 100), &out);

    struct record read;
    cr_assert(record_decode(&read, out.data, out.length, record_seed(1, 100), &limits));
    cr_assert(read.sequence == 7 && read.payload_blocks == 1 && read.extents[0].entries[15] == 99);
    record_free(&read);
    cr_assert_not(record_decode(&read, out.data, out.length, record_seed(1, 356), &limits));
    for (size_t i = 0; i < out.length; i++) {
        out.data[i] ^= 0x10;
        cr_assert_not(record_decode(&read, out.data, out.length, record_seed(1, 100), &limits), "byte %zu",
                      i);
        out.data[i] ^= 0x10;
    }
    limits.blocks = 32;
    cr_assert_not(record_decode(&read, out.data, out.length, record_seed(1, 100), &limits));
    free(out.data);
}
