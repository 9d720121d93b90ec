#include "daemon/array/state/address.h"

struct segment {
    uint32_t first, columns;
    uint64_t offset;
};

static uint64_t column_bytes(const struct label *label)
{
    return label->rows * label->geometry.chunk_bytes;
}

static struct segment segment_of(const struct label *label, uint64_t column)
{
    uint32_t first = 0;
    uint32_t i = 0;
    for (; label->segment_end[i] <= column; i++)
        first = label->segment_end[i];
    return (struct segment){first, label->segment_end[i] - first, first * column_bytes(label)};
}

struct span span_at(const struct label *label, uint64_t offset, uint64_t length)
{
    const struct geometry *const geometry = &label->geometry;
    const struct segment segment = segment_of(label, offset / column_bytes(label));
    const uint32_t stripe_bytes = geometry->width * BLOCK_BYTES;
    const uint64_t chunk = (offset - segment.offset) / geometry->chunk_bytes;
    const uint32_t in_chunk = (uint32_t)(offset & (geometry->chunk_bytes - 1));
    const uint32_t start = in_chunk & (stripe_bytes - 1);
    return (struct span){
        .stripe = chunk / segment.columns * geometry->stripes_per_row + in_chunk / stripe_bytes,
        .column = segment.first + (uint32_t)(chunk % segment.columns),
        .start = start,
        .length = (uint32_t)min_u64(length, stripe_bytes - start),
    };
}

uint64_t column_offset(const struct label *label, uint64_t stripe, uint32_t column)
{
    const struct geometry *const geometry = &label->geometry;
    const struct segment segment = segment_of(label, column);
    const uint64_t chunk = stripe / geometry->stripes_per_row * segment.columns + (column - segment.first);
    return segment.offset + chunk * geometry->chunk_bytes +
           stripe % geometry->stripes_per_row * geometry->width * BLOCK_BYTES;
}

uint64_t bytes_in_region(const struct label *label, uint64_t offset)
{
    const struct span span = span_at(label, offset, 1);
    const uint64_t next = min_u64(round_up(span.stripe + 1, label->stripes_per_region), label->stripes);
    return column_offset(label, next, segment_of(label, span.column).first) - offset;
}

uint32_t band_of(const struct label *label, uint64_t stripe)
{
    return (uint32_t)(stripe / (label->rows_per_band * label->geometry.stripes_per_row));
}

uint32_t column_cell(const struct label *label, uint64_t stripe, uint32_t column)
{
    const bool moved = label->target && stripe < label->moved - label->move_start;
    const uint16_t *const order = moved ? label->target : label->order;
    const uint32_t index = order ? order[band_of(label, stripe) * label->columns + column] : column;
    return code_data(layout_code(label->layout)).cells[index];
}

uint32_t cell_column(const struct label *label, uint64_t stripe, uint32_t data_cell)
{
    uint32_t column = 0;
    while (column_cell(label, stripe, column) != data_cell)
        column++;
    return column;
}

uint64_t stripe_block(const struct geometry *geometry, uint64_t slot, uint64_t stripe)
{
    return (slot * geometry->stripes_per_row + (stripe & (geometry->stripes_per_row - 1))) * geometry->width;
}

bool members_fill_alike(const struct label *label)
{
    const struct code *const code = layout_code(label->layout);
    return layout_placement(label->layout) != PLACEMENT_FIXED || code_nodes(code) == code_cells(code);
}

struct slot_range {
    uint64_t lowest, highest;
};

static struct slot_range slots_of_row(const struct label *label, uint32_t member, uint64_t row)
{
    const bool alike = members_fill_alike(label);
    struct slot_range slots = {UINT64_MAX, 0};
    for (uint32_t cell = 0; cell < code_cells(layout_code(label->layout)); cell++) {
        const struct place place = layout_locate(label->layout, row, cell);
        if (alike || place.member == member)
            slots =
                (struct slot_range){min_u64(slots.lowest, place.slot), max_u64(slots.highest, place.slot)};
    }
    return slots;
}

/* The first row in which the highest, or the lowest, slot is at least `slot`. */
static uint64_t first_row_reaching(const struct label *label, uint32_t member, uint64_t slot, bool highest)
{
    uint64_t low = 0;
    uint64_t high = label->rows;
    while (low < high) {
        const uint64_t row = low + (high - low) / 2;
        const struct slot_range slots = slots_of_row(label, member, row);
        if ((highest ? slots.highest : slots.lowest) >= slot)
            high = row;
        else
            low = row + 1;
    }
    return low;
}

struct stripe_range stripes_near_blocks(const struct label *label, uint32_t member, uint64_t first,
                                        uint64_t end)
{
    const uint64_t skew = layout_slot_skew(label->layout);
    const uint64_t chunk_blocks = label->geometry.chunk_bytes / BLOCK_BYTES;
    const uint64_t first_slot = first / chunk_blocks;
    const uint64_t from = first_row_reaching(label, member, first_slot - min_u64(first_slot, skew), true);
    const uint64_t to = first_row_reaching(label, member, div_round_up(end, chunk_blocks) + skew, false);
    return (struct stripe_range){from * label->geometry.stripes_per_row,
                                 to * label->geometry.stripes_per_row};
}

struct block_range blocks_near_stripes(const struct label *label, uint32_t member,
                                       struct stripe_range stripes)
{
    const uint64_t lowest =
        slots_of_row(label, member, stripes.from / label->geometry.stripes_per_row).lowest;
    const uint64_t highest =
        slots_of_row(label, member, (stripes.to - 1) / label->geometry.stripes_per_row).highest;
    const uint64_t skew = layout_slot_skew(label->layout);
    const uint64_t chunk_blocks = label->geometry.chunk_bytes / BLOCK_BYTES;
    return (struct block_range){(lowest - min_u64(lowest, skew)) * chunk_blocks,
                                min_u64((highest + skew + 1) * chunk_blocks, label->geometry.blocks)};
}
