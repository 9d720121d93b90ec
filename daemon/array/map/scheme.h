/* Which zones an array should have, and what a label looks like on its way to them. Pure, but it searches for
 * layouts, which can take seconds. */
#pragma once

#include "daemon/array/format/label.h"
#include "layout/planner/zones.h"

struct scheme_request {
    /* For the members that there are, and then the newcomers. A NULL code keeps the one that there is. */
    struct layout_request array;
    const uint64_t *slots; /* that each of them has room for */
    struct bitset leaving;
    uint64_t size; /* of the export to come; 0 for all there is room for */
};

struct scheme {
    uint32_t kept;      /* the first so many zones stay, and the rest are drained */
    uint64_t more_rows; /* for the last zone, if all stay */
    struct zone_plan added;
    uint64_t chunks; /* of the export to come */
    bool downward;
};

static inline bool scheme_changes_zones(const struct label *label, const struct scheme *scheme)
{
    return scheme->kept < label->zone_count || scheme->more_rows || scheme->added.count;
}

/* An error says what comes nearest. On success, end with scheme_free. */
int scheme_make(const struct label *label, const struct scheme_request *request, struct scheme *scheme,
                struct error *error);
void scheme_free(struct scheme *scheme);
/* Begins the reshape: the export is cut, if it shrinks, and the new zones are there with no live rows. */
void scheme_apply(const struct scheme *scheme, struct label *label);
/* The label as the reshape would begin, with no tenants. */
struct label *scheme_preview(const struct scheme *scheme, const struct label *label);

/* Adds zones on the room that the members have above the last, and puts them in the export. For a new array.
 */
void scheme_fill_new(struct label *label, const struct layout_request *array, const uint64_t *slots);
/* About what a reshape could put to use, on all members together. No search. */
uint64_t scheme_unused_bytes(const struct label *label, const uint64_t *slots);
/* The chance of losing data in a year, for the zones that do not have this role. */
double scheme_annual_loss(const struct label *label, const struct layout_request *array, enum zone_role but);
