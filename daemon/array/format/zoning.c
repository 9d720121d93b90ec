#include "daemon/array/format/zoning.h"

bool zones_survive(const struct label *label, const struct losses *losses)
{
    zone_for_each (zone, label) {
        const struct losses own = zone_losses(zone, losses);
        if (!layout_survives(zone->layout, &own))
            return false;
    }
    return true;
}

static uint32_t zone_tolerates(const struct zone *zone, const struct losses *losses,
                               struct bitset *fatal_next)
{
    const struct losses own = zone_losses(zone, losses);
    struct bitset fatal = {0};
    const uint32_t tolerates = layout_tolerates(zone->layout, &own, &fatal);
    bitset_for_each (position, &fatal)
        if (fatal_next)
            bitset_add(fatal_next, zone->members[position]);
    return tolerates;
}

uint32_t zones_tolerate(const struct label *label, const struct losses *losses, struct bitset *fatal_next)
{
    uint32_t least = UINT32_MAX;
    zone_for_each (zone, label)
        least = (uint32_t)min_u64(least, zone_tolerates(zone, losses, fatal_next));
    return least;
}

uint64_t member_slots_used(const struct label *label, uint32_t member)
{
    uint64_t slots = 0;
    zone_for_each (zone, label)
        if (zone_position(zone, member) >= 0)
            slots = max_u64(slots, zone_end_slot(zone));
    return slots;
}

uint64_t member_needs_bytes(const struct label *label, uint32_t member)
{
    return geometry_bytes_for(&label->geometry, member_slots_used(label, member));
}

uint64_t least_member_bytes(const struct label *label)
{
    uint64_t least = UINT64_MAX;
    for (uint32_t member = 0; member < label->members; member++)
        least = min_u64(least, member_needs_bytes(label, member));
    return least;
}

const struct layout *zones_describe(const struct label *label, const struct losses *losses,
                                    struct zone_view *views)
{
    const struct zone_view *largest = views;
    zone_for_each (zone, label) {
        struct zone_view *const view = &views[zone_index(label, zone)];
        *view = (struct zone_view){.layout = zone->layout,
                                   .members = zone_members(zone),
                                   .tolerates = losses ? zone_tolerates(zone, losses, NULL) : 0,
                                   .leaving = zone->role == ZONE_SOURCE,
                                   .coming = zone->role == ZONE_NEW};
        const struct run_list *const list = view->coming ? &label->map.next : &label->map.runs;
        for (const struct map_run *run = list->runs; run < list->runs + list->count; run++)
            view->size +=
                run->zone == zone_index(label, zone) ? run->chunks * label->geometry.chunk_bytes : 0;
        largest = !view->coming && view->size > largest->size ? view : largest;
    }
    return largest->layout;
}

/* The stamps of the last zone, if it has changed, are the caller's to fill in. */
static void derive_with_stamps(struct label *label, uint32_t kept_regions)
{
    REQUIRE(label_derive(label));
    label->stamps = xrealloc(label->stamps, label->regions, sizeof *label->stamps);
    memset(label->stamps + kept_regions, 0, (label->regions - kept_regions) * sizeof *label->stamps);
}

struct zone *label_add_zone(struct label *label, struct layout *layout, const struct bitset *members,
                            struct slot_range slots)
{
    struct geometry *const geometry = &label->geometry;
    const uint64_t rows = layout_rows(layout, slots.to - slots.from);
    if (!rows) {
        layout_free(layout);
        return NULL;
    }
    REQUIRE(label->zone_count < MAX_ZONES);
    struct zone *const zone = &label->zones[label->zone_count++];
    *zone = zone_new(layout, members, label->stripes, slots.from);
    zone_shape(zone, geometry, rows);
    geometry->levels = geometry_levels_for(geometry, zone_end_slot(zone));
    label->members = (uint32_t)max_u64(label->members, zone->members[layout_members(layout) - 1] + 1);
    derive_with_stamps(label, label->regions);
    return zone;
}

void label_extend_zone(struct label *label, uint64_t rows)
{
    struct zone *const zone = &label->zones[label->zone_count - 1];
    uint64_t *const stamps = label->stamps + zone->first_region;
    uint32_t regions = zone->regions;
    for (; div_round_up(rows, zone->rows_per_region) > MAX_ZONE_REGIONS; zone->rows_per_region *= 2) {
        for (uint32_t i = 0; i < regions; i++)
            stamps[i / 2] = i % 2 ? max_u64(stamps[i / 2], stamps[i]) : stamps[i];
        regions = (regions + 1) / 2;
    }
    zone->rows = rows;
    if (!zone->order && !zone->target)
        zone->rows_per_band = div_round_up(rows, zone->bands);
    label->geometry.levels = geometry_levels_for(&label->geometry, zone_end_slot(zone));
    derive_with_stamps(label, zone->first_region + regions);
}

void label_drop_zone(struct label *label, uint32_t index)
{
    struct zone *const zone = &label->zones[index];
    const uint32_t later = zone->first_region + zone->regions;
    memmove(label->stamps + zone->first_region, label->stamps + later,
            (label->regions - later) * sizeof *label->stamps);
    zone_end(zone);
    memmove(zone, zone + 1, (--label->zone_count - index) * sizeof *zone);
    for (struct map_run *run = label->map.runs.runs; run < label->map.runs.runs + label->map.runs.count;
         run++)
        run->zone -= run->zone > index;
    REQUIRE(label_derive(label));
}

void label_gain_map(struct label *label)
{
    struct geometry *const geometry = &label->geometry;
    struct zone *const zone = &label->zones[0];
    label->features |= FEATURE_MAP;
    geometry->mapped = true;
    REQUIRE(geometry_derive(geometry));
    label_extend_zone(label, layout_rows(zone->layout, geometry->slots + geometry->reserve_slots));
    zone_size_extents(zone, geometry);
    REQUIRE(label_derive(label));
    zone->live.to = zone->end_stripe;
    label->map.sequence = label->checkpoint;
}
