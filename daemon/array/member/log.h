/* A tenant's log ring. Space is taken at the head, retired once its blocks are in place, and used again once
 * a durable label says that recovery starts after it. */
#pragma once

#include "daemon/array/format/record.h"
#include "daemon/array/member/tenant.h"

void log_resume(struct tenant *tenant);                 /* at the tail that its record gives */
void log_note_end(struct tenant *tenant, uint64_t end); /* of the records that recovery found */
/* Gives the tenant an empty log, at positions for which no record was ever written. */
void log_restart(struct tenant *tenant);
void log_start_afresh(struct tenant *tenant); /* the same, and no transaction so far is its concern */

bool log_has_room(const struct tenant *tenant, uint64_t blocks);
uint64_t log_take(struct tenant *tenant, uint64_t blocks); /* returns their position */
void log_retire(struct tenant *tenant, uint64_t end);
uint64_t log_retired(const struct tenant *tenant);
uint64_t log_reclaimable(const struct tenant *tenant); /* the blocks that a checkpoint would free */
void log_reclaim(struct tenant *tenant, uint64_t tail);

/* These wait. */

/* Writes a record, and makes it durable. `payload` has a pointer for each logged block. */
void log_write(struct tenant *tenant, uint64_t position, const struct record *record,
               const uint8_t *const *payload, struct arena *memory);

/* False if no sound record starts at this position. */
bool log_read_record(struct tenant *tenant, uint64_t position, struct record *record);

/* Reads blocks; one that cannot be read comes back as zeroes, which match no checksum. */
uint8_t *log_read_blocks(struct tenant *tenant, uint64_t position, uint32_t count, struct arena *memory);

struct ring_area {
    uint64_t offset, blocks;
    bool unreadable; /* set once a block has been */
};

/* The same, for any ring. */
uint8_t *ring_read(struct tenant *tenant, struct ring_area *ring, uint64_t position, uint32_t count,
                   struct arena *memory);
