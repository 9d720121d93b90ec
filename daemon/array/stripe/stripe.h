/* Getting blocks of one stripe, verified: from a home where that works, and by decoding where it does not.
 * Reads, writes, rebuild, scrub and recovery all start here. The caller is an activity, and either keeps
 * transactions off the stripe or discards the result if one has committed meanwhile. */
#pragma once

#include "daemon/array/member/home.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/address.h"
#include "daemon/array/stripe/early.h"

struct cell_home {
    struct home place;
    uint32_t epoch;
    struct page *page; /* pinned once it is needed */
    uint16_t failed;   /* blocks that it could not give; of these: */
    uint16_t corrupt, unreadable;
    uint16_t outdated; /* blocks that were read early, and do not match */
    uint16_t retried;  /* blocks that are read one by one after an error */
    uint16_t shunned;  /* unreadable, perhaps; the disk took so long to say so that they are a last resort */
};

struct cell_work {
    uint16_t cell;
    uint64_t seed;
    uint16_t want;     /* set by the caller */
    uint16_t have;     /* `blocks` holds these; NULL is zeroes */
    uint16_t need;     /* inputs of a plan */
    uint16_t hopeless; /* wanted, and not to be had */
    uint8_t *blocks[STRIPE_MAX_WIDTH];

    /* For update.c. */
    uint16_t changed, unknown, updated;
    uint8_t *next[STRIPE_MAX_WIDTH];
    uint64_t next_entries[STRIPE_MAX_WIDTH];

    uint32_t home_count;
    struct cell_home homes[];
};

/* What else a gathering may use. The caller must then verify what it gets. */
enum guess {
    GUESS_NOTHING,
    GUESS_STALE,    /* homes that are behind */
    GUESS_IN_PLACE, /* those, and whatever is stored where an entry is lost */
    GUESS_ZEROES,   /* those, and zeroes where an entry is lost */
};

struct stripe_work {
    struct array *array;
    uint64_t stripe;
    const struct zone *zone;
    const struct coding *coding; /* the zone's */
    struct arena *memory;
    bool hurried; /* a client is waiting: go around slow tenants where that is possible */
    enum guess guess;
    struct early_stripe early;
    uint32_t count, capacity;
    struct cell_work **cells; /* those in use */
    uint16_t index_of[];      /* for each cell, its place in `cells` plus one */
};

struct stripe_work *stripe_new(struct array *array, uint64_t stripe, struct arena *memory);
void stripe_free(struct stripe_work *work);        /* NULL is ignored */
void stripe_free_blocks(struct stripe_work *work); /* but not its entries and pages; NULL is ignored */
struct cell_work *stripe_cell(struct stripe_work *work, uint32_t cell);

static inline struct cell_work *stripe_find_cell(const struct stripe_work *work, uint32_t cell)
{
    return work->index_of[cell] ? work->cells[work->index_of[cell] - 1] : NULL;
}

struct cell_home home_from(struct home place);

static inline bool home_present(const struct cell_home *home)
{
    return home->place.tenant->drive && home->place.tenant->epoch == home->epoch;
}

static inline bool home_writable(const struct cell_home *home)
{
    return home->place.live && home_present(home);
}

/* About how many cells it takes to decode this one. */
static inline uint32_t group_reads(const struct code *code, uint32_t cell)
{
    return code_group_count(code, cell) ? code_group(code, cell, 0).count : code_data(code).count;
}

/* Whether a read that a client waits for should go around this home. */
static inline bool home_slow(const struct home *home)
{
    return drive_slow(home->tenant->drive) ||
           (table_backlogged(home->tenant) && !table_cached(home->tenant, 0, home->block / PAGE_ENTRIES));
}

void home_pin(struct cell_home *home);

/* These wait. */
bool home_load(struct cell_home *home); /* its table page; false if the home has gone */
/* Gets the wanted blocks. Returns whether it has them all. */
bool stripe_gather(struct stripe_work *work);
