/* Damage that is aimed at the checksum tables, which chance would seldom hit in the right places. */
#include "tests/sim/world.h"

static struct geometry geometry_of(const struct world *world, uint64_t disk_bytes, bool upgraded)
{
    const struct settings *const settings = &world->settings;
    struct geometry geometry = {
        .member_bytes = settings->member_bytes,
        .chunk_bytes = settings->chunk_bytes,
        .log_bytes = world->log_bytes,
    };
    geometry.mapped = geometry.has_notes = upgraded;
    REQUIRE(geometry_derive(&geometry));
    geometry.levels = geometry_levels_for(&geometry, geometry_slots_of(&geometry, disk_bytes));
    return geometry;
}

/* The number, counted across its level, of the entry above the block at this offset. */
static uint64_t entry_above(const struct geometry *geometry, uint64_t offset, uint32_t level)
{
    const uint64_t found = geometry_block_at(geometry, offset), block = found == NO_BLOCK ? 0 : found;
    return level ? block / page_blocks(level - 1) : block;
}

static void damage_entry(const struct geometry *geometry, struct sim_disk *disk, uint64_t offset,
                         uint32_t level)
{
    const uint64_t entry = entry_above(geometry, offset, level);
    for (uint32_t copy = 0; copy < (level ? 2U : 1U); copy++) {
        const uint64_t page = geometry_page_offset(geometry, level, entry / PAGE_ENTRIES, copy) / PAGE_BYTES;
        trace("    %s loses part of page %" PRIu64 ", on level %" PRIu32, disk->path, page, level);
        medium_spoil(&disk->medium, page, 1U << entry % PAGE_ENTRIES / SECTOR_ENTRIES);
    }
}

void damage_directory(const struct world *world, struct sim_disk *disk, uint64_t offset)
{
    const struct geometry geometry = geometry_of(world, disk->size_bytes, world->format == FORMAT_NEW);
    damage_entry(&geometry, disk, offset, (uint32_t)draw_between(1, geometry.levels - 1));
}

void damage_leaf(const struct world *world, struct sim_disk *disk, uint64_t offset)
{
    const struct geometry geometry = geometry_of(world, disk->size_bytes, world->format == FORMAT_NEW);
    damage_entry(&geometry, disk, offset, 0);
}

size_t draw_table_pages(const struct world *world, uint64_t offset, uint64_t pages[2])
{
    const struct geometry geometry = geometry_of(world, 0, world->format == FORMAT_NEW);
    const uint32_t level = (uint32_t)draw_below(geometry.levels);
    const uint64_t index = entry_above(&geometry, offset, level) / PAGE_ENTRIES;
    const size_t copies = level ? 2 : 1;
    for (uint32_t copy = 0; copy < copies; copy++)
        pages[copy] = geometry_page_offset(&geometry, level, index, copy) / PAGE_BYTES;
    return copies;
}

void damage_notes(const struct world *world, struct sim_disk *disk, bool unreadable)
{
    const struct geometry geometry = geometry_of(world, disk->size_bytes, true);
    for (uint64_t block = 0; block < geometry.note_blocks; block++)
        if (unreadable || medium_unreadable(&disk->medium, geometry.note_offset / PAGE_BYTES + block))
            medium_set_unreadable(&disk->medium, geometry.note_offset / PAGE_BYTES + block, unreadable);
}
