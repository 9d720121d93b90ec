/* The transactions under way, in the order in which they will commit. */
#pragma once

#include "daemon/array/stripe/stripe.h"

struct job {
    uint64_t stripe;
    struct staged_stripe *staged; /* NULL in a move */
    struct stripe_work *work;
    bool unmaps;
    bool vacates; /* what it held is elsewhere once this commits */
};

/* What one transaction may hold, or what some stripes take of that. */
struct budget {
    uint64_t staged_blocks, memory_blocks, log_blocks, pages;
    uint64_t pieces; /* of stripes that are not full: such work overlaps better in smaller transactions */
};

/* Its fields are for this folder alone. */
struct transaction {
    struct list link;
    struct array *array;
    struct stage *stage; /* that its jobs are from */
    struct job *jobs;
    uint32_t job_count;
    uint64_t first_order; /* the oldest staged write that it answers for */
    uint64_t moved;       /* the balance's progress once it commits, or 0 */

    /* What it does to the map. */
    struct move *moves;
    uint32_t move_count;
    uint64_t moved_stripes;
    bool choosing;              /* shadows */
    struct stripe_range filled; /* includes the stripes that it carries others to */

    bool awaited; /* by a flush */

    /* Where members seek, it takes portion after portion of a stream, so that one trip to the logs serves
     * all. */
    bool grows;
    bool streaming;         /* the latest portion was mostly full stripes */
    bool hurried;           /* somebody waits for one of its stripes */
    uint64_t began;         /* a time */
    uint64_t closing_order; /* once a flush waits: it takes no stripe that was staged after this write */
    struct budget spent;
    uint64_t latest_memory_blocks;

    struct arena *memory;
    struct share *shares;
    uint32_t share_count;
    uint64_t sequence, stamp;     /* set when it begins to log */
    struct settled_notes settled; /* as it puts them on record */
    bool prepared, committed;
    bool unreadable; /* a move has come to a block that cannot be had */
};

void pipeline_init(struct array *array);
void pipeline_enter(struct transaction *transaction);
void pipeline_leave(struct transaction *transaction);
const struct transaction *transaction_before(const struct transaction *transaction); /* or NULL */
const struct transaction *oldest_logged(const struct array *array);                  /* or NULL */

struct pipeline_load {
    uint32_t running, uncommitted;
    uint32_t occupying; /* those that the heads are still working for, before their commit */
    uint64_t memory_blocks, pages;
};

struct pipeline_load pipeline_load(const struct array *array);

void pipeline_hurry(struct array *array); /* no transaction under way grows any more */

bool transaction_has(const struct transaction *transaction, uint64_t stripe);
bool transactions_touch(const struct array *array, uint64_t from, uint64_t to);
/* Whether the stripe's tables are ahead of its blocks. */
bool stripe_applying(const struct array *array, uint64_t stripe);
/* Every staged write before this one is durable. */
uint64_t first_undurable(const struct array *array);
