#include "daemon/array/write/watch.h"

#include "daemon/array/state/parts.h"

struct watch {
    struct list all;
};

void watch_init(struct array *array)
{
    array->watch = state_new(array, sizeof *array->watch);
    list_init(&array->watch->all);
}

void watch_begin(struct array *array, struct stripe_watch *watch, uint64_t stripe)
{
    *watch = (struct stripe_watch){.stripe = stripe};
    list_append(&array->watch->all, &watch->link);
}

bool watch_end(struct stripe_watch *watch)
{
    list_remove(&watch->link);
    return watch->overtaken;
}

void watches_note_commit(const struct transaction *transaction)
{
    list_for_each (watch, &transaction->array->watch->all, struct stripe_watch, link)
        watch->overtaken |= transaction_has(transaction, watch->stripe);
}

void watches_note_rebuilt(struct array *array)
{
    list_for_each (watch, &array->watch->all, struct stripe_watch, link)
        watch->overtaken = true;
}
