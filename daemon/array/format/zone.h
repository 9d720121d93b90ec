/* A zone is a layout over one range of slots on some of the members. Pure; docs/map.md has the rules.
 *
 * Stripes are numbered across the zones, with gaps where zones have been dropped. Rows count from the zone's
 * first. */
#pragma once

#include "daemon/array/array.h"
#include "daemon/array/format/coding.h"
#include "daemon/array/format/geometry.h"

enum {
    MAX_ZONES = ARRAY_MAX_ZONES,
    NEW_ZONE_REGIONS = 2048,
    MAX_ZONE_REGIONS = 2560,   /* an upgrade adds rows to the regions that there are */
    MOST_BAND_ENTRIES = 65536, /* bands times columns */
    MAX_EXTENT_STRIPES = 4096,
    RESERVE_EXTENTS = 8,
};

struct stripe_range {
    uint64_t from, to;
};

struct row_range {
    uint64_t from, to;
};

struct slot_range {
    uint64_t from, to;
};

enum zone_role { ZONE_KEPT, ZONE_SOURCE, ZONE_NEW }; /* in a reshape */

struct zone {
    struct layout *layout;
    uint16_t *members; /* the array's member for each of the layout's, ascending */
    uint64_t first_stripe, first_slot, rows;
    uint64_t rows_per_extent, rows_per_region, rows_per_band;
    uint32_t bands;
    struct stripe_range live;
    uint64_t claimed_at; /* a tenant that left before this tick may have other rows' entries in its slots */
    enum zone_role role;

    /* [band * columns + column] is an index into code_data(); NULL is the identity. While a balance
     * runs, stripes below the label's moved - move_start follow `target`. */
    uint16_t *order, *target;

    /* Derived. */
    struct coding coding;
    uint32_t columns, stripes_per_row, first_region, regions, first_band_entry;
    size_t layout_bytes; /* in a label */
    uint64_t end_stripe, stripes_per_region, stripes_per_extent;
};

/* Takes the layout. `members` is NULL for the array's first ones. It has no rows yet. */
struct zone zone_new(struct layout *layout, const struct bitset *members, uint64_t first_stripe,
                     uint64_t first_slot);
/* Gives it rows, and sizes its regions, bands and extents for them. None of the rows is live. */
void zone_shape(struct zone *zone, const struct geometry *geometry, uint64_t rows);
void zone_size_extents(struct zone *zone, const struct geometry *geometry);
bool zone_derive(struct zone *zone, const struct geometry *geometry); /* false if its fields make no sense */
void zone_widen(struct zone *zone, struct layout *grown); /* takes it; the zone is on all members */
void zone_end(struct zone *zone);

/* The rows that it leaves out of the export when it is full. */
uint64_t zone_reserve_rows(const struct zone *zone, const struct geometry *geometry);
uint16_t *zone_identity_order(const struct zone *zone);
int zone_position(const struct zone *zone, uint32_t member); /* among the layout's members, or -1 */
struct bitset zone_members(const struct zone *zone);
struct losses zone_losses(const struct zone *zone, const struct losses *of_array);

/* False if some members hold more cells of a row than others, and so fill faster. */
bool zone_fills_alike(const struct zone *zone);
/* Slots of the member at this position that include all those of the rows, and their spare space. */
struct slot_range zone_slots(const struct zone *zone, uint32_t position, uint64_t from_row, uint64_t to_row);
uint64_t zone_end_slot(const struct zone *zone); /* on its fullest member */
/* Whether these stripes of two zones could meet in a slot of some member. */
bool zones_collide(const struct zone *one, struct stripe_range of_one, const struct zone *other,
                   struct stripe_range of_other);

static inline uint64_t zone_row(const struct zone *zone, uint64_t stripe)
{
    return (stripe - zone->first_stripe) / zone->stripes_per_row;
}

static inline uint64_t zone_stripe(const struct zone *zone, uint64_t row)
{
    return zone->first_stripe + row * zone->stripes_per_row;
}

/* Those that have any of these stripes. */
static inline struct row_range zone_rows(const struct zone *zone, struct stripe_range stripes)
{
    return (struct row_range){zone_row(zone, stripes.from),
                              zone_row(zone, stripes.to + zone->stripes_per_row - 1)};
}

/* The first stripe of the extent that this one is in. */
static inline uint64_t zone_extent_start(const struct zone *zone, uint64_t stripe)
{
    return stripe - (stripe - zone->first_stripe) % zone->stripes_per_extent;
}

static inline bool range_has(struct stripe_range range, uint64_t stripe)
{
    return range.from <= stripe && stripe < range.to;
}

/* In the array's members, and their slots. */
static inline struct place zone_locate(const struct zone *zone, uint64_t stripe, uint32_t cell)
{
    const struct place place = layout_locate(zone->layout, zone_row(zone, stripe), cell);
    return (struct place){zone->members[place.member], zone->first_slot + place.slot};
}
