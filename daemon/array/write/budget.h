/* How much one transaction may take, so that all of them together stay within the cache and the logs. */
#pragma once

#include "daemon/array/write/pipeline.h"

enum { MOST_TRANSACTIONS = 8 };

uint64_t stripe_data_blocks(const struct array *array, uint64_t stripe);
uint64_t transaction_log_blocks(const struct array *array); /* the most that one may log on a tenant */
bool budget_allows_another(const struct array *array);

struct budget portion_budget(const struct array *array, const struct transaction *growing); /* or NULL */
struct budget stripe_cost(const struct array *array, const struct staged_stripe *staged);
struct budget add_cost(struct budget a, struct budget b);
bool within_budget(struct budget cost, struct budget budget);
/* These stripes, which took so much memory, have given up their blocks. */
void budget_release(struct transaction *transaction, uint64_t memory_blocks, uint32_t stripes);
