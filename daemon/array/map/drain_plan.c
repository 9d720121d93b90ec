#include "daemon/array/map/drain_plan.h"

#include <stdlib.h>

uint32_t zones_in_turn(const struct label *label, enum zone_role role, bool downward,
                       const struct zone **zones)
{
    uint32_t count = 0;
    for (uint32_t i = 0; i < label->zone_count; i++) {
        const struct zone *const zone = &label->zones[downward ? label->zone_count - 1 - i : i];
        if (zone->role == role)
            zones[count++] = zone;
    }
    return count;
}

/* Between a zone's rows and the same counted from the end where the work begins; either way. */
static struct row_range turned(const struct zone *zone, bool downward, struct row_range rows)
{
    return downward ? (struct row_range){zone->rows - rows.to, zone->rows - rows.from} : rows;
}

static struct stripe_range stripes_of(const struct zone *zone, struct row_range rows)
{
    return (struct stripe_range){zone_stripe(zone, rows.from), zone_stripe(zone, rows.to)};
}

struct stripe_range leading_stripes(const struct zone *zone, bool downward, uint64_t rows)
{
    return stripes_of(zone, turned(zone, downward, (struct row_range){0, rows}));
}

static bool is_clear(const struct label *label, const struct zone *zone, struct stripe_range stripes,
                     const struct stripe_range *live)
{
    zone_for_each (source, label)
        if (source->role == ZONE_SOURCE &&
            zones_collide(zone, stripes, source, live[zone_index(label, source)]))
            return false;
    return true;
}

uint64_t rows_clear(const struct label *label, const struct zone *zone, bool downward,
                    const struct stripe_range *live)
{
    uint64_t low = 0, high = zone->rows;
    while (low < high) {
        const uint64_t rows = high - (high - low) / 2;
        if (is_clear(label, zone, leading_stripes(zone, downward, rows), live))
            low = rows;
        else
            high = rows - 1;
    }
    return low;
}

uint64_t zone_capacity(const struct label *label, const struct zone *zone)
{
    return (zone->rows - zone_reserve_rows(zone, &label->geometry)) * zone->columns;
}

struct planning {
    const struct label *label;
    bool downward;
    struct stripe_range live[MAX_ZONES];
    const struct zone *targets[MAX_ZONES];
    uint32_t target_count, target;
    uint64_t filled; /* chunks of that one */
    struct map_run *pieces;
    uint32_t piece_count, most_pieces;
};

/* Rows that make no whole extent could never be moved again, so they stay in the reserve. */
static uint64_t skipped_chunks(const struct planning *planning, const struct zone *zone)
{
    return planning->downward ? zone->rows % zone->rows_per_extent * zone->columns : 0;
}

static uint64_t chunks_with_room(const struct planning *planning)
{
    uint64_t chunks = 0;
    for (uint32_t i = planning->target; i < planning->target_count; i++) {
        const struct zone *const zone = planning->targets[i];
        const uint64_t capacity = zone_capacity(planning->label, zone);
        const uint64_t clear =
            rows_clear(planning->label, zone, planning->downward, planning->live) * zone->columns;
        const uint64_t usable = min_u64(clear - min_u64(clear, skipped_chunks(planning, zone)), capacity);
        chunks += usable - (i == planning->target ? planning->filled : 0);
        if (usable < capacity)
            break;
    }
    return chunks;
}

static bool add_piece(struct planning *planning, struct map_run piece)
{
    struct map_run *const last = planning->piece_count ? &planning->pieces[planning->piece_count - 1] : NULL;
    const struct map_run *const lower = planning->downward ? &piece : last;
    const struct map_run *const upper = planning->downward ? last : &piece;
    if (last && last->zone == piece.zone && lower->start + lower->chunks == upper->start &&
        lower->position + lower->chunks == upper->position) {
        *last = (struct map_run){lower->start, last->chunks + piece.chunks, lower->position, piece.zone, 0,
                                 piece.columns};
        return true;
    }
    if (planning->piece_count == planning->most_pieces)
        return false;
    planning->pieces[planning->piece_count++] = piece;
    return true;
}

/* The targets have room for it. */
static bool place(struct planning *planning, struct map_run part)
{
    while (part.chunks) {
        const struct zone *const zone = planning->targets[planning->target];
        const uint64_t chunks = min_u64(part.chunks, zone_capacity(planning->label, zone) - planning->filled);
        const uint64_t before = skipped_chunks(planning, zone) + planning->filled;
        const struct map_run piece = {
            .start = planning->downward ? part.start + part.chunks - chunks : part.start,
            .chunks = chunks,
            .position = planning->downward ? zone->rows * zone->columns - before - chunks : before,
            .zone = (uint16_t)zone_index(planning->label, zone),
            .columns = (uint16_t)zone->columns,
        };
        if (chunks && !add_piece(planning, piece))
            return false;
        part.start += planning->downward ? 0 : chunks;
        part.chunks -= chunks;
        planning->filled += chunks;
        if (part.chunks) {
            planning->target++;
            planning->filled = 0;
        }
    }
    return true;
}

/* A run of the source that is being drained. */
struct waiting_run {
    struct map_run run;
    struct row_range rows; /* from the end where the work begins */
    uint64_t order;        /* among those that begin in one row */
};

static int compare_waiting(const void *left, const void *right)
{
    const struct waiting_run *const a = left, *const b = right;
    return a->rows.from != b->rows.from ? order_u64(a->rows.from, b->rows.from)
                                        : order_u64(a->order, b->order);
}

static uint32_t line_up(const struct planning *planning, const struct zone *zone, const struct run_list *runs,
                        struct waiting_run *waiting)
{
    uint32_t count = 0;
    for (const struct map_run *run = runs->runs; run < runs->runs + runs->count; run++) {
        const uint64_t order = run->position % run->columns + run->first_column;
        if (run->zone == zone_index(planning->label, zone))
            waiting[count++] =
                (struct waiting_run){*run, turned(zone, planning->downward, run_rows(run)),
                                     planning->downward ? ~(run->position + run->chunks) : order};
    }
    qsort(waiting, count, sizeof *waiting, compare_waiting);
    return count;
}

/* As many rows at a time as there is room for, so that runs which share rows are cut as seldom as may be. */
static bool plan_source(struct planning *planning, const struct zone *zone, const struct run_list *runs)
{
    SCOPED struct waiting_run *waiting = xcalloc(runs->count, sizeof *waiting);
    const struct waiting_run *const end = waiting + line_up(planning, zone, runs, waiting);
    struct stripe_range *const live = &planning->live[zone_index(planning->label, zone)];
    uint64_t row = 0;
    for (const struct waiting_run *first = waiting; first < end;) {
        row = max_u64(row, first->rows.from);
        *live = stripes_of(zone, turned(zone, planning->downward, (struct row_range){row, zone->rows}));
        uint64_t room = chunks_with_room(planning);
        const struct row_range batch = {row, min_u64(row + max_u64(room / zone->columns, 1), zone->rows)};
        for (const struct waiting_run *each = first; each < end && each->rows.from < batch.to; each++) {
            const struct map_run part = run_within(&each->run, turned(zone, planning->downward, batch));
            if (part.chunks > room || !place(planning, part))
                return false;
            room -= part.chunks;
        }
        row = batch.to;
        while (first < end && first->rows.to <= row)
            first++;
    }
    *live = (struct stripe_range){0};
    return true;
}

static int compare_starts(const void *left, const void *right)
{
    return order_u64(((const struct map_run *)left)->start, ((const struct map_run *)right)->start);
}

bool plan_drain(const struct label *label, const struct run_list *runs, bool downward, struct run_list *next)
{
    struct planning planning = {
        .label = label, .downward = downward, .most_pieces = label_room_for_runs(label)};
    SCOPED struct map_run *pieces = planning.pieces = xcalloc(planning.most_pieces, sizeof *pieces);
    planning.target_count = zones_in_turn(label, ZONE_NEW, downward, planning.targets);
    zone_for_each (zone, label)
        planning.live[zone_index(label, zone)] = zone->live;
    bool fits = runs->count <= planning.most_pieces;
    for (const struct map_run *run = runs->runs; fits && run < runs->runs + runs->count; run++)
        if (label->zones[run->zone].role == ZONE_KEPT)
            pieces[planning.piece_count++] = *run;
    const struct zone *sources[MAX_ZONES];
    const uint32_t source_count = zones_in_turn(label, ZONE_SOURCE, downward, sources);
    for (uint32_t i = 0; fits && i < source_count; i++)
        fits = plan_source(&planning, sources[i], runs);
    *next = (struct run_list){0};
    qsort(pieces, planning.piece_count, sizeof *pieces, compare_starts);
    for (uint32_t i = 0; fits && i < planning.piece_count; i++)
        runs_append(next, pieces[i]);
    return fits;
}

/* The used extents that come first go to the start of the free ones that come last, and so keep their order.
 */
static bool gathering_in(const struct label *label, const struct zone *zone, const struct run_list *runs,
                         bool downward, uint64_t reserves, struct gathering *gathering)
{
    const uint64_t unit = zone->rows_per_extent, whole = zone->rows / unit * unit;
    const uint64_t wanted =
        max_u64(zone_reserve_rows(zone, &label->geometry) / unit, 2) * unit * reserves - unit;
    const struct row_list used = runs_used_rows(runs, zone_index(label, zone));
    const struct row_list left = rows_left(&used, (struct row_range){0, whole}, unit);
    struct row_range first = {0}, last = {0};
    uint64_t used_end = 0;
    for (uint32_t i = 0; i < left.count; i++) {
        const struct row_range rows = left.ranges[downward ? left.count - 1 - i : i];
        last = downward ? (struct row_range){whole - rows.to, whole - rows.from} : rows;
        first = last.from == 0 ? last : first;
        used_end = used_end ? used_end : last.from;
    }
    free(used.ranges);
    free(left.ranges);
    if (first.to >= wanted || !used_end)
        return false;
    const uint64_t rows = min_u64(min_u64(wanted, used_end) - first.to, last.to - last.from);
    *gathering = (struct gathering){zone_index(label, zone), {first.to, first.to + rows}, last.from};
    if (downward)
        *gathering = (struct gathering){
            gathering->zone, {whole - first.to - rows, whole - first.to}, whole - last.from - rows};
    return true;
}

bool next_gathering(const struct label *label, const struct run_list *runs, bool downward, uint64_t reserves,
                    struct gathering *gathering)
{
    zone_for_each (zone, label)
        if (zone->role == ZONE_SOURCE && gathering_in(label, zone, runs, downward, reserves, gathering))
            return true;
    return false;
}

uint64_t reserves_to_gather(const struct label *label, bool downward)
{
    struct run_list runs = runs_copy(&label->map.runs, UINT64_MAX);
    struct gathering gathering;
    uint64_t reserves = 1;
    for (;; reserves *= 2) {
        while (next_gathering(label, &runs, downward, reserves, &gathering))
            runs_redirect(&runs, gathering.zone, gathering.rows, gathering.to_row);
        struct run_list next;
        const bool planned = plan_drain(label, &runs, downward, &next);
        runs_free(&next);
        if (planned || !next_gathering(label, &runs, downward, ALL_RESERVES, &gathering)) {
            runs_free(&runs);
            return planned ? reserves : 0;
        }
    }
}
