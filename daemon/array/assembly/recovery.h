/* Recovery: what the logs say happened after the last checkpoint. All of these wait.
 *
 * Every transaction but the last that any log names has committed, so a tenant that lacks one of those has
 * lost it, and becomes stale. The last is replayed if every participant at hand holds it. If some do not,
 * their records are rebuilt from the rest where the code allows, which also covers a record that a disk
 * lost after the commit. Where it does not, the transaction is dropped, unless a block in place shows that it
 * had committed.
 */
#pragma once

#include "daemon/array/format/record.h"
#include "daemon/array/member/tenant.h"

struct log_scan {
    struct tenant *tenant;      /* NULL unless its log counts */
    uint64_t last, before_last; /* its last two transactions */
    uint64_t last_position, end;
    uint64_t named[2]; /* the last two transactions that name it, in anyone's log */
    bool lacks_tail;
    bool torn;         /* it lacks the tail, but has the header of its record */
    uint64_t replayed; /* a position */
};

struct logged_moves {
    bool seen;
    uint32_t count;
    struct move *moves;
};

struct recovery {
    struct array *array;
    struct log_scan *scans; /* by tenant */
    uint64_t tail;          /* the last transaction */
    uint64_t limit;         /* replay goes this far */
    bool gap;               /* one before the tail is in no log at hand */
    bool writable;
    struct logged_moves *seen; /* for each transaction since the checkpoint */
    size_t seen_count;
};

void recovery_scan(struct recovery *recovery, struct array *array);
/* Brings the tables up to date. The blocks go in place if the array may be written, else into overlays. */
void recovery_replay(struct recovery *recovery, bool writable);
void recovery_free(struct recovery *recovery);

/* recovery_tail.c. The tables are as of the transaction before. Returns whether the tail can be replayed. */
bool recovery_complete_tail(struct recovery *recovery);
