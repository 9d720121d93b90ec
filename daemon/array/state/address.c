#include "daemon/array/state/address.h"

struct span span_in_run(const struct label *label, const struct map_run *run, uint64_t offset,
                        uint64_t length)
{
    const struct geometry *const geometry = &label->geometry;
    const uint32_t stripe_bytes = geometry->width * BLOCK_BYTES;
    const uint64_t position = run->position + (offset / geometry->chunk_bytes - run->start);
    const uint32_t in_chunk = (uint32_t)(offset & (geometry->chunk_bytes - 1));
    const uint32_t start = in_chunk & (stripe_bytes - 1);
    return (struct span){
        .stripe = zone_stripe(&label->zones[run->zone], position / run->columns) + in_chunk / stripe_bytes,
        .column = run->first_column + (uint32_t)(position % run->columns),
        .start = start,
        .length = (uint32_t)min_u64(length, stripe_bytes - start),
    };
}

struct span span_at(const struct label *label, uint64_t offset, uint64_t length)
{
    const struct map *const map = &label->map;
    const uint64_t chunk = offset / label->geometry.chunk_bytes;
    const struct map_run *const run = runs_find(&map->runs, chunk);
    struct span span = span_in_run(label, run, offset, length);
    if (!range_has(label->zones[run->zone].live, span.stripe))
        return span_in_run(label, runs_find(&map->next, chunk), offset, length);
    const struct shadow *const shadow = map->shadow_count ? map_shadow(label, span.stripe) : NULL;
    if (shadow && shadow_has(shadow, span.stripe - shadow->from))
        span.stripe += shadow->to - shadow->from;
    return span;
}

/* What a list says is at a place, shadows aside. */
static uint64_t offset_in_list(const struct label *label, const struct run_list *list, uint64_t stripe,
                               uint32_t column)
{
    const struct zone *const zone = zone_of(label, stripe);
    const uint64_t row = zone_row(zone, stripe);
    for (uint32_t i = 0; i < list->count; i++) {
        const struct map_run *const run = &list->runs[i];
        const uint64_t index = row * run->columns + (column - run->first_column) - run->position;
        if (run->zone == zone_index(label, zone) && column - run->first_column < run->columns &&
            index < run->chunks)
            return (run->start + index) * label->geometry.chunk_bytes +
                   stripe % zone->stripes_per_row * label->geometry.width * BLOCK_BYTES;
    }
    return NOT_MAPPED;
}

uint64_t column_offset(const struct label *label, uint64_t stripe, uint32_t column)
{
    const struct shadow *const shadow = map_shadow(label, stripe);
    const uint64_t named =
        shadow && stripe - shadow->to < shadow->stripes ? stripe - shadow->to + shadow->from : stripe;
    const struct run_list *const list =
        zone_of(label, stripe)->role == ZONE_NEW ? &label->map.next : &label->map.runs;
    const uint64_t offset = offset_in_list(label, list, named, column);
    return offset != NOT_MAPPED && span_at(label, offset, 1).stripe == stripe ? offset : NOT_MAPPED;
}

/* The chunk of the export at which a run comes to the row of a stripe, or ends. */
static uint64_t chunk_reaching(const struct label *label, const struct map_run *run, uint64_t stripe)
{
    return run->start +
           run_within(run, (struct row_range){0, zone_row(&label->zones[run->zone], stripe)}).chunks;
}

uint64_t bytes_in_region(const struct label *label, uint64_t offset)
{
    const struct map *const map = &label->map;
    const uint64_t chunk = offset / label->geometry.chunk_bytes;
    const struct map_run *const run = runs_find(&map->runs, chunk);
    const struct zone *const zone = &label->zones[run->zone];
    const struct span span = span_in_run(label, run, offset, UINT32_MAX);
    uint64_t end;
    if (range_has(zone->live, span.stripe)) {
        uint64_t limit = min_u64(region_end(label, span.stripe), zone->live.to);
        for (const struct shadow *shadow = map->shadows; shadow < map->shadows + map->shadow_count; shadow++)
            if (span.stripe < shadow->from + shadow->stripes)
                limit = min_u64(limit, shadow->from);
        /* The next chunk of the row may begin in a stripe that has been drained. */
        end = zone_stripe(zone, zone_row(zone, span.stripe)) < zone->live.from
                  ? chunk
                  : chunk_reaching(label, run, limit);
    } else {
        const struct map_run *const next = runs_find(&map->next, chunk);
        const bool below = span.stripe < zone->live.from;
        end = min_u64(
            chunk_reaching(label, run, below ? zone->live.from : zone->end_stripe),
            chunk_reaching(label, next, region_end(label, span_in_run(label, next, offset, 1).stripe)));
        end = !below && zone_stripe(zone, zone_row(zone, span.stripe)) < zone->live.to ? chunk : end;
    }
    return end > chunk ? end * label->geometry.chunk_bytes - offset : span.length;
}

uint32_t band_of(const struct zone *zone, uint64_t stripe)
{
    return (uint32_t)min_u64(zone_row(zone, stripe) / zone->rows_per_band, zone->bands - 1);
}

uint32_t column_cell(const struct label *label, uint64_t stripe, uint32_t column)
{
    const struct zone *const zone = zone_of(label, stripe);
    const bool moved = zone->target && stripe < label->moved - label->move_start;
    const uint16_t *const order = moved ? zone->target : zone->order;
    const uint32_t index = order ? order[band_of(zone, stripe) * zone->columns + column] : column;
    return code_data(zone->coding.code).cells[index];
}

uint32_t cell_column(const struct label *label, uint64_t stripe, uint32_t data_cell)
{
    uint32_t column = 0;
    while (column_cell(label, stripe, column) != data_cell)
        column++;
    return column;
}

uint64_t stripe_block(const struct geometry *geometry, uint64_t slot, uint64_t stripe)
{
    return (slot * geometry->stripes_per_row + (stripe & (geometry->stripes_per_row - 1))) * geometry->width;
}

uint64_t live_from(const struct label *label, uint64_t stripe)
{
    zone_for_each (zone, label)
        if (max_u64(stripe, zone->live.from) < zone->live.to)
            return max_u64(stripe, zone->live.from);
    return label->stripes;
}

uint64_t live_below(const struct label *label, uint64_t stripe)
{
    uint64_t count = 0;
    zone_for_each (zone, label)
        count += clamp_u64(stripe, zone->live.from, zone->live.to) - zone->live.from;
    return count;
}

/* The first row from which, or else before which, the member's slots reach `slot`. */
static uint64_t first_row_reaching(const struct zone *zone, uint32_t position, uint64_t slot, bool from)
{
    uint64_t low = 0;
    uint64_t high = zone->rows;
    while (low < high) {
        const uint64_t row = low + (high - low) / 2;
        const struct slot_range slots = zone_slots(zone, position, row, row + 1);
        if (from ? slots.from >= slot : slots.to > slot)
            high = row;
        else
            low = row + 1;
    }
    return low;
}

struct stripe_set stripes_near_blocks(const struct label *label, uint32_t member, uint64_t first,
                                      uint64_t end)
{
    const uint64_t chunk_blocks = label->geometry.chunk_bytes / BLOCK_BYTES;
    struct stripe_set set = {0};
    zone_for_each (zone, label) {
        const int position = zone_position(zone, member);
        if (position < 0)
            continue;
        const uint64_t from = first_row_reaching(zone, (uint32_t)position, first / chunk_blocks, false);
        const uint64_t to =
            first_row_reaching(zone, (uint32_t)position, div_round_up(end, chunk_blocks), true);
        const struct stripe_range range = {max_u64(zone_stripe(zone, from), zone->live.from),
                                           min_u64(zone_stripe(zone, to), zone->live.to)};
        if (range.from < range.to)
            set.ranges[set.count++] = range;
    }
    return set;
}

struct block_range blocks_near_stripes(const struct label *label, uint32_t member,
                                       struct stripe_range stripes)
{
    const struct zone *const zone = zone_of(label, stripes.from);
    const int position = zone_position(zone, member);
    if (position < 0)
        return (struct block_range){0};
    const uint64_t chunk_blocks = label->geometry.chunk_bytes / BLOCK_BYTES;
    const struct slot_range slots = zone_slots(zone, (uint32_t)position, zone_row(zone, stripes.from),
                                               zone_row(zone, stripes.to - 1) + 1);
    return (struct block_range){slots.from * chunk_blocks, slots.to * chunk_blocks};
}
