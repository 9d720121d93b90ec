#include "daemon/array/format/geometry.h"

#include "daemon/array/array.h"

enum { AREA_ALIGNMENT = STRIPE_MAX_WIDTH * BLOCK_BYTES };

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
        geometry->first_directory[level] = directories;
        directories += geometry->pages[level];
    } while (geometry->pages[level] > 1);
    geometry->levels = level + 1;
    return directories;
}

bool geometry_derive(struct geometry *geometry)
{
    if (!geometry_chunk_valid(geometry->chunk_bytes) || geometry->member_bytes < ARRAY_MIN_MEMBER ||
        geometry->member_bytes > LARGEST_MEMBER || geometry->log_bytes < MIB ||
        geometry->log_bytes > LARGEST_LOG || geometry->log_bytes % AREA_ALIGNMENT)
        return false;
    const uint32_t chunk_blocks = geometry->chunk_bytes / BLOCK_BYTES;
    geometry->width = (uint32_t)min_u64(chunk_blocks, STRIPE_MAX_WIDTH);
    geometry->stripes_per_row = chunk_blocks / geometry->width;

    const uint64_t slack = max_u64(MIB, div_round_up(geometry->member_bytes, 2000));
    geometry->needed_bytes = (geometry->member_bytes - slack) / BLOCK_BYTES * BLOCK_BYTES;
    const uint64_t directory_bytes = shape_tree(geometry) * BLOCK_BYTES;
    geometry->directory_offset[0] = PROBE_OFFSET + BLOCK_BYTES;
    geometry->directory_offset[1] = geometry->needed_bytes - LABEL_BYTES - directory_bytes;
    geometry->log_offset = round_up(geometry->directory_offset[0] + directory_bytes, AREA_ALIGNMENT);
    geometry->log_blocks = geometry->log_bytes / BLOCK_BYTES;
    geometry->groups_offset = geometry->log_offset + geometry->log_bytes;
    if (geometry->groups_offset >= geometry->directory_offset[1])
        return false;

    const uint64_t room = (geometry->directory_offset[1] - geometry->groups_offset) / BLOCK_BYTES;
    const uint64_t leaves = div_round_up(room, (uint64_t)GROUP_LEAVES * (PAGE_ENTRIES + 1)) * GROUP_LEAVES;
    geometry->slots = room > leaves ? (room - leaves) / chunk_blocks : 0;
    geometry->blocks = geometry->slots * chunk_blocks;
    return geometry->slots > 0;
}

uint64_t geometry_label_offset(uint64_t disk_bytes, uint32_t end)
{
    return end == 0 ? 0 : disk_bytes / BLOCK_BYTES * BLOCK_BYTES - LABEL_BYTES;
}

uint64_t geometry_page_offset(const struct geometry *geometry, uint32_t level, uint64_t index, uint32_t copy)
{
    if (level > 0)
        return geometry->directory_offset[copy] + (geometry->first_directory[level] + index) * BLOCK_BYTES;
    const uint64_t group_start = index / GROUP_LEAVES * GROUP_LEAVES * (PAGE_ENTRIES + 1);
    return geometry->groups_offset + (group_start + index % GROUP_LEAVES) * BLOCK_BYTES;
}
