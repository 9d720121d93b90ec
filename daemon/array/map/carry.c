#include "daemon/array/map/carry.h"

#include "daemon/array/member/blank.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/memory.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/stripe/lost.h"
#include "daemon/array/stripe/repair.h"
#include "daemon/array/stripe/salvage.h"
#include "daemon/array/write/budget.h"
#include "daemon/array/write/lock.h"
#include "daemon/array/write/transaction.h"

#include <stdlib.h>

enum { READING_CREW = 64 };

#define MOST_WITHOUT_SEEKS (32 * MIB)

/* One column of one stripe. */
struct parcel {
    uint64_t to;
    uint32_t source; /* among the cargo's */
    uint16_t from_column, to_column;
};

struct cargo {
    struct array *array;
    struct arena *memory;
    struct stripe_work **sources;
    uint32_t source_count;
    struct parcel *parcels;
    uint32_t parcel_count;
    bool unreadable;
};

static struct cargo cargo_new(struct array *array, uint32_t stripes, uint32_t columns)
{
    return (struct cargo){.array = array,
                          .memory = arena_new(),
                          .sources = xcalloc(stripes, sizeof(struct stripe_work *)),
                          .parcels = xcalloc((size_t)stripes * columns, sizeof(struct parcel))};
}

static void cargo_free(struct cargo *cargo)
{
    for (uint32_t i = 0; i < cargo->source_count; i++)
        stripe_free(cargo->sources[i]);
    arena_release(cargo->memory);
    free(cargo->sources);
    free(cargo->parcels);
}

static void add_source(struct cargo *cargo, uint64_t stripe)
{
    cargo->sources[cargo->source_count++] = stripe_new(cargo->array, stripe, cargo->memory);
}

static struct cell_work *column_of(struct stripe_work *work, uint32_t column)
{
    return stripe_cell(work, column_cell(work->array->label, work->stripe, column));
}

static void add_parcel(struct cargo *cargo, struct parcel parcel)
{
    cargo->parcels[cargo->parcel_count++] = parcel;
    column_of(cargo->sources[parcel.source], parcel.from_column)->want =
        mask_range(0, cargo->array->label->geometry.width);
}

static void read_source(void *context, size_t index)
{
    struct cargo *const cargo = context;
    struct stripe_work *const work = cargo->sources[index];
    if (cargo->unreadable || array_halted(cargo->array))
        return;
    const bool whole = stripe_salvage(work);
    cargo->unreadable |= !whole;
    if (stripe_count_damage(work) && !whole)
        stripe_repair(work, NULL);
    if (!whole && !array_unsettled(cargo->array))
        lost_update_stripe(work, false);
}

static int compare_parcels(const void *left, const void *right)
{
    return order_u64(((const struct parcel *)left)->to, ((const struct parcel *)right)->to);
}

static uint64_t stripes_within_log(const struct array *array, const struct zone *zone)
{
    return max_u64(
        transaction_log_blocks(array) / array->label->geometry.width / zone->coding.cells_per_member, 1);
}

/* Makes jobs for the next parcels, as many as the log could take. Returns how many jobs. */
static uint32_t unpack(struct cargo *cargo, uint32_t *next, struct job *jobs, uint64_t *bytes)
{
    struct array *const array = cargo->array;
    uint32_t count = 0;
    for (; *next < cargo->parcel_count; ++*next) {
        const struct parcel *const parcel = &cargo->parcels[*next];
        if (!count || jobs[count - 1].stripe != parcel->to) {
            if (count >= stripes_within_log(array, zone_of(array->label, parcel->to)) ||
                (count && count >= stripes_within_log(array, jobs[0].work->zone)))
                break;
            jobs[count++] =
                (struct job){.stripe = parcel->to, .work = stripe_new(array, parcel->to, cargo->memory)};
        }
        const struct cell_work *const from = column_of(cargo->sources[parcel->source], parcel->from_column);
        struct cell_work *const to = column_of(jobs[count - 1].work, parcel->to_column);
        to->changed = from->want;
        mask_for_each (block, from->want) {
            to->next[block] = from->blocks[block];
            *bytes += from->blocks[block] ? BLOCK_BYTES : 0;
        }
    }
    return count;
}

/* The moves go with the last transaction, if it takes several. */
static struct carried deliver(struct cargo *cargo, const struct move *moves, uint32_t move_count)
{
    struct carried carried = {0};
    fiber_each(cargo->source_count, READING_CREW, read_source, cargo);
    if (cargo->unreadable)
        return carried;
    qsort(cargo->parcels, cargo->parcel_count, sizeof *cargo->parcels, compare_parcels);
    for (uint32_t next = 0; !carried.done && !array_halted(cargo->array);) {
        struct job *const jobs = xcalloc(cargo->parcel_count + cargo->source_count, sizeof *jobs);
        uint32_t count = unpack(cargo, &next, jobs, &carried.bytes);
        const bool last = next == cargo->parcel_count;
        for (uint32_t i = 0; last && moves->to != MOVE_DRAINED && i < cargo->source_count; i++)
            jobs[count++] = (struct job){.stripe = cargo->sources[i]->stripe, .vacates = true};
        if (!transaction_carry(cargo->array, jobs, count, moves, last ? move_count : 0, cargo->memory))
            break;
        carried.done = last;
    }
    return carried;
}

static uint64_t stripes_within_memory(const struct array *array, uint64_t cells)
{
    const uint64_t bytes = array_seeks(array) ? memory_for_work(array) / 2
                                              : min_u64(memory_for_work(array) / 2, MOST_WITHOUT_SEEKS);
    const uint64_t limit = array->options.tunables.rebuild_limit;
    const uint64_t stripes =
        min_u64(bytes, limit ? limit / 4 : bytes) / (cells * array->label->geometry.width * BLOCK_BYTES);
    return clamp_u64(stripes, 1, MAX_EXTENT_STRIPES);
}

static bool is_on_side(const struct label *label, uint64_t from, uint64_t index)
{
    const struct shadow *const shadow = map_shadow(label, from);
    return !shadow || shadow_has(shadow, index) == (shadow->to == from);
}

static struct carried carry_locked_extent(struct array *array, uint64_t from, uint64_t to, uint32_t most)
{
    const struct zone *const zone = zone_of(array->label, from);
    const bool blank =
        !map_shadow(array->label, from) &&
        stripes_blank(array, (struct stripe_range){from, from + zone->stripes_per_extent}, UNREAD_IS_UNKNOWN);
    struct cargo cargo = cargo_new(array, most, zone->columns);
    SCOPED struct move *moves = xcalloc(most, sizeof *moves);
    uint32_t count = 0;
    if (blank)
        moves[count++] = (struct move){from, to, zone->stripes_per_extent};
    for (uint64_t i = 0; !blank && i < zone->stripes_per_extent && cargo.source_count < most; i++) {
        if (!is_on_side(array->label, from, i))
            continue;
        if (count && moves[count - 1].from + moves[count - 1].count == from + i)
            moves[count - 1].count++;
        else
            moves[count++] = (struct move){from + i, to + i, 1};
        add_source(&cargo, from + i);
        for (uint32_t column = 0; column < zone->columns; column++)
            add_parcel(&cargo,
                       (struct parcel){to + i, cargo.source_count - 1, (uint16_t)column, (uint16_t)column});
    }
    const struct carried carried = count ? deliver(&cargo, moves, count) : (struct carried){true, 0};
    cargo_free(&cargo);
    return carried;
}

static struct carried carry_between(struct array *array, uint64_t from, uint64_t to, bool merging)
{
    const struct zone *const zone = zone_of(array->label, from);
    struct range_lock locks[2];
    range_lock(array, &locks[0], from, from + zone->stripes_per_extent);
    range_lock(array, &locks[1], to, to + zone->stripes_per_extent);
    /* A stream may have finished it meanwhile. */
    const struct shadow *const shadow = map_shadow(array->label, from);
    const bool overtaken = merging && (!shadow || shadow != map_shadow(array->label, to));
    const uint64_t most =
        min_u64(stripes_within_log(array, zone), stripes_within_memory(array, code_cells(zone->coding.code)));
    const struct carried carried =
        overtaken ? (struct carried){true, 0} : carry_locked_extent(array, from, to, (uint32_t)most);
    range_unlock(array, &locks[1]);
    range_unlock(array, &locks[0]);
    return carried;
}

struct carried carry_extent(struct array *array, uint64_t from, uint64_t to)
{
    return carry_between(array, from, to, false);
}

struct carried carry_merge(struct array *array, const struct shadow *shadow)
{
    const bool onward = 2 * shadow->moved >= shadow->stripes;
    return carry_between(array, onward ? shadow->from : shadow->to, onward ? shadow->to : shadow->from, true);
}

uint64_t drain_capacity(const struct array *array, const struct zone *source)
{
    uint64_t stripes = MAX_EXTENT_STRIPES;
    zone_for_each (zone, array->label) {
        if (zone->role != ZONE_NEW)
            continue;
        const uint64_t cells =
            div_round_up((uint64_t)source->columns * code_cells(zone->coding.code), zone->columns);
        const uint64_t within_log = stripes_within_log(array, zone) * 3 / 4 * zone->columns / source->columns;
        stripes = min_u64(stripes, min_u64(within_log, stripes_within_memory(array, cells)));
    }
    return max_u64(stripes, 1);
}

static void pack_run(struct cargo *cargo, const struct map_run *run, struct stripe_range stripes)
{
    const struct label *const label = cargo->array->label;
    const uint64_t step = (uint64_t)label->geometry.width * BLOCK_BYTES;
    const uint64_t end = (run->start + run->chunks) * label->geometry.chunk_bytes;
    for (uint64_t offset = run->start * label->geometry.chunk_bytes; offset < end; offset += step) {
        const struct span from = span_in_run(label, run, offset, step);
        const struct span to = span_in_run(
            label, runs_find(&label->map.next, offset / label->geometry.chunk_bytes), offset, step);
        if (range_has(stripes, from.stripe))
            add_parcel(cargo, (struct parcel){to.stripe, (uint32_t)(from.stripe - stripes.from),
                                              (uint16_t)from.column, (uint16_t)to.column});
    }
}

static void pack(struct cargo *cargo, struct stripe_range stripes)
{
    const struct label *const label = cargo->array->label;
    const struct zone *const zone = zone_of(label, stripes.from);
    for (uint64_t stripe = stripes.from; stripe < stripes.to; stripe++)
        add_source(cargo, stripe);
    for (const struct map_run *run = label->map.runs.runs; run < label->map.runs.runs + label->map.runs.count;
         run++) {
        const struct map_run part = run_within(run, zone_rows(zone, stripes));
        if (run->zone == zone_index(label, zone))
            pack_run(cargo, &part, stripes);
    }
}

struct carried carry_drain(struct array *array, struct stripe_range stripes)
{
    const struct move move = {stripes.from, MOVE_DRAINED, stripes.to - stripes.from};
    struct range_lock source_lock, target_lock;
    range_lock(array, &source_lock, stripes.from, stripes.to);
    struct cargo cargo = cargo_new(array, (uint32_t)move.count, zone_of(array->label, stripes.from)->columns);
    struct stripe_range targets = {UINT64_MAX, 0};
    pack(&cargo, stripes);
    for (const struct parcel *parcel = cargo.parcels; parcel < cargo.parcels + cargo.parcel_count; parcel++)
        targets =
            (struct stripe_range){min_u64(targets.from, parcel->to), max_u64(targets.to, parcel->to + 1)};
    if (cargo.parcel_count)
        range_lock(array, &target_lock, targets.from, targets.to);
    const struct carried carried = deliver(&cargo, &move, 1);
    if (cargo.parcel_count)
        range_unlock(array, &target_lock);
    range_unlock(array, &source_lock);
    cargo_free(&cargo);
    return carried;
}
