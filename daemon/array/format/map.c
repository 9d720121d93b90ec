#include "daemon/array/format/map.h"

#include "daemon/array/format/label.h"

#include <stdlib.h>

void runs_append(struct run_list *list, struct map_run run)
{
    if (!run.chunks)
        return;
    struct map_run *const last = list->count ? &list->runs[list->count - 1] : NULL;
    run.start = list->chunks;
    list->chunks += run.chunks;
    if (last && last->zone == run.zone && last->first_column == run.first_column &&
        last->columns == run.columns && last->position + last->chunks == run.position) {
        last->chunks += run.chunks;
        return;
    }
    if ((list->count & (list->count - 1)) == 0)
        list->runs = xrealloc(list->runs, 2 * (size_t)list->count + 1, sizeof *list->runs);
    list->runs[list->count++] = run;
}

struct run_list runs_copy(const struct run_list *list, uint64_t chunks)
{
    struct run_list copy = {0};
    for (uint32_t i = 0; i < list->count; i++) {
        struct map_run run = list->runs[i];
        run.chunks = min_u64(run.chunks, chunks - copy.chunks);
        runs_append(&copy, run);
    }
    return copy;
}

void runs_free(struct run_list *list)
{
    free(list->runs);
    *list = (struct run_list){0};
}

const struct map_run *runs_find(const struct run_list *list, uint64_t chunk)
{
    const struct map_run *run = list->runs;
    for (uint32_t count = list->count; count > 1;) {
        const uint32_t half = count / 2;
        run += run[half].start <= chunk ? half : 0;
        count -= half;
    }
    return run;
}

struct map_run runs_piece(const struct run_list *list, uint64_t chunk, uint64_t most)
{
    struct map_run piece = *runs_find(list, chunk);
    piece.position += chunk - piece.start;
    piece.chunks = min_u64(piece.start + piece.chunks - chunk, most);
    piece.start = chunk;
    return piece;
}

struct map_run run_within(const struct map_run *run, struct row_range rows)
{
    const uint64_t end = run->position + run->chunks;
    struct map_run part = *run;
    part.position = clamp_u64(rows.from * run->columns, run->position, end);
    part.chunks = clamp_u64(rows.to * run->columns, part.position, end) - part.position;
    part.start += part.position - run->position;
    return part;
}

void runs_redirect(struct run_list *list, uint32_t zone, struct row_range rows, uint64_t to_row)
{
    struct run_list edited = {0};
    for (const struct map_run *run = list->runs; run < list->runs + list->count; run++) {
        if (run->zone != zone) {
            runs_append(&edited, *run);
            continue;
        }
        struct map_run moved = run_within(run, rows);
        moved.position += (to_row - rows.from) * run->columns;
        runs_append(&edited, run_within(run, (struct row_range){0, rows.from}));
        runs_append(&edited, moved);
        runs_append(&edited, run_within(run, (struct row_range){rows.to, run_rows(run).to}));
    }
    runs_free(list);
    *list = edited;
}

static int compare_rows(const void *left, const void *right)
{
    return order_u64(((const struct row_range *)left)->from, ((const struct row_range *)right)->from);
}

/* The list has room, and no range that begins later. */
static void add_rows(struct row_list *list, struct row_range rows)
{
    struct row_range *const last = list->count ? &list->ranges[list->count - 1] : NULL;
    if (rows.from >= rows.to || (last && rows.to <= last->to))
        return;
    if (last && rows.from <= last->to) {
        list->rows += rows.to - last->to;
        last->to = rows.to;
        return;
    }
    list->rows += rows.to - rows.from;
    list->ranges[list->count++] = rows;
}

static struct row_list used_rows(const struct run_list *list, uint32_t zone, const struct row_range *more,
                                 uint32_t more_count)
{
    struct row_list used = {.ranges = xcalloc(list->count + more_count, sizeof *used.ranges)};
    uint32_t count = 0;
    for (; count < more_count; count++)
        used.ranges[count] = more[count];
    for (uint32_t i = 0; i < list->count; i++)
        if (list->runs[i].zone == zone)
            used.ranges[count++] = run_rows(&list->runs[i]);
    qsort(used.ranges, count, sizeof *used.ranges, compare_rows);
    for (uint32_t i = 0; i < count; i++)
        add_rows(&used, used.ranges[i]);
    return used;
}

struct row_list runs_used_rows(const struct run_list *list, uint32_t zone)
{
    return used_rows(list, zone, NULL, 0);
}

struct row_list rows_left(const struct row_list *used, struct row_range rows, uint64_t unit)
{
    struct row_list left = {.ranges = xcalloc(used->count + 1, sizeof *left.ranges)};
    for (uint32_t i = 0; i <= used->count; i++) {
        const uint64_t from = max_u64(i ? used->ranges[i - 1].to : 0, rows.from);
        const uint64_t to = min_u64(i < used->count ? used->ranges[i].from : rows.to, rows.to);
        add_rows(&left, (struct row_range){round_up(from, unit), to / unit * unit});
    }
    return left;
}

static int compare_places(const void *left, const void *right)
{
    const struct map_run *const a = left, *const b = right;
    return a->zone != b->zone ? order_u64(a->zone, b->zone) : order_u64(run_rows(a).from, run_rows(b).from);
}

/* They are in one zone, and share a row. */
static bool share_a_position(const struct map_run *a, const struct map_run *b)
{
    if (a->first_column == b->first_column && a->columns == b->columns)
        return a->position < b->position + b->chunks && b->position < a->position + a->chunks;
    return a->first_column < b->first_column + b->columns && b->first_column < a->first_column + a->columns;
}

bool runs_overlap(const struct run_list *list)
{
    SCOPED struct map_run *sorted = xcalloc(list->count, sizeof *sorted);
    for (uint32_t i = 0; i < list->count; i++)
        sorted[i] = list->runs[i];
    qsort(sorted, list->count, sizeof *sorted, compare_places);
    for (const struct map_run *a = sorted; a < sorted + list->count; a++)
        for (const struct map_run *b = a + 1;
             b < sorted + list->count && b->zone == a->zone && run_rows(b).from < run_rows(a).to; b++)
            if (share_a_position(a, b))
                return true;
    return false;
}

struct shadow *map_shadow(const struct label *label, uint64_t stripe)
{
    const struct map *const map = &label->map;
    for (const struct shadow *shadow = map->shadows; shadow < map->shadows + map->shadow_count; shadow++)
        if (stripe - shadow->from < shadow->stripes || stripe - shadow->to < shadow->stripes)
            return (struct shadow *)shadow;
    return NULL;
}

static struct row_range extent_rows(const struct zone *zone, uint64_t first_stripe)
{
    const uint64_t row = zone_row(zone, first_stripe);
    return (struct row_range){row, row + zone->rows_per_extent};
}

static struct row_list free_rows(const struct label *label, const struct zone *zone, uint64_t unit)
{
    struct row_range shadowed[2 * MAX_SHADOWS];
    uint32_t count = 0;
    for (uint32_t i = 0; i < label->map.shadow_count; i++) {
        const struct shadow *const shadow = &label->map.shadows[i];
        if (zone_of(label, shadow->from) != zone)
            continue;
        shadowed[count++] = extent_rows(zone, shadow->from);
        shadowed[count++] = extent_rows(zone, shadow->to);
    }
    const struct row_list used = used_rows(&label->map.runs, zone_index(label, zone), shadowed, count);
    const struct row_range live = {zone_row(zone, zone->live.from + zone->stripes_per_row - 1),
                                   zone_row(zone, zone->live.to)};
    const struct row_list left = rows_left(&used, live, unit);
    free(used.ranges);
    return left;
}

struct row_list map_free_extents(const struct label *label, const struct zone *zone)
{
    return free_rows(label, zone, zone->rows_per_extent);
}

static bool is_live_extent(const struct zone *zone, uint64_t stripe)
{
    return range_has(zone->live, stripe) && zone_extent_start(zone, stripe) == stripe &&
           zone->stripes_per_extent <= zone->live.to - stripe;
}

struct shadow *map_open_shadow(struct label *label, uint64_t from, uint64_t to)
{
    struct map *const map = &label->map;
    const struct zone *const zone = zone_of(label, from);
    if (map->shadow_count == MAX_SHADOWS || map->step == RESHAPE_DRAINING || from == to ||
        !is_live_extent(zone, from) || !is_live_extent(zone, to) || map_shadow(label, from) ||
        map_shadow(label, to))
        return NULL;
    for (const struct map_run *run = map->runs.runs; run < map->runs.runs + map->runs.count; run++)
        if (run->zone == zone_index(label, zone) && run_within(run, extent_rows(zone, to)).chunks)
            return NULL;
    struct shadow *const shadow = &map->shadows[map->shadow_count++];
    *shadow = (struct shadow){.from = from, .to = to, .stripes = (uint32_t)zone->stripes_per_extent};
    return shadow;
}

static bool drain(struct label *label, struct move move)
{
    struct zone *const zone = &label->zones[zone_index(label, zone_of(label, move.from))];
    if (label->map.step != RESHAPE_DRAINING || zone->role != ZONE_SOURCE ||
        move.count > zone->live.to - zone->live.from ||
        move.from != (label->map.downward ? zone->live.to - move.count : zone->live.from))
        return false;
    if (label->map.downward)
        zone->live.to -= move.count;
    else
        zone->live.from += move.count;
    return true;
}

static void close_shadow(struct label *label, struct shadow *shadow)
{
    const struct zone *const zone = zone_of(label, shadow->from);
    if (shadow->moved)
        runs_redirect(&label->map.runs, zone_index(label, zone), extent_rows(zone, shadow->from),
                      zone_row(zone, shadow->to));
    *shadow = label->map.shadows[--label->map.shadow_count];
}

void map_drop_unused_shadow(struct label *label, uint64_t stripe)
{
    struct shadow *const shadow = map_shadow(label, stripe);
    if (shadow && !shadow->moved && !shadow->promised)
        close_shadow(label, shadow);
}

bool map_has_room(const struct label *label)
{
    const struct run_list *const list = &label->map.runs;
    uint64_t sharing_rows = 1;
    for (const struct map_run *run = list->runs; run < list->runs + list->count; run++)
        sharing_rows += run->first_column != 0;
    sharing_rows = min_u64(sharing_rows, label->zones[0].columns);
    return list->count + 2 * sharing_rows * (label->map.shadow_count + 1) <=
           label_room_for_runs(label) / 8 * 7;
}

bool map_apply(struct label *label, struct move move)
{
    if (move.to == MOVE_DRAINED)
        return drain(label, move);
    const struct zone *const zone = zone_of(label, move.from);
    const uint64_t index = move.from - zone_extent_start(zone, move.from);
    if (!move.count || move.count > zone->stripes_per_extent - index || move.to < index)
        return false;
    const uint64_t from = move.from - index, to = move.to - index;
    struct shadow *shadow = map_shadow(label, from);
    shadow = shadow ? shadow : map_open_shadow(label, from, to);
    const bool back = shadow && shadow->to == from;
    if (!shadow || (back ? shadow->from : shadow->to) != to || (!back && shadow->from != from))
        return false;
    for (uint64_t i = index; i < index + move.count; i++)
        if (shadow_has(shadow, i) != back)
            return false;
    for (uint64_t i = index; i < index + move.count; i++)
        shadow->bits[i / 64] ^= (uint64_t)1 << i % 64;
    shadow->moved = (uint32_t)(back ? shadow->moved - move.count : shadow->moved + move.count);
    if (shadow->moved == 0 || shadow->moved == shadow->stripes)
        close_shadow(label, shadow);
    return true;
}

void map_fill(struct label *label, uint64_t most_chunks)
{
    struct run_list *const runs = &label->map.runs;
    for (uint32_t index = 0; index < label->zone_count; index++) {
        const struct zone *const zone = &label->zones[index];
        const struct row_list left = free_rows(label, zone, 1);
        uint64_t rows = left.rows - min_u64(left.rows, zone_reserve_rows(zone, &label->geometry));
        for (uint32_t i = 0; i < left.count && runs->chunks < most_chunks && runs->count < MAX_RUNS; i++) {
            const uint64_t taken = min_u64(rows, left.ranges[i].to - left.ranges[i].from);
            runs_append(runs, (struct map_run){
                                  .chunks = min_u64(taken * zone->columns, most_chunks - runs->chunks),
                                  .position = left.ranges[i].from * zone->columns,
                                  .zone = (uint16_t)index,
                                  .columns = (uint16_t)zone->columns,
                              });
            rows -= taken;
        }
        free(left.ranges);
    }
}

void map_add_columns(struct label *label, uint32_t old_columns)
{
    const uint16_t columns = (uint16_t)(code_data(label->zones[0].coding.code).count - old_columns);
    const struct row_list used = runs_used_rows(&label->map.runs, 0);
    for (const struct row_range *rows = used.ranges; rows < used.ranges + used.count; rows++)
        runs_append(&label->map.runs, (struct map_run){.chunks = (rows->to - rows->from) * columns,
                                                       .position = rows->from * columns,
                                                       .first_column = (uint16_t)old_columns,
                                                       .columns = columns});
    free(used.ranges);
}

void map_rows_needed(const struct label *label, struct stripe_range stripes, uint64_t needed[MAX_ZONES])
{
    const struct map *const map = &label->map;
    const struct zone *const source = zone_of(label, stripes.from);
    memset(needed, 0, MAX_ZONES * sizeof *needed);
    for (const struct map_run *run = map->runs.runs; run < map->runs.runs + map->runs.count; run++) {
        const struct map_run part = run_within(run, zone_rows(source, stripes));
        for (uint64_t done = 0; run->zone == zone_index(label, source) && done < part.chunks;) {
            const struct map_run to = runs_piece(&map->next, part.start + done, part.chunks - done);
            const uint64_t rows =
                map->downward ? label->zones[to.zone].rows - run_rows(&to).from : run_rows(&to).to;
            needed[to.zone] = max_u64(needed[to.zone], rows);
            done += to.chunks;
        }
    }
}

bool map_reshape_done(const struct label *label)
{
    bool done = label->map.step == RESHAPE_DRAINING;
    zone_for_each (zone, label)
        done = done && zone->live.to - zone->live.from ==
                           (zone->role == ZONE_SOURCE ? 0 : zone->end_stripe - zone->first_stripe);
    return done;
}

void map_end(struct map *map)
{
    runs_free(&map->runs);
    runs_free(&map->next);
}
