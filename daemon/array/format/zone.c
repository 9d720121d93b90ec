#include "daemon/array/format/zone.h"

#include <stdlib.h>

enum { MOST_BANDS = 1024, LARGEST_RESERVE_SHARE = 8 };

#define LAST_STRIPE ((uint64_t)1 << 60)

struct zone zone_new(struct layout *layout, const struct bitset *members, uint64_t first_stripe,
                     uint64_t first_slot)
{
    struct zone zone = {.layout = layout,
                        .members = xcalloc(layout_members(layout), sizeof *zone.members),
                        .first_stripe = first_stripe,
                        .first_slot = first_slot,
                        .live = {first_stripe, first_stripe},
                        .columns = code_data(layout_code(layout)).count};
    for (uint32_t position = 0, member = 0; position < layout_members(layout); position++, member++) {
        member = members ? bitset_next(members, member) : member;
        zone.members[position] = (uint16_t)member;
    }
    coding_begin(&zone.coding, layout_code(layout));
    struct writer stored = {0};
    layout_write(layout, &stored);
    zone.layout_bytes = stored.length + 2 * (size_t)layout_members(layout);
    free(stored.data);
    return zone;
}

static uint64_t slots_for(const struct zone *zone, uint64_t rows)
{
    return zone_fills_alike(zone) ? layout_slots_before(zone->layout, 0, rows)
                                  : rows * zone->coding.cells_per_member;
}

uint64_t zone_reserve_rows(const struct zone *zone, const struct geometry *geometry)
{
    const uint64_t slots = slots_for(zone, zone->rows + 1) - 1;
    const uint64_t kept = zone->first_slot ? min_u64(geometry->reserve_slots, slots / LARGEST_RESERVE_SHARE)
                                           : min_u64(geometry->reserve_slots, slots);
    return zone->rows - min_u64(layout_rows(zone->layout, slots - kept), zone->rows);
}

void zone_shape(struct zone *zone, const struct geometry *geometry, uint64_t rows)
{
    zone->rows = rows;
    zone->bands =
        (uint32_t)min_u64(MOST_BAND_ENTRIES / (zone->columns + code_room(zone->coding.code)), MOST_BANDS);
    zone->rows_per_region = div_round_up(rows, NEW_ZONE_REGIONS);
    zone->rows_per_band = div_round_up(rows, zone->bands);
    zone_size_extents(zone, geometry);
}

void zone_size_extents(struct zone *zone, const struct geometry *geometry)
{
    zone->rows_per_extent = clamp_u64(zone_reserve_rows(zone, geometry) / RESERVE_EXTENTS, 1,
                                      MAX_EXTENT_STRIPES / geometry->stripes_per_row);
}

bool zone_derive(struct zone *zone, const struct geometry *geometry)
{
    const uint64_t slots = geometry_reach(geometry);
    zone->columns = code_data(zone->coding.code).count;
    zone->stripes_per_row = geometry->stripes_per_row;
    if (!zone->rows || zone->first_slot >= slots ||
        zone->rows > layout_rows(zone->layout, slots - zone->first_slot) ||
        zone->first_stripe > LAST_STRIPE || zone->first_stripe % zone->stripes_per_row ||
        !zone->rows_per_region || zone->rows_per_region > 2 * zone->rows ||
        div_round_up(zone->rows, zone->rows_per_region) > MAX_ZONE_REGIONS || !zone->rows_per_band ||
        zone->rows_per_band > zone->rows || !zone->bands || zone->bands > MOST_BAND_ENTRIES / zone->columns ||
        !zone->rows_per_extent || zone->rows_per_extent > MAX_EXTENT_STRIPES / zone->stripes_per_row)
        return false;
    zone->end_stripe = zone_stripe(zone, zone->rows);
    zone->regions = (uint32_t)div_round_up(zone->rows, zone->rows_per_region);
    zone->stripes_per_region = zone->rows_per_region * zone->stripes_per_row;
    zone->stripes_per_extent = zone->rows_per_extent * zone->stripes_per_row;
    return zone->first_stripe <= zone->live.from && zone->live.from <= zone->live.to &&
           zone->live.to <= zone->end_stripe;
}

void zone_widen(struct zone *zone, struct layout *grown)
{
    const struct zone wider = zone_new(grown, NULL, 0, 0);
    coding_end(&zone->coding);
    layout_free(zone->layout);
    free(zone->members);
    zone->layout = wider.layout;
    zone->layout_bytes = wider.layout_bytes;
    zone->coding = wider.coding;
    zone->members = wider.members;
}

void zone_end(struct zone *zone)
{
    coding_end(&zone->coding);
    layout_free(zone->layout);
    free(zone->members);
    free(zone->order);
    free(zone->target);
    *zone = (struct zone){0};
}

uint16_t *zone_identity_order(const struct zone *zone)
{
    const size_t entries = (size_t)zone->bands * zone->columns;
    uint16_t *const order = xcalloc(entries, sizeof *order);
    for (size_t i = 0; i < entries; i++)
        order[i] = (uint16_t)(i % zone->columns);
    return order;
}

static int compare_members(const void *left, const void *right)
{
    return order_u64(*(const uint16_t *)left, *(const uint16_t *)right);
}

int zone_position(const struct zone *zone, uint32_t member)
{
    const uint32_t count = layout_members(zone->layout);
    if (member < count && zone->members[member] == member)
        return (int)member;
    const uint16_t *const found =
        bsearch(&(uint16_t){(uint16_t)member}, zone->members, count, sizeof *found, compare_members);
    return found ? (int)(found - zone->members) : -1;
}

struct bitset zone_members(const struct zone *zone)
{
    struct bitset members = {0};
    for (uint32_t position = 0; position < layout_members(zone->layout); position++)
        bitset_add(&members, zone->members[position]);
    return members;
}

struct losses zone_losses(const struct zone *zone, const struct losses *of_array)
{
    struct losses losses = {.spared_count =
                                (uint32_t)min_u64(of_array->spared_count, layout_spares(zone->layout))};
    bitset_for_each (member, &of_array->members) {
        const int position = zone_position(zone, member);
        if (position >= 0)
            bitset_add(&losses.members, (uint32_t)position);
    }
    for (uint32_t spare = 0; spare < losses.spared_count; spare++) {
        const int position = zone_position(zone, of_array->spared[spare]);
        losses.spared[spare] = position < 0 ? NO_MEMBER : (uint16_t)position;
    }
    return losses;
}

bool zone_fills_alike(const struct zone *zone)
{
    return layout_placement(zone->layout) != PLACEMENT_FIXED ||
           code_nodes(zone->coding.code) == code_cells(zone->coding.code);
}

struct slot_range zone_slots(const struct zone *zone, uint32_t position, uint64_t from_row, uint64_t to_row)
{
    return (struct slot_range){zone->first_slot + layout_slots_from(zone->layout, position, from_row),
                               zone->first_slot + layout_slots_before(zone->layout, position, to_row)};
}

uint64_t zone_end_slot(const struct zone *zone)
{
    return zone->first_slot + slots_for(zone, zone->rows);
}

static struct slot_range slots_of_stripes(const struct zone *zone, uint32_t position,
                                          struct stripe_range stripes)
{
    return zone_slots(zone, position, zone_row(zone, stripes.from), zone_row(zone, stripes.to - 1) + 1);
}

bool zones_collide(const struct zone *one, struct stripe_range of_one, const struct zone *other,
                   struct stripe_range of_other)
{
    if (of_one.from >= of_one.to || of_other.from >= of_other.to)
        return false;
    for (uint32_t position = 0; position < layout_members(one->layout); position++) {
        const int shared = zone_position(other, one->members[position]);
        if (shared < 0)
            continue;
        const struct slot_range a = slots_of_stripes(one, position, of_one);
        const struct slot_range b = slots_of_stripes(other, (uint32_t)shared, of_other);
        if (a.from < b.to && b.from < a.to)
            return true;
        if (zone_fills_alike(one) && zone_fills_alike(other))
            break;
    }
    return false;
}
