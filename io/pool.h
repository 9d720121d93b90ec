/* The loop's threads. Work is staged without a lock and handed over once a turn, and the loop is woken
 * only if it sleeps. Threads start on demand and end when idle. All calls come from the loop's thread. */
#pragma once

#include "io/runtime.h"

enum work_class {
    WORK_COMPUTE,  /* never blocks */
    WORK_BRIEF,    /* seldom blocks: shares a few threads, and one that does block is replaced */
    WORK_BLOCKING, /* gets a thread to itself */
    WORK_CLASSES
};

struct pool;

/* Adds to the eventfd `wake_fd` to wake the loop. */
struct pool *pool_new(uint32_t compute_threads, int wake_fd);

/* Waits for running WORK_COMPUTE alone. No further work starts, and no `done` is called. */
void pool_free(struct pool *pool);

void pool_add(struct pool *pool, enum work_class kind, struct work *work);

/* Hands staged work to the threads. True if pool_watch should be called shortly. */
bool pool_dispatch(struct pool *pool);

/* Replaces threads that have blocked since the last call. True if it should be called again. */
bool pool_watch(struct pool *pool);

/* Whether WORK_COMPUTE waits for a thread, and the oldest such work, or NULL, for the loop to do itself. */
bool pool_has_backlog(const struct pool *pool);
struct work *pool_take_back(struct pool *pool);

/* Asks to be woken, until the next pool_collect. False if work has finished already. */
bool pool_may_sleep(struct pool *pool);

void pool_collect(struct pool *pool, struct list *finished);
