/* Transactions. Each goes through: prepare, write first-time blocks in place, log, commit, apply, retire.
 * Several may be under way, on different stripes, but only one logs at a time and they commit and retire in
 * order. So a record of one transaction proves that all before it have committed. */
#pragma once

#include "daemon/array/stripe/stripe.h"

struct job {
    uint64_t stripe;
    struct staged_stripe *staged; /* NULL in a move */
    struct stripe_work *work;
};

struct transaction {
    struct list link;
    struct array *array;
    struct job *jobs;
    uint32_t job_count;
    uint64_t first_order; /* the oldest staged write that it answers for */
    uint64_t moved;       /* the balance's progress once it commits, or 0 */
    bool awaited;         /* by a flush */

    uint64_t memory_blocks; /* its part of the budget */
    struct arena *memory;
    struct share *shares;
    uint32_t share_count;
    uint64_t sequence, stamp; /* set when it begins to log */
    bool committed;
    bool unreadable; /* a move has come to a block that cannot be had */
};

/* The most that one transaction may log on a tenant. */
static inline uint64_t transaction_log_blocks(const struct array *array)
{
    return array->label->geometry.log_blocks / 4;
}

/* transaction.c. The new transaction owns the jobs, and has its place in the order. */
struct transaction *transaction_new(struct array *array, struct job *jobs, uint32_t job_count);
/* Waits, and frees it. Returns whether it committed. The caller is an activity. */
bool transaction_run(struct transaction *transaction);
bool transactions_touch(const struct array *array, uint64_t from, uint64_t to);
/* Whether the stripe's tables are ahead of its blocks. */
bool stripe_applying(const struct array *array, uint64_t stripe);
bool transaction_has(const struct transaction *transaction, uint64_t stripe);

/* dispatch.c: turns staged writes into transactions. */
void dispatch_init(struct array *array);
void dispatch_later(struct array *array); /* after something was staged */
void dispatch_now(struct array *array);
void dispatch_drain(struct array *array); /* wants all that is staged durable */
/* Every staged write before this one is durable. */
uint64_t first_undurable(const struct array *array);
