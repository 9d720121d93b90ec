/* The stage: acknowledged writes that are not yet in place, in memory that outlives the process.
 *
 * A write is cut into pieces, each within one column of one stripe. A piece exists for the next process
 * from the moment its descriptor's order is stored. Only the order within a stripe matters, and a piece
 * is never removed before an older one that it overlaps. */
#pragma once

#include "common/list.h"
#include "daemon/array/admin.h"
#include "daemon/array/format/geometry.h"

/* Part of one column of one stripe. */
struct span {
    uint64_t stripe;
    uint32_t column;
    uint32_t start, length; /* bytes within the column's part of the stripe */
};

struct piece {
    struct list in_stripe, in_bucket, in_order;
    struct span span;
    uint8_t *data; /* at span.start; NULL for zeroes */
    uint64_t order;
    bool taken;
    bool unmaps; /* the space under these zeroes may be given back; the next process is not told */
};

struct staged_stripe {
    struct list in_bucket, in_queue;
    uint64_t stripe;
    struct list pending, taken;        /* pieces, oldest first */
    uint64_t first_order, taken_order; /* the oldest write that each list answers for */
    uint64_t first_time, last_time, last_order;
    uint64_t taken_until; /* the newest write that the transaction has */
    uint32_t pending_blocks;
    bool alone; /* the stripe before it was not staged, so it costs a seek on each member that it touches */
    struct transaction *transaction; /* the one that has taken it */
};

struct stage {
    struct stage_header *header;
    struct descriptor *descriptors;
    uint8_t *slots;
    uint32_t slot_count, free_slots, next_slot;
    uint64_t *slots_in_use;

    struct piece *pieces; /* one for each descriptor */
    struct list free_pieces;
    uint32_t fresh_pieces, piece_count, zero_pieces, stripes_alone;

    struct list *piece_buckets, *stripe_buckets;
    uint32_t bucket_mask;
    struct list by_order; /* all pieces */
    struct list queue;    /* stripes with pending pieces, by first_order */
    uint64_t last_order, pending_blocks;
    uint64_t token, predecessor; /* of this process, and of the last one that opened the stage */
    bool outdated;
};

static inline uint16_t span_mask(const struct span *span)
{
    const uint32_t first = span->start / BLOCK_BYTES;
    return mask_range(first, (span->start + span->length - 1) / BLOCK_BYTES - first + 1);
}

static inline bool stage_empty(const struct stage *stage)
{
    return stage->piece_count == 0;
}

/* These three are in blocks. The pending ones are those that no transaction has taken. */
static inline uint64_t stage_capacity(const struct stage *stage)
{
    return stage->slot_count;
}

static inline uint64_t stage_used(const struct stage *stage)
{
    return stage->slot_count - stage->free_slots;
}

static inline uint64_t stage_pending(const struct stage *stage)
{
    return stage->pending_blocks;
}

static inline uint64_t stage_stripes_alone(const struct stage *stage)
{
    return stage->stripes_alone;
}

static inline uint64_t stage_last_order(const struct stage *stage)
{
    return stage->last_order;
}

/* The stripes with pending pieces, by first_order. NULL after the last. */
static inline struct staged_stripe *stage_oldest(const struct stage *stage)
{
    return list_first(&stage->queue, struct staged_stripe, in_queue);
}

static inline struct staged_stripe *stage_next(const struct stage *stage, const struct staged_stripe *staged)
{
    return list_after(&stage->queue, staged, struct staged_stripe, in_queue);
}

/* All pieces, from the newest. NULL after the oldest. */
static inline struct piece *stage_older_piece(const struct stage *stage, const struct piece *piece)
{
    return list_item(&stage->by_order, (piece ? &piece->in_order : &stage->by_order)->previous,
                     offsetof(struct piece, in_order));
}

/* `token` names this process's run. No two runs share one, so no two histories do. */
void stage_open(struct stage *stage, void *memory, size_t bytes, uint64_t token);
void stage_close(struct stage *stage);
uint64_t stage_token(const struct stage *stage);
/* Whether the token is that of this process, or of one that had the stage before it. */
bool stage_knows_token(const struct stage *stage, uint64_t token);
/* Before this run's first label is written, and once it is durable. In between, the next process may find
 * that label or the one before it, whose token is `last`. */
void stage_begin_handover(struct stage *stage, uint64_t last);
void stage_end_handover(struct stage *stage);
int64_t *stage_unanswered(const struct stage *stage); /* see drive/unanswered.h */
bool stage_holds_writes(const struct stage *stage);
/* What an earlier process left is not to be taken up. It is left alone until the array is ours. */
void stage_outdate(struct stage *stage);
/* Takes up what an earlier process left. `locate` gives the span at an offset, or false if there is none. */
uint32_t stage_restore(struct stage *stage, uint64_t now,
                       bool (*locate)(void *context, uint64_t offset, uint64_t length, struct span *span),
                       void *context);

/* Room for this many blocks, side by side; NULL if there is none now. */
uint8_t *stage_reserve(struct stage *stage, uint32_t blocks);
void stage_unreserve(struct stage *stage, const uint8_t *data, uint32_t blocks);
bool stage_has_room_for_zeroes(const struct stage *stage);
bool stage_column_crowded(const struct stage *stage,
                          const struct span *span); /* it should get no more for now */
/* The piece takes over the reserved blocks that `data` touches. */
struct piece *stage_add(struct stage *stage, uint64_t offset, const struct span *span, uint8_t *data,
                        uint64_t now);

/* The blocks of this column that pieces touch; `whole` gets those that one piece covers. */
uint16_t stage_coverage(const struct stage *stage, uint64_t stripe, uint32_t column, uint16_t *whole);
/* Which blocks are zero once the staged pieces lie over these that are. */
uint16_t stage_zero_blocks(const struct stage *stage, const struct span *span, uint16_t zero);
/* Lays the staged pieces over `blocks`, which holds the span's blocks. */
void stage_overlay(const struct stage *stage, const struct span *span, uint8_t *blocks);
/* Copies what the piece says about bytes [start, end) of its column to `to`, which is at `start`. */
void piece_copy(const struct piece *piece, uint32_t start, uint32_t end, uint8_t *to);
uint16_t piece_whole_blocks(const struct piece *piece);
uint64_t piece_offset(const struct stage *stage, const struct piece *piece); /* in the export */

struct staged_stripe *stage_find(const struct stage *stage, uint64_t stripe);
void stage_take(struct stage *stage, struct staged_stripe *staged, struct transaction *transaction);
void stage_retire(struct stage *stage, struct staged_stripe *staged);
/* Returns whether it had anything of the stripe. It has nothing of the other. */
bool stage_move_stripe(struct stage *stage, uint64_t from, uint64_t to);
/* Asks again where the pieces of these stripes belong. No transaction has those, or the ones that they go to.
 */
void stage_relocate(struct stage *stage, uint64_t from, uint64_t to,
                    bool (*locate)(void *context, uint64_t offset, uint64_t length, struct span *span),
                    void *context);
/* Makes every taken piece pending again. No transaction may be running. */
void stage_take_back(struct stage *stage);
