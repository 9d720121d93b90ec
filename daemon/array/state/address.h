/* From the export's offsets to stripes and cells, and to blocks of a member. Pure.
 *
 * The export is a run of segments, one from creation and one from each growth. A segment covers all rows
 * and its own columns, row by row, which is why growth moves nothing. */
#pragma once

#include "daemon/array/format/label.h"
#include "daemon/array/state/stage.h"

/* The span that starts at `offset`: at most `length` bytes, and at least one. */
struct span span_at(const struct label *label, uint64_t offset, uint64_t length);
uint64_t column_offset(const struct label *label, uint64_t stripe, uint32_t column);
/* How far from `offset` the export stays in the same region. */
uint64_t bytes_in_region(const struct label *label, uint64_t offset);
uint32_t band_of(const struct label *label, uint64_t stripe);
uint32_t column_cell(const struct label *label, uint64_t stripe, uint32_t column);
uint32_t cell_column(const struct label *label, uint64_t stripe, uint32_t data_cell);
uint64_t stripe_block(const struct geometry *geometry, uint64_t slot, uint64_t stripe);

struct block_range {
    uint64_t first, end;
};

/* False if some members hold more cells of a row than others, and so fill faster. If true, the next two give
 * the same for every member. */
bool members_fill_alike(const struct label *label);
/* Blocks that include all that these stripes have on the member. */
struct block_range blocks_near_stripes(const struct label *label, uint32_t member,
                                       struct stripe_range stripes);
/* Stripes that include all those with a cell in these blocks of the member. */
struct stripe_range stripes_near_blocks(const struct label *label, uint32_t member, uint64_t first,
                                        uint64_t end);
