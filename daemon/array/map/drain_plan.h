/* Where a reshape puts each chunk, and how it makes the room to begin. Pure.
 *
 * Sources are drained from one end, and the new zones filled from the same end. A plan never sends a chunk to
 * a row whose slots a source still needs by the time that chunk is drained. */
#pragma once

#include "daemon/array/format/label.h"

/* The zones of a role, in the order in which they are drained or filled. Returns how many. */
uint32_t zones_in_turn(const struct label *label, enum zone_role role, bool downward,
                       const struct zone **zones);
/* So many rows of a zone, counted from the end at which it is filled. */
struct stripe_range leading_stripes(const struct zone *zone, bool downward, uint64_t rows);
/* How many of those no source has a claim on, if `live` says what each zone still has. */
uint64_t rows_clear(const struct label *label, const struct zone *zone, bool downward,
                    const struct stripe_range *live);
uint64_t zone_capacity(const struct label *label, const struct zone *zone); /* in chunks */

/* False if the free extents are not where they would have to be, or the list would be too long. */
bool plan_drain(const struct label *label, const struct run_list *runs, bool downward, struct run_list *next);

/* Rows of one zone that go from used extents to free ones. */
struct gathering {
    uint32_t zone;
    struct row_range rows;
    uint64_t to_row;
};

#define ALL_RESERVES ((uint64_t)1 << 38)

/* The next rows to move so that each source begins with so many free reserves. False if there are none. */
bool next_gathering(const struct label *label, const struct run_list *runs, bool downward, uint64_t reserves,
                    struct gathering *gathering);
/* How many reserves have to be gathered before there is a plan; 0 if no number will do. */
uint64_t reserves_to_gather(const struct label *label, bool downward);
