/* The map: which positions of which zones hold the export's chunks. Pure; docs/map.md has the rules.
 * Free space is whatever the runs and the shadows leave, and is not kept anywhere. */
#pragma once

#include "daemon/array/format/zone.h"

enum { MAX_SHADOWS = 16, MAX_RUNS = 16384 };

/* Position p is column first_column + p % columns of the zone's row p / columns. */
struct map_run {
    uint64_t start, chunks; /* of the export */
    uint64_t position;
    uint16_t zone, first_column, columns;
};

struct run_list {
    struct map_run *runs; /* in the export's order, with no gaps */
    uint32_t count;
    uint64_t chunks;
};

/* An extent that is taking over from another, a stripe at a time. Runs name the old one until the end. */
struct shadow {
    uint64_t from, to; /* their first stripes */
    uint32_t stripes, moved;
    uint64_t bits[MAX_EXTENT_STRIPES / 64];

    /* Not stored. */
    uint64_t used_at; /* a time */
    bool promised;    /* to a transaction that is under way, or was */
};

enum reshape_step { RESHAPE_NONE, RESHAPE_GATHERING, RESHAPE_DRAINING };

struct map {
    uint64_t sequence; /* it has the moves of all transactions up to this one */
    uint64_t reshapes;
    struct run_list runs;
    uint32_t shadow_count;
    struct shadow shadows[MAX_SHADOWS];

    enum reshape_step step;
    bool downward;
    uint64_t final_chunks;
    struct run_list next; /* while draining: for chunks whose stripe in `runs` is not live */
};

#define NO_STRIPE UINT64_MAX
#define MOVE_DRAINED NO_STRIPE

/* What a transaction does to the map: stripes go between an extent and its shadow, or are drained. */
struct move {
    uint64_t from, to, count;
};

struct row_list {
    struct row_range *ranges; /* ascending, and apart */
    uint32_t count;
    uint64_t rows;
};

static inline struct row_range run_rows(const struct map_run *run)
{
    return (struct row_range){run->position / run->columns,
                              div_round_up(run->position + run->chunks, run->columns)};
}

static inline bool shadow_has(const struct shadow *shadow, uint64_t index)
{
    return shadow->bits[index / 64] >> index % 64 & 1;
}

void runs_append(struct run_list *list, struct map_run run); /* sets its start; joins it to the last */
struct run_list runs_copy(const struct run_list *list, uint64_t chunks); /* of the first so many */
void runs_free(struct run_list *list);
const struct map_run *runs_find(const struct run_list *list, uint64_t chunk);
/* The start of a list from this chunk on, of at most so many. */
struct map_run runs_piece(const struct run_list *list, uint64_t chunk, uint64_t most);
struct map_run run_within(const struct map_run *run, struct row_range rows); /* may have no chunks */
/* What was in these rows of a zone is now as many rows from `to_row`. */
void runs_redirect(struct run_list *list, uint32_t zone, struct row_range rows, uint64_t to_row);
/* The rows of a zone that runs touch; and the whole units of `rows` that are not in a list. Free `ranges`. */
struct row_list runs_used_rows(const struct run_list *list, uint32_t zone);
struct row_list rows_left(const struct row_list *used, struct row_range rows, uint64_t unit);
bool runs_overlap(const struct run_list *list);

struct label;

/* The shadow that has this stripe on either side, or NULL. */
struct shadow *map_shadow(const struct label *label, uint64_t stripe);
/* The zone's free extents, as rows. */
struct row_list map_free_extents(const struct label *label, const struct zone *zone);
/* Both are first stripes. NULL unless there is room for another, and `to` is free. */
struct shadow *map_open_shadow(struct label *label, uint64_t from, uint64_t to);
void map_drop_unused_shadow(struct label *label, uint64_t stripe);
/* Whether the runs may be cut by one more shadow, and still leave a reshape room for its own cuts. */
bool map_has_room(const struct label *label);
bool map_apply(struct label *label, struct move move); /* false, and no change, if it does not fit */
/* Adds unmapped rows to the end of the export, up to so many chunks in all, and leaves the reserves. */
void map_fill(struct label *label, uint64_t most_chunks);
/* The only zone has more columns than it had: adds them to the export, in the rows that it uses. */
void map_add_columns(struct label *label, uint32_t old_columns);
/* For each zone, how many rows must be live before these stripes of a source can be drained. */
void map_rows_needed(const struct label *label, struct stripe_range stripes, uint64_t needed[MAX_ZONES]);
bool map_reshape_done(const struct label *label); /* all is drained and claimed */
void map_end(struct map *map);
