/* Plans: how to compute some cells of a row from others. Encoding is the plan that wants checks and has
 * the data. codec/ runs them. A cache and its plans belong to one thread; any thread may run a plan. */
#pragma once

#include "layout/code.h"

struct plan_program;

struct plan {
    struct cell_list inputs;  /* none is wanted or unavailable */
    struct cell_list outputs; /* the wanted cells that can be had; the others cannot be decoded */
    const struct plan_program *program;
};

struct plan_query {
    const struct bitset *wanted;      /* never used as inputs */
    const struct bitset *unavailable; /* nor are these */
    const struct bitset *held;        /* already in memory, so free to use; may be NULL */
    /* How busy a cell's member is, to choose among equally cheap plans; may be NULL. */
    uint64_t (*load)(void *context, uint32_t cell);
    void *context;
};

struct plan_cache;

/* The cache's memory is bounded. The code must outlive it. */
struct plan_cache *plan_cache_new(const struct code *code);
void plan_cache_free(struct plan_cache *cache);

/* The plan with the fewest reads that we can find. Never NULL; valid until released. */
const struct plan *plan_get(struct plan_cache *cache, const struct plan_query *query);
void plan_release(const struct plan *plan);
