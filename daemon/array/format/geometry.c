#include "daemon/array/format/geometry.h"

#include "daemon/array/array.h"

enum {
    AREA_ALIGNMENT = STRIPE_MAX_WIDTH * BLOCK_BYTES,
    AREA_GROWTH = 4,
    GROUP_POSITIONS = GROUP_LEAVES * (PAGE_ENTRIES + 1)
};

#define LARGEST_MEMBER (1024 * TIB)
#define LARGEST_LOG (4 * GIB)

uint32_t cells_per_member(const struct code *code)
{
    uint16_t held[CODE_MAX_CELLS] = {0};
    uint32_t most = 1;
    for (uint32_t cell = 0; cell < code_cells(code); cell++)
        most = (uint32_t)max_u64(most, ++held[code_node_of(code, cell)]);
    return most;
}

uint64_t geometry_log_bytes(uint64_t member_bytes, uint32_t chunk_bytes, uint32_t cells_per_member)
{
    const uint64_t one_stripe = cells_per_member * min_u64(chunk_bytes, AREA_ALIGNMENT);
    /* As long as an overhead of under 15% allows: the more a checkpoint covers, the more of it merges. */
    const uint64_t usual = clamp_u64((member_bytes - min_u64(member_bytes, 24 * MIB)) / 8, MIB, 256 * MIB);
    return round_up(max_u64(usual, 4 * one_stripe), AREA_ALIGNMENT);
}

bool geometry_suits(const struct geometry *geometry, const struct code *code)
{
    return 4ULL * cells_per_member(code) * geometry->width <= geometry->log_bytes / BLOCK_BYTES;
}

bool geometry_chunk_valid(uint64_t chunk_bytes)
{
    return chunk_bytes >= BLOCK_BYTES && chunk_bytes <= MIB && (chunk_bytes & (chunk_bytes - 1)) == 0;
}

/* Sizes the tree for the whole member, a little more than the blocks need. Returns the directory pages. */
static uint64_t shape_tree(struct geometry *geometry)
{
    uint64_t directories = 0;
    geometry->pages[0] = div_round_up(geometry->member_bytes / BLOCK_BYTES, PAGE_ENTRIES);
    uint32_t level = 0;
    do {
        level++;
        geometry->pages[level] = div_round_up(geometry->pages[level - 1], PAGE_ENTRIES);
        geometry->areas[0].first_directory[level] = directories;
        directories += geometry->pages[level];
    } while (geometry->pages[level] > 1);
    geometry->levels = level + 1;
    return directories;
}

static uint64_t less_slack(uint64_t disk_bytes)
{
    return (disk_bytes - max_u64(MIB, div_round_up(disk_bytes, 2000))) / BLOCK_BYTES * BLOCK_BYTES;
}

static uint64_t blocks_before(uint64_t position)
{
    return position - position / GROUP_POSITIONS * GROUP_LEAVES -
           min_u64(position % GROUP_POSITIONS, GROUP_LEAVES);
}

/* The whole chunks of an area that end before this offset, and those of earlier areas, in blocks. */
static uint64_t blocks_within(const struct geometry *geometry, const struct area *area, uint64_t end)
{
    const uint64_t chunk_blocks = geometry->chunk_bytes / BLOCK_BYTES;
    const uint64_t positions = (end - min_u64(area->offset, end)) / BLOCK_BYTES;
    return blocks_before(area->first_position + positions) / chunk_blocks * chunk_blocks;
}

static void end_area(struct geometry *geometry, uint64_t end_block)
{
    struct area *const next = &geometry->areas[++geometry->area_count];
    next->first_block = end_block;
    next->first_position = block_position(end_block - 1) + 1;
}

static void add_area(struct geometry *geometry, uint64_t from, uint64_t to)
{
    struct area *const area = &geometry->areas[geometry->area_count];
    uint64_t directories = 0;
    for (uint32_t level = 1; level <= TABLE_TOP_LEVEL; level++) {
        const uint64_t needed =
            div_round_up(area->first_block + (to - from) / BLOCK_BYTES, page_blocks(level));
        area[1].first_page[level] = max_u64(needed, area->first_page[level]);
        area->first_directory[level] = directories;
        directories += area[1].first_page[level] - area->first_page[level];
    }
    const uint64_t directory_bytes = round_up(directories * BLOCK_BYTES, AREA_ALIGNMENT);
    area->directory_offset[0] = from;
    area->directory_offset[1] = from + directory_bytes;
    area->offset = from + 2 * directory_bytes;
    end_area(geometry, blocks_within(geometry, area, to));
}

static void add_areas_of_map(struct geometry *geometry)
{
    const uint64_t ring_bytes = geometry->log_bytes / 2 / AREA_ALIGNMENT * AREA_ALIGNMENT;
    geometry->log_blocks = ring_bytes / BLOCK_BYTES;
    add_area(geometry, geometry->log_offset + ring_bytes, geometry->log_offset + geometry->log_bytes);
    geometry->reserve_slots = geometry_reach(geometry) - geometry->slots;
    uint64_t from = round_up(geometry->needed_bytes - LABEL_BYTES, AREA_ALIGNMENT);
    for (uint64_t reach = geometry->member_bytes; reach < LARGEST_MEMBER;) {
        reach *= AREA_GROWTH;
        const uint64_t to = reach / AREA_ALIGNMENT * AREA_ALIGNMENT;
        add_area(geometry, from, to);
        from = to;
    }
}

bool geometry_derive(struct geometry *geometry)
{
    if (!geometry_chunk_valid(geometry->chunk_bytes) || geometry->member_bytes < ARRAY_MIN_MEMBER ||
        geometry->member_bytes > LARGEST_MEMBER || geometry->log_bytes < MIB ||
        geometry->log_bytes > LARGEST_LOG || geometry->log_bytes % AREA_ALIGNMENT)
        return false;
    *geometry = (struct geometry){.member_bytes = geometry->member_bytes,
                                  .log_bytes = geometry->log_bytes,
                                  .chunk_bytes = geometry->chunk_bytes,
                                  .mapped = geometry->mapped,
                                  .has_notes = geometry->has_notes};
    const uint32_t chunk_blocks = geometry->chunk_bytes / BLOCK_BYTES;
    geometry->width = (uint32_t)min_u64(chunk_blocks, STRIPE_MAX_WIDTH);
    geometry->stripes_per_row = chunk_blocks / geometry->width;

    struct area *const first = &geometry->areas[0];
    geometry->needed_bytes = less_slack(geometry->member_bytes);
    const uint64_t directory_bytes = shape_tree(geometry) * BLOCK_BYTES;
    first->directory_offset[0] = PROBE_OFFSET + BLOCK_BYTES;
    first->directory_offset[1] = geometry->needed_bytes - LABEL_BYTES - directory_bytes;
    geometry->log_offset = round_up(first->directory_offset[0] + directory_bytes, AREA_ALIGNMENT);
    geometry->log_blocks = geometry->log_bytes / BLOCK_BYTES;
    first->offset = geometry->log_offset + geometry->log_bytes;
    if (first->offset >= first->directory_offset[1])
        return false;

    const uint64_t room = (first->directory_offset[1] - first->offset) / BLOCK_BYTES;
    const uint64_t leaves = div_round_up(room, GROUP_POSITIONS) * GROUP_LEAVES;
    geometry->slots = room > leaves ? (room - leaves) / chunk_blocks : 0;
    geometry->blocks = geometry->slots * chunk_blocks;
    if (!geometry->slots)
        return false;
    memcpy(first[1].first_page, geometry->pages, sizeof geometry->pages);
    end_area(geometry, geometry->blocks);
    if (geometry->mapped)
        add_areas_of_map(geometry);
    geometry->note_blocks = geometry->has_notes ? geometry->log_blocks / 32 * 2 : 0;
    geometry->log_blocks -= geometry->note_blocks;
    geometry->note_offset = geometry->log_offset + geometry->log_blocks * BLOCK_BYTES;
    return true;
}

struct geometry geometry_with_map(const struct geometry *geometry)
{
    struct geometry upgraded = *geometry;
    upgraded.mapped = true;
    REQUIRE(geometry->mapped || geometry_derive(&upgraded));
    return upgraded;
}

uint64_t geometry_reach(const struct geometry *geometry)
{
    const uint64_t blocks =
        min_u64(geometry->areas[geometry->area_count].first_block, LARGEST_MEMBER / BLOCK_BYTES);
    return blocks / (geometry->chunk_bytes / BLOCK_BYTES);
}

uint32_t geometry_levels_for(const struct geometry *geometry, uint64_t slots)
{
    uint32_t levels = geometry->levels;
    while (page_blocks(levels - 1) < slots * (geometry->chunk_bytes / BLOCK_BYTES))
        levels++;
    return levels;
}

bool geometry_use(struct geometry *geometry, uint64_t slots)
{
    geometry->blocks = max_u64(slots, geometry->slots) * (geometry->chunk_bytes / BLOCK_BYTES);
    for (uint32_t level = 0; level < geometry->levels; level++)
        geometry->pages[level] =
            max_u64(geometry->areas[1].first_page[level], div_round_up(geometry->blocks, page_blocks(level)));
    return geometry->pages[geometry->levels - 1] == 1;
}

uint64_t geometry_slots_of(const struct geometry *geometry, uint64_t disk_bytes)
{
    if (disk_bytes < geometry->needed_bytes)
        return 0;
    const uint64_t end = less_slack(disk_bytes) - LABEL_BYTES;
    uint64_t blocks = geometry->areas[min_u64(2, geometry->area_count)].first_block;
    for (uint32_t i = 2; i < geometry->area_count && geometry->areas[i].offset < end; i++)
        blocks =
            min_u64(blocks_within(geometry, &geometry->areas[i], end), geometry->areas[i + 1].first_block);
    return min_u64(blocks / (geometry->chunk_bytes / BLOCK_BYTES), geometry_reach(geometry));
}

uint64_t geometry_bytes_for(const struct geometry *geometry, uint64_t slots)
{
    if (slots <= geometry->slots + geometry->reserve_slots)
        return geometry->needed_bytes;
    return geometry_block_offset(geometry, slots * (geometry->chunk_bytes / BLOCK_BYTES) - 1) + BLOCK_BYTES +
           LABEL_BYTES;
}

uint64_t geometry_disk_for(const struct geometry *geometry, uint64_t needed_bytes)
{
    if (needed_bytes <= geometry->needed_bytes)
        return geometry->member_bytes;
    return round_up(needed_bytes + max_u64(MIB, div_round_up(needed_bytes, 1999)), MIB);
}

uint64_t geometry_block_at(const struct geometry *geometry, uint64_t offset)
{
    for (const struct area *area = geometry->areas; area < geometry->areas + geometry->area_count; area++) {
        const uint64_t index = (offset - area->offset) / BLOCK_BYTES;
        if (offset >= area->offset && index < area[1].first_position - area->first_position)
            return blocks_before(area->first_position + index);
    }
    return NO_BLOCK;
}

uint64_t geometry_label_offset(uint64_t disk_bytes, uint32_t end)
{
    return end == 0 ? 0 : disk_bytes / BLOCK_BYTES * BLOCK_BYTES - LABEL_BYTES;
}

uint64_t geometry_page_offset(const struct geometry *geometry, uint32_t level, uint64_t index, uint32_t copy)
{
    if (level == 0)
        return geometry_position_offset(geometry,
                                        index / GROUP_LEAVES * GROUP_POSITIONS + index % GROUP_LEAVES);
    const struct area *area = geometry->areas;
    while (index >= area[1].first_page[level] && area + 1 < geometry->areas + geometry->area_count)
        area++;
    return area->directory_offset[copy] +
           (area->first_directory[level] + index - area->first_page[level]) * BLOCK_BYTES;
}
