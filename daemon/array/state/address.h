/* From the export's offsets to stripes and cells, and to blocks of a member. Pure.
 *
 * Any commit may move a chunk, so a span holds only until the next wait. */
#pragma once

#include "daemon/array/format/label.h"
#include "daemon/array/state/stage.h"

#define NOT_MAPPED UINT64_MAX

/* The span that starts at `offset`: at most `length` bytes, and at least one. */
struct span span_at(const struct label *label, uint64_t offset, uint64_t length);
/* The same in one run of a list, whether or not the chunk is there now. */
struct span span_in_run(const struct label *label, const struct map_run *run, uint64_t offset,
                        uint64_t length);
uint64_t column_offset(const struct label *label, uint64_t stripe, uint32_t column); /* or NOT_MAPPED */
/* How far from `offset` the export is sure to stay in the same region. */
uint64_t bytes_in_region(const struct label *label, uint64_t offset);
uint32_t band_of(const struct zone *zone, uint64_t stripe);
uint32_t column_cell(const struct label *label, uint64_t stripe, uint32_t column);
uint32_t cell_column(const struct label *label, uint64_t stripe, uint32_t data_cell);
uint64_t stripe_block(const struct geometry *geometry, uint64_t slot, uint64_t stripe);

/* The first live stripe from this one on; or label->stripes. */
uint64_t live_from(const struct label *label, uint64_t stripe);
uint64_t live_below(const struct label *label, uint64_t stripe); /* how many there are */

struct block_range {
    uint64_t first, end;
};

/* Blocks that include all that these stripes, of one zone, have on the member. None if it is not in the zone.
 */
struct block_range blocks_near_stripes(const struct label *label, uint32_t member,
                                       struct stripe_range stripes);

/* At most one range in each zone. */
struct stripe_set {
    uint32_t count;
    struct stripe_range ranges[MAX_ZONES];
};

/* Live stripes that include all those with a cell in these blocks of the member. */
struct stripe_set stripes_near_blocks(const struct label *label, uint32_t member, uint64_t first,
                                      uint64_t end);
