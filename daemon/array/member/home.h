/* From a cell of a stripe to the tenants that hold it. */
#pragma once

#include "daemon/array/member/tenant.h"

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
/* The same, after the member's own tenant if that is behind. */
uint32_t all_homes(const struct array *array, uint64_t stripe, uint32_t cell, struct home homes[MAX_HOMES]);
/* Whether its member's own tenant, which is absent or yet to catch up, may still bring it. */
bool cell_away(const struct array *array, uint64_t stripe, uint32_t cell);
/* Those that the rebuild's current step must bring up to date. */
uint32_t rebuild_homes(const struct array *array, uint64_t stripe, uint32_t cell,
                       struct home homes[MAX_HOMES]);
