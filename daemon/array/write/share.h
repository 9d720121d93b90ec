/* A transaction's changes, divided among the tenants that hold them. */
#pragma once

#include "daemon/array/format/record.h"
#include "daemon/array/write/pipeline.h"

/* What changes in one home of one cell. */
struct change {
    const struct cell_work *cell;
    const struct cell_home *home;
    uint64_t stripe;
    uint16_t mask;
    uint16_t fresh; /* their committed state is zero, so they have nothing to protect */
    uint16_t logged;
    uint16_t emptied; /* they become zero, and the client has let their space go */
};

/* One tenant's part of the transaction. */
struct share {
    struct tenant *tenant;
    uint32_t epoch;
    struct change *changes;
    uint32_t count, capacity;
    uint32_t latest; /* where the changes of the latest portion begin */
    uint64_t logged_blocks;
    bool has_fresh;
    struct record record;
    uint64_t position;
};

static inline bool share_stands(const struct share *share)
{
    return share->tenant->drive && share->tenant->epoch == share->epoch;
}

static inline uint64_t record_blocks(const struct share *share)
{
    return (uint64_t)share->record.header_blocks + share->record.payload_blocks;
}

/* Adds the changes of the prepared jobs from `first` on. Returns whether any of their blocks is to be logged.
 */
bool shares_add_portion(struct transaction *transaction, uint32_t first);
uint64_t shares_longest_record(
    const struct transaction
        *transaction); /* in blocks, at most; more than any log once a header should grow no more */
void shares_build_records(struct transaction *transaction);
/* Shares of tenants that have gone would name a participant that writes no record. */
void shares_drop_fallen(struct transaction *transaction);
void shares_free(struct transaction *transaction);

enum blocks { FRESH_BLOCKS /* of the latest portion */, LOGGED_BLOCKS, EMPTIED_BLOCKS };

/* Starts writing, or for emptied blocks discarding, in place. */
void share_start_in_place(const struct share *share, enum blocks which, struct arena *memory,
                          struct batch *batch);
