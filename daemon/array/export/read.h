/* A read is cut into parts, one for each column of each stripe.
 *
 * A quick read takes no lock and no fiber: it notes the block's checksums, reads, and compares. If they
 * match, the bytes are what the block held when the read began. Everything else, from a table that is not
 * cached to a lagging disk, goes to a careful read, which gathers the stripe, and starts again if a
 * transaction has committed on it, or a rebuild has moved cells, meanwhile. It gives up only under a lock,
 * because until then a rebuild may give the stripe homes that it has not seen. */
#pragma once

#include "daemon/array/drive/peek.h"
#include "daemon/array/export/request.h"
#include "daemon/array/state/stage.h"

struct read_part {
    struct list link;
    struct request_state *state;
    uint64_t offset;       /* in the export */
    struct span span;      /* where that was when last looked up */
    uint8_t *blocks;       /* where the span's first block goes */
    uint16_t mask, stored; /* `stored`: the blocks that are not zero */
    uint16_t cell;
    bool sound;            /* a quick read has verified `blocks` against `entries` */
    bool deferred;         /* it must be decoded, and waits for the other parts, which may be its inputs */
    bool matches;          /* set on whichever thread verifies */
    bool input;            /* it is no part of the reply, but will help to decode one */
    bool early;            /* `blocks` was read before its checksums were at hand */
    uint16_t own_cell;     /* of the column, when that read began */
    struct tenant *tenant; /* that it is read from */
    struct page *leaf;     /* pinned while it waits for that */
    struct io *io;
    uint64_t started, seed, weight;
    struct work work;
    struct peek peek;
    uint64_t entries[STRIPE_MAX_WIDTH];
};

static inline uint8_t *part_block(const struct read_part *part, uint32_t block)
{
    return part->blocks + (size_t)(block - mask_first(part->mask)) * BLOCK_BYTES;
}

void read_start(struct request_state *state);
bool part_has_moved(const struct read_part *part);
void finish_part(struct read_part *part, int result);
