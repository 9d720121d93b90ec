/* Zones for disks of mixed sizes. Pure, and the same request always gives the same answer.
 *
 *     member  0 1 2 3 4 5 6 7 8 9
 *                     # # # # # #   zone 1
 *             = = = = = = = = = =   zone 0
 *
 * Each zone takes the same range of room on all of its members, and starts where the one before it ends. Its
 * members are among that one's. Room is counted in any one unit, such as bytes or slots. */
#pragma once

#include "layout/planner/planner.h"

enum { ZONES_MOST_PLANNED = 6 };

struct planned_zone {
    struct bitset members; /* of the array; in ascending order, they are the layout's members */
    uint64_t start, room;  /* on each of them */
    struct layout *layout;
};

struct zone_plan {
    uint32_t count;
    struct planned_zone zones[ZONES_MOST_PLANNED];
};

struct zone_request {
    struct planner_request wishes; /* for all the members; its model need not know their sizes */
    const uint64_t *room;          /* that is free on each member */
    uint64_t least_room;           /* of a zone on each of its members */
    uint64_t held;                 /* data in the array's other zones: a new one must add 1% to the array */
    uint32_t most_zones;           /* in the plan; 0 for ZONES_MOST_PLANNED */
};

/* Fills free room. Every zone survives wishes.tolerate failures, which must be set, and the loss of any one
 * domain, and has exactly wishes.array.distributed_spares. Room that cannot hold such a zone is left, so
 * there may be none. It searches for layouts, which can take seconds. */
void zones_fill(const struct zone_request *request, struct zone_plan *plan);

/* What zones_fill would find at best, without a search: quick enough for a status. */
struct zone_prospect {
    uint64_t room; /* that it would use, on all members together */
    uint64_t data; /* that this could hold at most */
};

struct zone_prospect zones_prospect(const struct zone_request *request);

/* The failures that every zone of a new array must survive, given the layout across all its members. */
uint32_t zones_tolerance(const struct planner_request *wishes, const struct layout *first);

/* A new array. Zone 0 is `first`, which the plan takes over, on as much room as the smallest member has. The
 * rest is filled with zones of zones_tolerance() and as many distributed spares as `first`. */
void zones_stack(const struct zone_request *request, struct layout *first, struct zone_plan *plan);

void zone_plan_free(struct zone_plan *plan);

/* The data that a zone holds, on a large array. */
uint64_t zone_data(const struct planned_zone *zone);

/* The request for the members of one zone, renumbered. It points to `domains`, which the caller frees. */
struct planner_request zone_wishes(const struct planner_request *wishes, const struct bitset *members,
                                   struct layout_domain **domains);

/* The figures of an array of these zones, which need not be stacked. `room` is the whole of each member, and
 * one unit of it is `unit_bytes`. The code and placement are those of the zone with the most data. `each`, if
 * not NULL, gets the figures of every zone. */
struct figures zones_figures(const struct planner_request *wishes, const uint64_t *room, double unit_bytes,
                             const struct planned_zone *zones, uint32_t count, struct figures *each);
