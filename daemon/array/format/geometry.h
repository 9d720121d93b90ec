/* Where things are on a member. Pure, and part of the format: docs/format.md draws it.
 *
 * The engine works on stripes. A stripe is `width` blocks at the same offset of every chunk of a row:
 * the whole row, unless chunks are larger than 64 KiB. A mask has a bit for each of those blocks. */
#pragma once

#include "codec/codec.h"

enum {
    STRIPE_MAX_WIDTH = 16,
    LABEL_BYTES = 1 << 20,
    OWNER_OFFSET = LABEL_BYTES,
    PROBE_OFFSET = OWNER_OFFSET + BLOCK_BYTES, /* scratch, to test that a disk takes writes */

    SECTOR_BYTES = 512,
    PAGE_SECTORS = BLOCK_BYTES / SECTOR_BYTES,
    SECTOR_ENTRIES = 62,
    PAGE_ENTRIES = PAGE_SECTORS * SECTOR_ENTRIES, /* a multiple of every width */
    TABLE_MAX_LEVELS = 6,
    TABLE_TOP_LEVEL = 4, /* that the largest member needs */
    MAX_AREAS = 17,
    GROUP_LEAVES = 16, /* leaves stored together, ahead of their blocks; keeps chunks 64 KiB aligned */
};

/* A stretch of a member that continues the sequence of leaves and blocks, and holds some directory pages. */
struct area {
    uint64_t first_block, first_position; /* a position counts both */
    uint64_t offset;                      /* of that position */
    uint64_t directory_offset[2];
    uint64_t first_page[TABLE_MAX_LEVELS], first_directory[TABLE_MAX_LEVELS];
};

struct geometry {
    uint64_t member_bytes, log_bytes; /* these five are stored; the rest follows */
    uint32_t chunk_bytes;
    bool mapped; /* it has the areas that come with the map */
    bool has_notes;

    uint64_t needed_bytes; /* the smallest disk that can be a member */
    uint32_t width, stripes_per_row;
    uint64_t log_offset, log_blocks;
    uint64_t note_offset, note_blocks; /* an even number, which the log's ring gives up */
    uint64_t slots, reserve_slots;     /* of the first area, and of the second */
    uint64_t blocks;                   /* up to the last one in use */
    uint32_t levels;                   /* of the table tree: level 0 holds leaves, the last holds the root */
    uint64_t pages[TABLE_MAX_LEVELS];
    uint32_t area_count;
    struct area areas[MAX_AREAS + 1]; /* one more marks the end */
};

/* The log for new members of this size, each holding up to `cells_per_member` cells of a row. */
uint64_t geometry_log_bytes(uint64_t member_bytes, uint32_t chunk_bytes, uint32_t cells_per_member);
uint32_t cells_per_member(const struct code *code);
bool geometry_suits(const struct geometry *geometry, const struct code *code); /* its log is long enough */
bool geometry_chunk_valid(uint64_t chunk_bytes);

/* Fills in what follows from the stored fields. False if they make no sense. */
bool geometry_derive(struct geometry *geometry);

struct geometry geometry_with_map(const struct geometry *geometry); /* as an upgrade would make it */
/* Slots up to this one are in use. False if the tree has too few levels for them. */
bool geometry_use(struct geometry *geometry, uint64_t slots);
uint32_t geometry_levels_for(const struct geometry *geometry, uint64_t slots);
uint64_t geometry_reach(const struct geometry *geometry); /* the slots of the largest possible member */
/* The slots that a disk has room for, with slack; and the smallest disk that holds so many. */
uint64_t geometry_slots_of(const struct geometry *geometry, uint64_t disk_bytes);
uint64_t geometry_bytes_for(const struct geometry *geometry, uint64_t slots);

/* The size to give a new disk that must have so many bytes. */
uint64_t geometry_disk_for(const struct geometry *geometry, uint64_t needed_bytes);

#define NO_BLOCK UINT64_MAX

/* The block at this offset, or the next after a leaf; NO_BLOCK if it is in the log or in a directory. */
uint64_t geometry_block_at(const struct geometry *geometry, uint64_t offset);
uint64_t geometry_label_offset(uint64_t disk_bytes, uint32_t end);
uint64_t geometry_page_offset(const struct geometry *geometry, uint32_t level, uint64_t index, uint32_t copy);

/* How many blocks a table page of this level covers. */
static inline uint64_t page_blocks(uint32_t level)
{
    uint64_t blocks = PAGE_ENTRIES;
    while (level--)
        blocks *= PAGE_ENTRIES;
    return blocks;
}

static inline uint64_t block_position(uint64_t block)
{
    return (block / ((uint64_t)GROUP_LEAVES * PAGE_ENTRIES) + 1) * GROUP_LEAVES + block;
}

static inline uint64_t geometry_position_offset(const struct geometry *geometry, uint64_t position)
{
    const struct area *area = geometry->areas;
    while (position >= area[1].first_position && area + 1 < geometry->areas + geometry->area_count)
        area++;
    return area->offset + (position - area->first_position) * BLOCK_BYTES;
}

/* Blocks are sure to be adjacent only within a stripe. */
static inline uint64_t geometry_block_offset(const struct geometry *geometry, uint64_t block)
{
    return geometry_position_offset(geometry, block_position(block));
}

/* Log positions count blocks and only ever rise. */
static inline uint64_t geometry_log_offset(const struct geometry *geometry, uint64_t position)
{
    return geometry->log_offset + position % geometry->log_blocks * BLOCK_BYTES;
}

static inline uint16_t mask_bit(uint32_t block)
{
    return (uint16_t)(1U << block);
}

static inline uint16_t mask_range(uint32_t first, uint32_t count)
{
    return (uint16_t)(((1U << count) - 1) << first);
}

static inline uint32_t mask_count(uint16_t mask)
{
    return (uint32_t)__builtin_popcount(mask);
}

static inline uint32_t mask_first(uint32_t mask)
{
    return (uint32_t)__builtin_ctz(mask | 1U << STRIPE_MAX_WIDTH);
}

/* The lowest run of neighbouring blocks in a mask that is not empty. */
static inline uint16_t mask_first_run(uint32_t mask)
{
    const uint32_t first = mask_first(mask);
    return mask_range(first, mask_first(~(mask >> first)));
}

/* The mask is read once. */
#define mask_for_each(block, mask)                                                                           \
    for (uint32_t block##_rest = (mask)&0xffffU, (block) = mask_first(block##_rest); block##_rest;           \
         block##_rest &= block##_rest - 1, (block) = mask_first(block##_rest))
