/* Cooperative fibers on the runtime's thread, so that multi-step I/O reads in the order it happens.
 * A fiber runs until it waits; only functions that say "waits" let anything else run. */
#pragma once

#include "io/runtime.h"

#define NO_DEADLINE UINT64_MAX

struct scheduler {
    struct runtime *runtime;
    struct list ready;
    struct timer turn;
    uint32_t live;
    /* Optional. Called outside any fiber when the last one has ended; may free the scheduler. */
    void (*finished)(struct scheduler *scheduler);
};

/* Wakes every waiter, who then checks its own condition. */
struct signal {
    struct list waiters;
};

struct mutex {
    bool held;
    struct signal released;
};

void scheduler_init(struct scheduler *scheduler, struct runtime *runtime);

static inline uint64_t scheduler_now(const struct scheduler *scheduler)
{
    return scheduler->runtime->now(scheduler->runtime);
}

/* The fiber starts later, never inside this call. */
void fiber_spawn(struct scheduler *scheduler, void (*run)(void *context), void *context);

void signal_init(struct signal *signal);
void signal_raise(struct signal *signal);
void mutex_init(struct mutex *mutex);
void mutex_unlock(struct mutex *mutex);

/* All of these wait. */
void signal_wait(struct signal *signal);
bool signal_wait_until(struct signal *signal, uint64_t deadline); /* false once the deadline has passed */
void mutex_lock(struct mutex *mutex);
void fiber_yield(void); /* lets the loop take a turn */
void fiber_offload(void (*run)(void *context), void *context);
/* Runs `run` for each index below `count`, at most `width` at a time. */
void fiber_each(size_t count, size_t width, void (*run)(void *context, size_t index), void *context);
