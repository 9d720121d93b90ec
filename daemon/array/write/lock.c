#include "daemon/array/write/lock.h"

#include "daemon/array/state/parts.h"
#include "daemon/array/write/dispatch.h"

struct lock {
    struct list held;
};

void lock_init(struct array *array)
{
    array->lock = state_new(array, sizeof *array->lock);
    list_init(&array->lock->held);
}

bool range_locked(const struct array *array, uint64_t from, uint64_t to)
{
    list_for_each (lock, &array->lock->held, struct range_lock, link)
        if (lock->range.from < to && from < lock->range.to)
            return true;
    return false;
}

static void insert(struct array *array, struct range_lock *lock, uint64_t from, uint64_t to)
{
    lock->range = (struct stripe_range){from, to};
    list_append(&array->lock->held, &lock->link);
}

void range_lock(struct array *array, struct range_lock *lock, uint64_t from, uint64_t to)
{
    while (range_locked(array, from, to))
        signal_wait(&array->changed);
    insert(array, lock, from, to);
    while (transactions_touch(array, from, to)) {
        dispatch_hurry(array);
        signal_wait(&array->changed);
    }
}

bool range_try_lock(struct array *array, struct range_lock *lock, uint64_t stripe)
{
    if (range_locked(array, stripe, stripe + 1) || transactions_touch(array, stripe, stripe + 1))
        return false;
    insert(array, lock, stripe, stripe + 1);
    return true;
}

/* Writes that waited get the stripes before the next lock can. */
void range_unlock(struct array *array, struct range_lock *lock)
{
    list_remove(&lock->link);
    dispatch_now(array);
    signal_raise(&array->changed);
}
