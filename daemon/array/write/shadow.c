#include "daemon/array/write/shadow.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/restage.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/write/lock.h"

#include <stdlib.h>

enum {
    SHORTEST_STREAM = 4,     /* whole stripes in one portion, for an extent to get a shadow */
    FEW_AWAITED_BLOCKS = 64, /* a flush has so few sooner through the log */
    GROUPS_AHEAD = 8,        /* of leaves */
    GROUP_BLOCKS = GROUP_LEAVES * PAGE_ENTRIES,
};

/* One that a stream has all but finished is merged as soon as the stream has surely left it. */
#define IDLE_WHEN_NEARLY_DONE (20 * MILLISECOND)
#define IDLE SECOND

struct shadowing {
    uint32_t wanted_back; /* shadows to merge */
};

void shadow_init(struct array *array)
{
    array->shadowing = state_new(array, sizeof *array->shadowing);
}

static bool overwrites_all(const struct array *array, const struct staged_stripe *staged)
{
    const uint32_t columns = zone_of(array->label, staged->stripe)->columns;
    const uint16_t all = mask_range(0, array->label->geometry.width);
    uint64_t blocks = 0;
    bool data = false;
    list_for_each (piece, &staged->taken, struct piece, in_stripe) {
        blocks += mask_count(span_mask(&piece->span));
        data = data || piece->data;
    }
    if (!data || blocks < (uint64_t)columns * mask_count(all))
        return false;
    uint16_t covered[CODE_MAX_CELLS];
    memset(covered, 0, columns * sizeof *covered);
    list_for_each (piece, &staged->taken, struct piece, in_stripe)
        covered[piece->span.column] |= piece_whole_blocks(piece);
    for (uint32_t column = 0; column < columns; column++)
        if (covered[column] != all)
            return false;
    return true;
}

/* A guess will do: a stripe that holds nothing is written once where it is. Waits. */
static bool holds_data(struct array *array, uint64_t stripe)
{
    const struct code *const code = coding_of(array, stripe)->code;
    struct home homes[MAX_HOMES];
    uint32_t cell = code_cells(code);
    if (!array->label->stamps[region_of(array, stripe)])
        return false;
    while (cell && !valid_homes(array, stripe, cell - 1, homes))
        cell--;
    if (!cell)
        return false;
    struct page *const leaf = table_pin(homes[0].tenant, homes[0].block);
    table_wait(leaf, NO_DEADLINE);
    bool any = false;
    for (uint32_t block = 0; block < array->label->geometry.width; block++)
        any = any || table_entries(leaf, homes[0].block)[block] != ENTRY_ZERO;
    table_unpin(leaf);
    return any;
}

/* The extent after the one that holds, or is about to hold, what comes just before in the export. */
static uint64_t joining_extent(const struct label *label, const struct zone *zone, uint64_t extent)
{
    const uint64_t offset = column_offset(label, extent, 0);
    if (offset == NOT_MAPPED || offset == 0)
        return NO_STRIPE;
    const uint64_t before = span_at(label, offset - 1, 1).stripe;
    const struct shadow *const shadow = map_shadow(label, before);
    if (zone_of(label, before) != zone)
        return NO_STRIPE;
    return (shadow ? shadow->to : zone_extent_start(zone, before)) + zone->stripes_per_extent;
}

/* One that keeps the stream in one run, or else the first of the most that lie together. */
static uint64_t best_extent(const struct label *label, const struct zone *zone, uint64_t extent,
                            const struct row_list *free)
{
    const uint64_t joining = joining_extent(label, zone, extent);
    const struct row_range *longest = free->ranges;
    for (const struct row_range *rows = free->ranges; rows < free->ranges + free->count; rows++) {
        if (zone_stripe(zone, rows->from) <= joining && joining < zone_stripe(zone, rows->to))
            return joining;
        longest = rows->to - rows->from > longest->to - longest->from ? rows : longest;
    }
    return zone_stripe(zone, longest->from);
}

static struct shadow *try_to_open(struct array *array, uint64_t extent)
{
    struct label *const label = array->label;
    const struct zone *const zone = zone_of(label, extent);
    const struct row_list vacant = map_free_extents(label, zone);
    struct shadow *const shadow =
        vacant.count ? map_open_shadow(label, extent, best_extent(label, zone, extent, &vacant)) : NULL;
    free(vacant.ranges);
    if (label->map.shadow_count >= MAX_SHADOWS / 2 ||
        vacant.rows <= zone_reserve_rows(zone, &label->geometry) / 2) {
        if (!array->shadowing->wanted_back && label->map.shadow_count)
            call_for_attention(array);
        array->shadowing->wanted_back = label->map.shadow_count;
    }
    return shadow;
}

static bool follows_one(const struct transaction *transaction, bool (*test)(const struct transaction *))
{
    for (const struct transaction *before = transaction_before(transaction); before;
         before = transaction_before(before))
        if (test(before))
            return true;
    return false;
}

static bool is_choosing(const struct transaction *transaction)
{
    return transaction->choosing;
}

static bool has_moves(const struct transaction *transaction)
{
    return transaction->move_count != 0;
}

static bool neighbour_staged(const struct array *array, uint64_t stripe)
{
    return stage_find(&array->stage, stripe + 1) || stage_find(&array->stage, stripe - 1);
}

/* Where the stripe can go now, or NO_STRIPE. What it has to wait for is only ever an earlier transaction,
 * which is emptying an extent. */
static uint64_t find_destination(struct transaction *transaction, uint64_t stripe, bool may_open)
{
    struct array *const array = transaction->array;
    const struct zone *const zone = zone_of(array->label, stripe);
    const uint64_t extent = zone_extent_start(zone, stripe);
    if (!map_shadow(array->label, stripe) && !(may_open && neighbour_staged(array, stripe) &&
                                               extent + zone->stripes_per_extent <= zone->end_stripe &&
                                               holds_data(array, stripe) && map_has_room(array->label)))
        return NO_STRIPE;
    while (!array_halted(array)) {
        struct shadow *shadow = map_shadow(array->label, stripe);
        shadow = shadow || !may_open ? shadow : try_to_open(array, extent);
        if (shadow && shadow->from != extent)
            break;
        const uint64_t to = shadow ? shadow->to + (stripe - extent) : NO_STRIPE;
        if (shadow && !range_locked(array, to, to + 1) && !transactions_touch(array, to, to + 1)) {
            shadow->used_at = array_now(array);
            shadow->promised = true;
            return to;
        }
        if (!follows_one(transaction, has_moves))
            break;
        signal_wait(&array->changed);
    }
    map_drop_unused_shadow(array->label, stripe);
    return NO_STRIPE;
}

static void add_move(struct transaction *transaction, uint64_t from, uint64_t to)
{
    const struct zone *const zone = zone_of(transaction->array->label, from);
    struct move *const last =
        transaction->move_count ? &transaction->moves[transaction->move_count - 1] : NULL;
    transaction->moved_stripes++;
    if (last && last->from + last->count == from && zone_extent_start(zone, from) != from) {
        last->count++;
        return;
    }
    transaction->moves =
        xrealloc(transaction->moves, transaction->move_count + 1, sizeof *transaction->moves);
    transaction->moves[transaction->move_count++] = (struct move){from, to, 1};
}

static void redirect(struct transaction *transaction, uint32_t index, uint64_t to)
{
    const uint64_t from = transaction->jobs[index].stripe;
    const struct zone *const zone = zone_of(transaction->array->label, from);
    transaction->jobs[index].stripe = to;
    transaction->jobs[transaction->job_count++] = (struct job){.stripe = from, .vacates = true};
    add_move(transaction, from, to);
    /* Only its commit frees what it has emptied. */
    transaction->hurried |=
        2 * transaction->moved_stripes >=
        zone_reserve_rows(zone, &transaction->array->label->geometry) * zone->stripes_per_row;
}

/* The old stripes' entries must be zeroed, and their leaves are far from where the heads are writing. So one
 * trip fetches those of many portions, once the stream has shown that it goes on. */
static void ask_for_old_leaves(struct array *array, uint64_t stripe)
{
    const struct label *const label = array->label;
    const uint64_t most =
        min_u64(GROUPS_AHEAD, table_leaf_room(array) / 4 / tenant_count(array) / GROUP_LEAVES);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        if (!tenant_takes_part(tenant))
            continue;
        const struct block_range near =
            blocks_near_stripes(label, tenant->record.member, (struct stripe_range){stripe, stripe + 1});
        if (near.first == near.end || table_cached(tenant, 0, near.first / PAGE_ENTRIES))
            continue;
        const uint64_t start = near.first - near.first % GROUP_BLOCKS;
        const bool goes_on = start && table_cached(tenant, 0, start / PAGE_ENTRIES - 1);
        const uint64_t end = min_u64(start + min_u64(most, goes_on ? most : 1) * GROUP_BLOCKS,
                                     member_slots_used(label, tenant->record.member) *
                                         (label->geometry.chunk_bytes / BLOCK_BYTES));
        for (uint64_t block = start; block < end && !table_backlogged(tenant); block += GROUP_BLOCKS)
            table_ask_for_group(tenant, block);
    }
}

void shadows_take(struct transaction *transaction, uint32_t first)
{
    struct array *const array = transaction->array;
    const uint32_t end = transaction->job_count;
    if (!label_has_map(array->label) || array->label->map.step != RESHAPE_NONE || array_assembling(array))
        return;
    SCOPED uint32_t *whole = xcalloc(end - first, sizeof *whole);
    uint32_t count = 0;
    for (uint32_t i = first; i < end; i++)
        if (transaction->jobs[i].staged && overwrites_all(array, transaction->jobs[i].staged))
            whole[count++] = i;
    if (!count)
        return;
    const uint64_t cells = code_cells(coding_of(array, transaction->jobs[whole[0]].stripe)->code);
    const bool may_open =
        count + transaction->moved_stripes >= SHORTEST_STREAM &&
        !(transaction->awaited && count * cells * array->label->geometry.width <= FEW_AWAITED_BLOCKS);
    const uint64_t last = transaction->jobs[whole[count - 1]].stripe;
    if (may_open && array_seeks(array) && array->label->stamps[region_of(array, last)])
        ask_for_old_leaves(array, last);
    transaction->jobs = xrealloc(transaction->jobs, end + count, sizeof *transaction->jobs);
    transaction->choosing = true;
    while (follows_one(transaction, is_choosing))
        signal_wait(&array->changed);
    for (uint32_t i = 0; i < count; i++) {
        const uint64_t to = find_destination(transaction, transaction->jobs[whole[i]].stripe, may_open);
        if (to != NO_STRIPE)
            redirect(transaction, whole[i], to);
    }

    transaction->choosing = false;
    signal_raise(&array->changed);
}

void moves_commit(const struct transaction *transaction)
{
    struct array *const array = transaction->array;
    for (uint32_t index = 0; index < transaction->move_count; index++) {
        const struct move *const move = &transaction->moves[index];
        REQUIRE(map_apply(array->label, *move));
        restage_moved(array, *move);
        array->label->map.sequence = sequence_last(array);
    }
}

bool shadows_wanted_back(const struct array *array)
{
    return array->shadowing->wanted_back && array->label->map.shadow_count &&
           array->label->map.step == RESHAPE_NONE;
}

uint64_t shadow_to_merge(const struct array *array)
{
    const struct map *const map = &array->label->map;
    const struct shadow *oldest = NULL;
    for (const struct shadow *shadow = map->shadows; shadow < map->shadows + map->shadow_count; shadow++) {
        const bool nearly_done = shadow->moved >= shadow->stripes - shadow->stripes / 4;
        if (array_now(array) - shadow->used_at >= (nearly_done ? IDLE_WHEN_NEARLY_DONE : IDLE) &&
            !transactions_touch(array, shadow->to, shadow->to + shadow->stripes) &&
            (!oldest || shadow->used_at < oldest->used_at))
            oldest = shadow;
    }
    return oldest ? oldest->from : NO_STRIPE;
}

void shadow_note_merge(struct array *array)
{
    const uint64_t left = min_u64(array->shadowing->wanted_back, array->label->map.shadow_count + 1);
    array->shadowing->wanted_back = (uint32_t)(left - (left != 0));
}
