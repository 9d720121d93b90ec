#include "daemon/array/write/pipeline.h"

#include "daemon/array/state/parts.h"

struct pipeline {
    struct list transactions;
};

void pipeline_init(struct array *array)
{
    array->pipeline = state_new(array, sizeof *array->pipeline);
    list_init(&array->pipeline->transactions);
}

void pipeline_enter(struct transaction *transaction)
{
    list_append(&transaction->array->pipeline->transactions, &transaction->link);
}

void pipeline_leave(struct transaction *transaction)
{
    list_remove(&transaction->link);
}

const struct transaction *transaction_before(const struct transaction *transaction)
{
    return list_item(&transaction->array->pipeline->transactions, transaction->link.previous,
                     offsetof(struct transaction, link));
}

const struct transaction *oldest_logged(const struct array *array)
{
    list_for_each (transaction, &array->pipeline->transactions, struct transaction, link)
        if (transaction->sequence)
            return transaction;
    return NULL;
}

struct pipeline_load pipeline_load(const struct array *array)
{
    struct pipeline_load load = {0};
    list_for_each (transaction, &array->pipeline->transactions, struct transaction, link) {
        load.running++;
        load.uncommitted += !transaction->committed;
        load.occupying += !transaction->committed && !(transaction->prepared && transaction->streaming);
        load.memory_blocks += transaction->spent.memory_blocks;
        load.pages += transaction->committed ? 0 : transaction->spent.pages;
    }
    return load;
}

void pipeline_hurry(struct array *array)
{
    list_for_each (transaction, &array->pipeline->transactions, struct transaction, link)
        transaction->hurried = true;
}

bool transaction_has(const struct transaction *transaction, uint64_t stripe)
{
    if (transaction->moved)
        return transaction->jobs[0].stripe <= stripe &&
               stripe <= transaction->jobs[transaction->job_count - 1].stripe;
    if (range_has(transaction->filled, stripe))
        return true;
    for (uint32_t i = 0; i < transaction->move_count; i++) {
        const struct move *const move = &transaction->moves[i];
        if (stripe - move->from < move->count ||
            (move->to != MOVE_DRAINED && stripe - move->to < move->count))
            return true;
    }
    const struct staged_stripe *const staged = stage_find(&transaction->array->stage, stripe);
    return staged && staged->transaction == transaction;
}

bool transactions_touch(const struct array *array, uint64_t from, uint64_t to)
{
    list_for_each (transaction, &array->pipeline->transactions, struct transaction, link) {
        if (to == from + 1 && transaction_has(transaction, from))
            return true;
        for (uint32_t i = 0; to > from + 1 && i < transaction->job_count; i++)
            if (from <= transaction->jobs[i].stripe && transaction->jobs[i].stripe < to)
                return true;
    }
    return false;
}

bool stripe_applying(const struct array *array, uint64_t stripe)
{
    list_for_each (transaction, &array->pipeline->transactions, struct transaction, link)
        if (transaction->committed && transaction_has(transaction, stripe))
            return true;
    return false;
}

uint64_t first_undurable(const struct array *array)
{
    const struct staged_stripe *const oldest = stage_oldest(&array->stage);
    uint64_t first = oldest ? oldest->first_order : UINT64_MAX;
    list_for_each (transaction, &array->pipeline->transactions, struct transaction, link)
        if (!transaction->committed)
            first = min_u64(first, transaction->first_order);
    return first;
}
