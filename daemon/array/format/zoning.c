#include "daemon/array/format/zoning.h"
#include <stdio.h>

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
        for (uint32_t i = 0; i < list->count; i++)
            if (list->runs[i].zone == zone_index(label, zone))
                view->size += list->runs[i].chunks * label->geometry.chunk_bytes;
        largest = !view->coming && view->size > largest->size ? view : largest;
    }
    return largest->layout;
}

void zones_shape(const struct label *label, enum zone_role but, uint64_t size, struct reshape_shape *shape)
{
    *shape = (struct reshape_shape){.size = size, .tolerates = UINT32_MAX};
    const struct losses none = {0};
    struct bitset members = {0};
    zone_for_each (zone, label) {
        if (zone->role == but)
            continue;
        struct zone_shape *const own = &shape->zones[shape->zone_count++];
        *own = (struct zone_shape){.placement = layout_placement(zone->layout),
                                   .disks = layout_members(zone->layout),
                                   .tolerates = zone_tolerates(zone, &none, NULL)};
        snprintf(own->code, sizeof own->code, "%s", code_spec(zone->coding.code));
        shape->tolerates = (uint32_t)min_u64(shape->tolerates, own->tolerates);
        for (uint32_t position = 0; position < own->disks; position++)
            bitset_add(&members, zone->members[position]);
    }
    shape->disks = bitset_count(&members);
}

/* The stamps of the last zone, if it has changed, are the caller's to fill in. */
static void derive_with_stamps(struct label *label, uint32_t kept_regions)
{
    REQUIRE(label_derive(label));
    label->stamps = xrealloc(label->stamps, label->regions, sizeof *label->stamps);
    memset(label->stamps + kept_regions, 0, (label->regions - kept_regions) * sizeof *label->stamps);
}

struct label *label_copy_zones(const struct label *label)
{
    struct label *const copy = xcalloc(1, sizeof *copy);
    copy->features = label->features;
    copy->geometry = label->geometry;
    copy->members = label->members;
    zone_for_each (zone, label) {
        const struct bitset members = zone_members(zone);
        const struct zone own = zone_new(layout_copy(zone->layout), &members, 0, 0);
        struct zone *const to = &copy->zones[copy->zone_count++];
        *to = *zone;
        to->layout = own.layout;
        to->members = own.members;
        to->coding = own.coding;
        to->order = to->target = NULL;
    }
    copy->map.runs = runs_copy(&label->map.runs, UINT64_MAX);
    derive_with_stamps(copy, 0);
    memcpy(copy->stamps, label->stamps, label->regions * sizeof *label->stamps);
    return copy;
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

bool label_may_undo_reshape(const struct label *label)
{
    bool drains = false;
    zone_for_each (zone, label)
        drains |= zone->role == ZONE_SOURCE;
    return drains && label->map.step == RESHAPE_GATHERING;
}

void label_end_reshape(struct label *label, enum zone_role dropped)
{
    struct map *const map = &label->map;
    if (dropped == ZONE_SOURCE) {
        runs_free(&map->runs);
        map->runs = map->next;
        map->next = (struct run_list){0};
    }
    for (uint32_t index = label->zone_count; index-- > 0;) {
        if (label->zones[index].role == dropped)
            label_drop_zone(label, index);
        else
            label->zones[index].role = ZONE_KEPT;
    }
    if (dropped == ZONE_SOURCE)
        map_fill(label, map->final_chunks);
    map->step = RESHAPE_NONE;
    map->downward = false;
    map->final_chunks = 0;
    REQUIRE(label_derive(label));
    label_trim_records(label);
}

void label_keep_members(struct label *label, const struct bitset *staying)
{
    uint16_t renumbered[LAYOUT_MAX_MEMBERS];
    label->members = 0;
    bitset_for_each (member, staying)
        renumbered[member] = (uint16_t)label->members++;
    zone_for_each (zone, label)
        for (uint32_t position = 0; position < layout_members(zone->layout); position++)
            zone->members[position] = renumbered[zone->members[position]];
    for (struct spare_record *spare = label->spares; spare < label->spares + label->spare_count; spare++)
        spare->member = spare->member == NO_MEMBER ? NO_MEMBER : renumbered[spare->member];
}

void label_trim_records(struct label *label)
{
    struct heal_queue *const heal = &label->heal;
    label->scrub.cursor = min_u64(label->scrub.cursor, label->stripes);
    for (struct stripe_range *range = heal->ranges; range < heal->ranges + heal->count; range++)
        *range = (struct stripe_range){min_u64(range->from, label->stripes - 1),
                                       min_u64(range->to, label->stripes)};
    for (struct spare_record *spare = label->spares; spare < label->spares + LAYOUT_MAX_SPARES; spare++)
        spare->cursor = min_u64(spare->cursor, label->stripes);
    while (label->lost_count && label->lost[label->lost_count - 1].offset >= label->size)
        label->lost_count--;
    struct byte_range *const last = label->lost_count ? &label->lost[label->lost_count - 1] : NULL;
    if (last)
        last->length = min_u64(last->length, label->size - last->offset);
}

bool label_balancing(const struct label *label)
{
    zone_for_each (zone, label)
        if (zone->target)
            return true;
    return false;
}

void label_gain_map(struct label *label)
{
    struct geometry *const geometry = &label->geometry;
    struct zone *const zone = &label->zones[0];
    label->features |= FEATURE_MAP;
    *geometry = geometry_with_map(geometry);
    label_extend_zone(label, layout_rows(zone->layout, geometry->slots + geometry->reserve_slots));
    zone_size_extents(zone, geometry);
    REQUIRE(label_derive(label));
    zone->live.to = zone->end_stripe;
    label->map.sequence = label->checkpoint;
}
