#include "daemon/array/format/map_sections.h"

void encode_layouts(const struct label *label, struct writer *out)
{
    if (label_has_map(label))
        write_varint(out, label->zone_count);
    for (uint32_t i = 0; i < label->zone_count; i++)
        layout_write(label->zones[i].layout, out);
}

bool decode_layouts(struct label *label, struct reader *in)
{
    const uint64_t count = label_has_map(label) ? read_varint(in) : 1;
    while (count <= MAX_ZONES && label->zone_count < count) {
        struct error ignored;
        struct layout *const layout = layout_read(in, &ignored);
        if (!layout)
            return false;
        label->zones[label->zone_count++] = zone_new(layout, NULL, 0, 0);
    }
    return label->zone_count != 0;
}

static void encode_zone(const struct zone *zone, struct writer *out)
{
    const uint64_t fields[] = {zone->first_stripe,
                               zone->first_slot,
                               zone->rows,
                               zone->rows_per_extent,
                               zone->rows_per_region,
                               zone->rows_per_band,
                               zone->bands,
                               zone->live.from - zone->first_stripe,
                               zone->live.to - zone->first_stripe,
                               zone->claimed_at,
                               zone->role};
    for (size_t i = 0; i < COUNT_OF(fields); i++)
        write_varint(out, fields[i]);
    for (uint32_t position = 0; position < layout_members(zone->layout); position++)
        write_varint(out, zone->members[position]);
}

static bool decode_zone(struct zone *zone, struct reader *in, uint64_t member_count)
{
    zone->first_stripe = read_varint(in);
    zone->first_slot = read_varint(in);
    zone->rows = read_varint(in);
    zone->rows_per_extent = read_varint(in);
    zone->rows_per_region = read_varint(in);
    zone->rows_per_band = read_varint(in);
    zone->bands = (uint32_t)min_u64(read_varint(in), UINT32_MAX);
    zone->live.from = zone->first_stripe + read_varint(in);
    zone->live.to = zone->first_stripe + read_varint(in);
    zone->claimed_at = read_varint(in);
    const uint64_t role = read_varint(in);
    zone->role = (enum zone_role)min_u64(role, ZONE_NEW);
    for (uint32_t position = 0; position < layout_members(zone->layout); position++) {
        const uint64_t member = read_varint(in);
        if (member >= member_count || (position && member <= zone->members[position - 1]))
            return false;
        zone->members[position] = (uint16_t)member;
    }
    return role <= ZONE_NEW;
}

void encode_geometry(const struct label *label, struct writer *out)
{
    write_u64(out, label->geometry.member_bytes);
    write_u64(out, label->geometry.log_bytes);
    write_u32(out, label->geometry.chunk_bytes);
    if (label_has_map(label)) {
        write_varint(out, label->geometry.levels);
        write_varint(out, label->members);
        for (uint32_t i = 0; i < label->zone_count; i++)
            encode_zone(&label->zones[i], out);
        return;
    }
    const struct run_list *const segments = &label->map.runs;
    write_u16(out, (uint16_t)label->zones[0].bands);
    write_u16(out, (uint16_t)segments->count);
    for (uint32_t i = 0; i < segments->count; i++)
        write_u16(out, (uint16_t)(segments->runs[i].first_column + segments->runs[i].columns));
}

static bool decode_segments(struct label *label, struct reader *in)
{
    struct zone *const zone = &label->zones[0];
    zone_shape(zone, &label->geometry, layout_rows(zone->layout, label->geometry.slots));
    zone->bands = read_u16(in);
    zone->rows_per_band = zone->bands ? div_round_up(zone->rows, zone->bands) : 0;
    zone->live.to = zone->rows * label->geometry.stripes_per_row;
    label->members = layout_members(zone->layout);
    uint16_t first = 0;
    for (uint16_t count = read_u16(in); count; count--) {
        const uint16_t end = read_u16(in);
        if (end <= first || end > zone->columns)
            return false;
        runs_append(&label->map.runs, (struct map_run){.chunks = zone->rows * (uint16_t)(end - first),
                                                       .first_column = first,
                                                       .columns = (uint16_t)(end - first)});
        first = end;
    }
    return first == zone->columns;
}

static bool decode_zones(struct label *label, struct reader *in)
{
    const uint64_t levels = read_varint(in), members = read_varint(in);
    if (levels < label->geometry.levels || levels > TABLE_TOP_LEVEL + 1 || members > LAYOUT_MAX_MEMBERS)
        return false;
    label->geometry.levels = (uint32_t)levels;
    label->members = (uint32_t)members;
    for (uint32_t i = 0; i < label->zone_count; i++)
        if (!decode_zone(&label->zones[i], in, members))
            return false;
    return true;
}

static bool zones_are_apart(const struct label *label)
{
    for (const struct zone *one = label->zones; one < label->zones + label->zone_count; one++)
        for (const struct zone *other = label->zones; other < one; other++)
            if (zones_collide(one, one->live, other, other->live))
                return false;
    return true;
}

bool decode_geometry(struct label *label, struct reader *in)
{
    struct geometry *const geometry = &label->geometry;
    geometry->member_bytes = read_u64(in);
    geometry->log_bytes = read_u64(in);
    geometry->chunk_bytes = read_u32(in);
    geometry->mapped = label_has_map(label);
    geometry->has_notes = label->features & FEATURE_FLUSH_LOG;
    return geometry_derive(geometry) && (geometry->mapped ? decode_zones : decode_segments)(label, in) &&
           label_derive(label) && zones_are_apart(label);
}

static void encode_order(const struct zone *zone, const uint16_t *order, struct writer *out)
{
    write_u8(out, order != NULL);
    for (size_t i = 0; order && i < (size_t)zone->bands * zone->columns; i++)
        write_varint(out, order[i]);
}

static bool decode_order(const struct zone *zone, uint16_t **order, struct reader *in)
{
    if (!read_u8(in))
        return true;
    *order = zone_identity_order(zone);
    for (size_t band = 0; band < zone->bands; band++) {
        struct bitset seen = {0};
        for (uint32_t column = 0; column < zone->columns; column++) {
            const uint64_t index = read_varint(in);
            if (index >= zone->columns || bitset_has(&seen, (uint32_t)index))
                return false;
            bitset_add(&seen, (uint32_t)index);
            (*order)[band * zone->columns + column] = (uint16_t)index;
        }
    }
    return true;
}

void encode_bands(const struct label *label, struct writer *out)
{
    write_u64(out, label->move_start);
    write_u64(out, label->moved);
    for (const struct zone *zone = label->zones; zone < label->zones + label->zone_count; zone++) {
        encode_order(zone, zone->order, out);
        encode_order(zone, zone->target, out);
    }
}

bool decode_bands(struct label *label, struct reader *in)
{
    label->move_start = read_u64(in);
    label->moved = read_u64(in);
    for (struct zone *zone = label->zones; zone < label->zones + label->zone_count; zone++)
        if (!decode_order(zone, &zone->order, in) || !decode_order(zone, &zone->target, in))
            return false;
    return label->move_start <= label->moved && label->moved - label->move_start <= label->stripes;
}

static void encode_runs(const struct run_list *list, struct writer *out)
{
    write_varint(out, list->count);
    for (const struct map_run *run = list->runs; run < list->runs + list->count; run++) {
        write_varint(out, run->chunks);
        write_varint(out, run->zone);
        write_varint(out, run->first_column);
        write_varint(out, run->columns);
        write_varint(out, run->position);
    }
}

/* `barred` is the role of the zones that the list must not name. */
static bool decode_runs(const struct label *label, struct run_list *list, enum zone_role barred,
                        struct reader *in)
{
    const uint64_t count = read_varint(in);
    for (uint64_t i = 0; i < count && count <= 2 * (uint64_t)MAX_RUNS; i++) {
        const uint64_t chunks = read_varint(in), index = read_varint(in), first = read_varint(in),
                       columns = read_varint(in), position = read_varint(in);
        if (index >= label->zone_count)
            return false;
        const struct zone *const zone = &label->zones[index];
        if (zone->role == barred || first >= zone->columns || !columns || columns > zone->columns - first ||
            !chunks || position >= zone->rows * columns || chunks > zone->rows * columns - position ||
            chunks > INT64_MAX / label->geometry.chunk_bytes - list->chunks)
            return false;
        const struct map_run run = {0, chunks, position, (uint16_t)index, (uint16_t)first, (uint16_t)columns};
        if (zone->role == ZONE_KEPT && zone_stripe(zone, run_rows(&run).to) > zone->live.to)
            return false;
        runs_append(list, run);
    }
    return list->count && !runs_overlap(list);
}

/* One that no committed transaction has used is not yet part of the map. */
static void encode_shadows(const struct map *map, struct writer *out)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < map->shadow_count; i++)
        count += map->shadows[i].moved != 0;
    write_varint(out, count);
    for (const struct shadow *shadow = map->shadows; shadow < map->shadows + map->shadow_count; shadow++) {
        if (!shadow->moved)
            continue;
        write_varint(out, shadow->from);
        write_varint(out, shadow->to);
        for (uint32_t i = 0; i < shadow->stripes; i += 8)
            write_u8(out, (uint8_t)(shadow->bits[i / 64] >> i % 64));
    }
}

static bool decode_shadows(struct label *label, struct reader *in)
{
    for (uint64_t count = read_varint(in); count; count--) {
        const uint64_t from = read_varint(in), to = read_varint(in);
        struct shadow *const shadow = map_open_shadow(label, from, to);
        if (!shadow)
            return false;
        for (uint32_t i = 0; i < shadow->stripes; i += 8) {
            const uint8_t bits = read_u8(in);
            if (bits >> min_u64(shadow->stripes - i, 8))
                return false;
            shadow->bits[i / 64] |= (uint64_t)bits << i % 64;
            shadow->moved += mask_count(bits);
        }
        if (shadow->moved == 0 || shadow->moved == shadow->stripes)
            return false;
    }
    return true;
}

void encode_map(const struct label *label, struct writer *out)
{
    const struct map *const map = &label->map;
    write_varint(out, map->sequence);
    write_varint(out, map->reshapes);
    encode_runs(&map->runs, out);
    encode_shadows(map, out);
    write_varint(out, map->step);
    if (map->step == RESHAPE_NONE)
        return;
    write_varint(out, map->downward);
    write_varint(out, map->final_chunks);
    if (map->step == RESHAPE_DRAINING)
        encode_runs(&map->next, out);
}

/* Live rows begin at the end where a new zone is claimed from, and stop at that where a source is drained to.
 */
static bool zone_fits_step(const struct zone *zone, const struct map *map)
{
    const bool from_first = zone->live.from == zone->first_stripe,
               to_last = zone->live.to == zone->end_stripe;
    if (zone->role != ZONE_SOURCE &&
        (zone->live.from % zone->stripes_per_row || zone->live.to % zone->stripes_per_row))
        return false;
    if (zone->role == ZONE_KEPT)
        return from_first && (to_last || (map->step != RESHAPE_NONE && !map->downward));
    if (map->step == RESHAPE_NONE)
        return false;
    if (map->step == RESHAPE_GATHERING)
        return zone->role == ZONE_SOURCE ? from_first && to_last : zone->live.from == zone->live.to;
    return map->downward == (zone->role == ZONE_SOURCE) ? from_first : to_last;
}

/* Chunks in kept zones stay where they are, and the others go to new ones. */
static bool lists_agree(const struct label *label)
{
    const struct map *const map = &label->map;
    for (uint64_t chunk = 0; chunk < map->runs.chunks;) {
        const struct map_run from = runs_piece(&map->runs, chunk, UINT64_MAX);
        const struct map_run to = runs_piece(&map->next, chunk, from.chunks);
        const bool stays = from.zone == to.zone && from.position == to.position &&
                           from.first_column == to.first_column && from.columns == to.columns;
        if (label->zones[from.zone].role == ZONE_KEPT ? !stays : label->zones[to.zone].role != ZONE_NEW)
            return false;
        chunk += to.chunks;
    }
    return true;
}

static bool drained_to_live_rows(const struct label *label, const struct zone *source)
{
    const struct stripe_range drained = label->map.downward
                                            ? (struct stripe_range){source->live.to, source->end_stripe}
                                            : (struct stripe_range){source->first_stripe, source->live.from};
    uint64_t needed[MAX_ZONES] = {0};
    if (drained.from < drained.to)
        map_rows_needed(label, drained, needed);
    zone_for_each (zone, label)
        if (needed[zone_index(label, zone)] * zone->stripes_per_row > zone->live.to - zone->live.from)
            return false;
    return true;
}

static bool reshape_makes_sense(const struct label *label)
{
    const struct map *const map = &label->map;
    const bool draining = map->step == RESHAPE_DRAINING;
    if (draining && (map->next.chunks != map->runs.chunks || map->shadow_count || !lists_agree(label)))
        return false;
    zone_for_each (zone, label)
        if (!zone_fits_step(zone, map))
            return false;
    zone_for_each (zone, label)
        if (draining && zone->role == ZONE_SOURCE && !drained_to_live_rows(label, zone))
            return false;
    return true;
}

bool decode_map(struct label *label, struct reader *in)
{
    struct map *const map = &label->map;
    map->sequence = read_varint(in);
    map->reshapes = read_varint(in);
    if (!decode_runs(label, &map->runs, ZONE_NEW, in) || !decode_shadows(label, in))
        return false;
    const uint64_t step = read_varint(in);
    map->step = (enum reshape_step)min_u64(step, RESHAPE_DRAINING);
    if (step != RESHAPE_NONE) {
        map->downward = read_varint(in);
        map->final_chunks = read_varint(in);
    }
    if (step > RESHAPE_DRAINING || map->final_chunks > INT64_MAX / label->geometry.chunk_bytes ||
        (step == RESHAPE_DRAINING && !decode_runs(label, &map->next, ZONE_SOURCE, in)) ||
        !reshape_makes_sense(label))
        return false;
    return label_derive(label) && (!label->lost_count || label->lost[label->lost_count - 1].offset +
                                                                 label->lost[label->lost_count - 1].length <=
                                                             label->size);
}

size_t map_section_bound(const struct label *label)
{
    const struct map *const map = &label->map;
    if (!label_has_map(label))
        return 0;
    return 128 + (size_t)(map->runs.count + map->next.count) * LONGEST_RUN_BYTES +
           (size_t)map->shadow_count * LONGEST_SHADOW_BYTES;
}
