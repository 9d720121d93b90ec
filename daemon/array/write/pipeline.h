/* The transactions under way, in the order in which they will commit. */
#pragma once

#include "daemon/array/stripe/stripe.h"

struct job {
    uint64_t stripe;
    struct staged_stripe *staged; /* NULL in a move */
    struct stripe_work *work;
    bool unmaps;
};

/* Its fields are for this folder alone. */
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

void pipeline_init(struct array *array);
void pipeline_enter(struct transaction *transaction);
void pipeline_leave(struct transaction *transaction);
const struct transaction *transaction_before(const struct transaction *transaction); /* or NULL */
const struct transaction *oldest_logged(const struct array *array);                  /* or NULL */

struct pipeline_load {
    uint32_t running, uncommitted;
    uint64_t memory_blocks;
};

struct pipeline_load pipeline_load(const struct array *array);

bool transaction_has(const struct transaction *transaction, uint64_t stripe);
bool transactions_touch(const struct array *array, uint64_t from, uint64_t to);
/* Whether the stripe's tables are ahead of its blocks. */
bool stripe_applying(const struct array *array, uint64_t stripe);
/* Every staged write before this one is durable. */
uint64_t first_undurable(const struct array *array);
