/* From the export's offsets to stripes and cells, and from those to the tenants that hold them.
 *
 * The export is a run of segments, one from creation and one from each growth. A segment covers all rows
 * and its own columns, row by row, which is why growth moves nothing. */
#pragma once

#include "daemon/array/state/engine.h"

/* The span that starts at `offset`: at most `length` bytes, and at least one. */
struct span span_at(const struct label *label, uint64_t offset, uint64_t length);
uint64_t column_offset(const struct label *label, uint64_t stripe, uint32_t column);
/* How far from `offset` the export stays in the same region. */
uint64_t bytes_in_region(const struct label *label, uint64_t offset);
uint32_t band_of(const struct label *label, uint64_t stripe);
uint32_t column_cell(const struct label *label, uint64_t stripe, uint32_t column);
uint32_t cell_column(const struct label *label, uint64_t stripe, uint32_t data_cell);

/* A place where a cell is kept. There are several while a disk takes over from another, or from a spare. */
struct home {
    struct tenant *tenant;
    uint64_t block;
    bool live;             /* it receives writes; if not, it is behind, but has not missed one here */
    uint64_t since;        /* it has missed nothing from before this tick */
    uint64_t history_from; /* its tables tell of every change after this one */
};

enum { MAX_HOMES = 2 * (LAYOUT_MAX_SPARES + 1) };

/* Those whose content is up to date, the live ones first. */
uint32_t valid_homes(const struct array *array, uint64_t stripe, uint32_t cell, struct home homes[MAX_HOMES]);
/* The same or, if there is none, the member's own tenant though it is behind. */
uint32_t all_homes(const struct array *array, uint64_t stripe, uint32_t cell, struct home homes[MAX_HOMES]);
/* Those that the rebuild's current step must bring up to date. */
uint32_t rebuild_homes(const struct array *array, uint64_t stripe, uint32_t cell,
                       struct home homes[MAX_HOMES]);
uint64_t stripe_block(const struct geometry *geometry, uint64_t slot, uint64_t stripe);

/* Stripes that include all those with a cell in these blocks of any member. */
struct stripe_range stripes_near_blocks(const struct label *label, uint64_t first, uint64_t end);
