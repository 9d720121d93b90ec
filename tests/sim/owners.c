/* The audit of the map, from the label on a disk. It goes cell by cell, and shares no range arithmetic with
 * the engine. */
#include "daemon/array/state/address.h"
#include "tests/sim/labels.h"
#include "tests/sim/world.h"

#include <stdlib.h>

enum { MOST_CELLS = 1 << 19 }; /* a larger array is left to the label's decoder */

static struct label *read_label(const struct sim_disk *disk)
{
    SCOPED uint8_t *bytes = xcalloc(LABEL_BYTES, 1);
    struct label_header header;
    medium_read(&disk->medium, 0, bytes);
    REQUIRE(label_header_decode(&header, bytes, NULL) == 0);
    for (uint64_t page = 1; page <= div_round_up(header.body_bytes, PAGE_BYTES); page++)
        medium_read(&disk->medium, page, bytes + page * PAGE_BYTES);
    struct error error;
    struct label *const label = label_decode(&header, bytes + PAGE_BYTES, &error);
    if (!label)
        violation("%s: %s", disk->path, error.cause);
    return label;
}

static void check_slots(const struct world *world, const struct label *label, uint64_t slots)
{
    SCOPED bool *owned = xcalloc(slots * label->members, sizeof *owned);
    zone_for_each (zone, label) {
        for (uint64_t stripe = zone->first_stripe; stripe < zone->end_stripe;
             stripe += zone->stripes_per_row) {
            for (uint32_t cell = 0; cell < code_cells(zone->coding.code); cell++) {
                const struct place place = zone_locate(zone, stripe, cell);
                const uint64_t last = stripe_block(&label->geometry, place.slot + 1, 0) - 1;
                if (place.slot >= slots || owned[place.slot * label->members + place.member] ||
                    geometry_block_offset(&label->geometry, last) >=
                        label_offset(world->members[place.member].disk->size_bytes, 1))
                    violation("slot %" PRIu64 " of member %" PRIu32 " has two owners, or does not exist",
                              place.slot, place.member);
                owned[place.slot * label->members + place.member] = true;
            }
        }
    }
}

/* Every extent holds some of the export, or is a shadow, or is on offer as free: one of the three. */
static void check_zone(const struct label *label, const struct zone *zone)
{
    const uint64_t step = (uint64_t)label->geometry.width * BLOCK_BYTES,
                   stripes = zone->end_stripe - zone->first_stripe;
    SCOPED bool *held = xcalloc(stripes * zone->columns, sizeof *held);
    SCOPED bool *used = xcalloc(stripes / zone->stripes_per_extent + 1, sizeof *used);
    for (uint64_t offset = 0; offset < label->size; offset += step) {
        const struct span span = span_at(label, offset, step);
        const uint64_t index = span.stripe - zone->first_stripe;
        if (index >= stripes)
            continue;
        if (held[index * zone->columns + span.column])
            violation("column %" PRIu32 " of stripe %" PRIu64 " holds two parts of the export", span.column,
                      span.stripe);
        held[index * zone->columns + span.column] = used[index / zone->stripes_per_extent] = true;
    }
    const struct row_list vacant = map_free_extents(label, zone);
    uint64_t spare_rows = vacant.rows;
    for (uint64_t extent = 0; extent < stripes / zone->stripes_per_extent; extent++) {
        const uint64_t row = extent * zone->rows_per_extent;
        const struct shadow *const shadow = map_shadow(label, zone_stripe(zone, row));
        bool offered = false;
        for (uint32_t i = 0; i < vacant.count; i++)
            offered |= vacant.ranges[i].from <= row && row < vacant.ranges[i].to;
        if (offered == (used[extent] || shadow))
            violation("extent %" PRIu64 " is %s", extent, offered ? "both free and in use" : "leaked");
        spare_rows += shadow && shadow->to == zone_stripe(zone, row) ? zone->rows_per_extent : 0;
    }
    free(vacant.ranges);
    if (!label->map.reshapes &&
        spare_rows + 2 * zone->rows_per_extent < zone_reserve_rows(zone, &label->geometry))
        violation("the reserve has dwindled to %" PRIu64 " rows", spare_rows);
}

void check_slot_owners(const struct world *world)
{
    struct label *const label = read_label(world->members[0].disk);
    const uint64_t slots = label->geometry.blocks / (label->geometry.chunk_bytes / BLOCK_BYTES);
    if (label->map.step != RESHAPE_NONE)
        violation("a reshape has not finished");
    if (label->map.shadow_count)
        tally("array: had a shadow in the end");
    if (label->map.runs.count > 1 && !label->map.reshapes && label->zone_count == 1 && label->map.sequence)
        tally("array: had runs moved by streams");
    if (label->zone_count > 1)
        tally("array: had several zones in the end");
    if (slots * label->members * label->geometry.stripes_per_row <= MOST_CELLS) {
        check_slots(world, label, slots);
        zone_for_each (zone, label)
            check_zone(label, zone);
    }
    label_free(label);
}
