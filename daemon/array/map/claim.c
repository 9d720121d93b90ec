#include "daemon/array/map/claim.h"

#include "daemon/array/map/drain_plan.h"
#include "daemon/array/member/blank.h"
#include "daemon/array/member/health.h"
#include "daemon/array/member/home.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/member/table.h"
#include "daemon/array/member/unknown.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/restage.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/lock.h"
#include "daemon/array/write/watch.h"

#include <stdlib.h>

enum { SLICE_BLOCKS = 4 * PAGE_ENTRIES, MOST_SLICES = 256 };

uint64_t rows_claimed(const struct zone *zone)
{
    return (zone->live.to - zone->live.from) / zone->stripes_per_row;
}

uint64_t rows_claimable(const struct label *label, const struct zone *zone)
{
    struct stripe_range live[MAX_ZONES];
    zone_for_each (each, label)
        live[zone_index(label, each)] = each->live;
    return rows_clear(label, zone, label->map.downward, live);
}

/* The rows from `from` to `to`, counted from the end at which the zone is filled. */
struct slice {
    struct array *array;
    const struct zone *zone;
    uint64_t from, to;
    bool had_tables, blocked;
};

/* What the tenant has under the slice, less what earlier rows may share with it. */
static struct block_range blocks_of(const struct slice *slice, const struct tenant *tenant)
{
    const struct label *const label = slice->array->label;
    const bool downward = label->map.downward;
    const uint32_t member = tenant->record.member;
    struct block_range blocks =
        blocks_near_stripes(label, member, leading_stripes(slice->zone, downward, slice->to));
    if (!slice->from)
        return blocks;
    const struct block_range held =
        blocks_near_stripes(label, member, leading_stripes(slice->zone, downward, slice->from));
    return downward ? (struct block_range){blocks.first, held.first}
                    : (struct block_range){held.end, blocks.end};
}

/* Even an entry that reads as zero is set: the page may have been written, and its parent not. */
static void clear_page(struct slice *slice, struct tenant *tenant, uint32_t level, uint64_t index,
                       struct block_range blocks)
{
    struct page *const page = table_pin_page(tenant, level, index);
    table_wait(page, NO_DEADLINE);
    slice->blocked |= table_awaits_retry(page) || next_lost_directory(slice->array);
    slice->had_tables |= level == 0 && page->version;
    const uint64_t child_blocks = level ? page_blocks(level - 1) : 1;
    const uint64_t end = min_u64(div_round_up(blocks.end, child_blocks), (index + 1) * PAGE_ENTRIES);
    for (uint64_t child = max_u64(blocks.first / child_blocks, index * PAGE_ENTRIES);
         child < end && !page->dead && !slice->blocked; child++) {
        if (level == 0)
            table_set(page, child, ENTRY_ZERO);
        else if (page->entries[child % PAGE_ENTRIES] || table_cached(tenant, level - 1, child))
            clear_page(slice, tenant, level - 1, child, blocks);
    }
    table_unpin(page);
}

static void clear_tenant(void *context, size_t id)
{
    struct slice *const slice = context;
    struct tenant *const tenant = tenant_at(slice->array, id);
    if (!tenant_takes_part(tenant))
        return;
    const struct block_range blocks = blocks_of(slice, tenant);
    if (blocks.first < blocks.end)
        clear_page(slice, tenant, slice->array->label->geometry.levels - 1, 0, blocks);
}

static bool is_blank(const struct slice *slice)
{
    for (uint32_t id = 0; id < tenant_count(slice->array); id++) {
        struct tenant *const tenant = tenant_at(slice->array, id);
        const struct block_range blocks =
            tenant_takes_part(tenant) ? blocks_of(slice, tenant) : (struct block_range){0};
        if (blocks.first < blocks.end && !tenant_blank(tenant, blocks, UNREAD_IS_UNKNOWN))
            return false;
    }
    return true;
}

/* Rows whose own slots are in the slice, or were shared with it. */
static void stamp_slice(const struct slice *slice, uint64_t *stamps, uint64_t stamp)
{
    const struct label *const label = slice->array->label;
    const struct stripe_range all = leading_stripes(slice->zone, label->map.downward, slice->to);
    const struct stripe_range held = leading_stripes(slice->zone, label->map.downward, slice->from);
    const struct stripe_range own = label->map.downward ? (struct stripe_range){all.from, held.from}
                                                        : (struct stripe_range){held.to, all.to};
    for (uint64_t stripe = own.from; stripe < own.to; stripe = region_end(label, stripe))
        stamps[label_region(label, stripe)] = stamp;
}

static bool must_give_way(const struct array *array)
{
    return array_halted(array) || array_paused(array) || array_closing(array) || tables_crowded(array);
}

static void clear_cell(struct slice *slice, uint64_t stripe, uint32_t cell)
{
    struct home homes[MAX_HOMES];
    const uint32_t count = valid_homes(slice->array, stripe, cell, homes);
    const struct geometry *const geometry = &slice->array->label->geometry;
    for (const struct home *home = homes; home < homes + count; home++)
        if (tenant_takes_part(home->tenant))
            clear_page(slice, home->tenant, geometry->levels - 1, 0,
                       (struct block_range){home->block, home->block + geometry->width});
}

/* Rows can have slots among those of an earlier claim. A tenant that missed that claim has since been rebuilt
 * only where rows were live. Returns false if it is blocked. */
static bool clear_straddling_rows(struct array *array, const struct zone *zone, struct row_range rows,
                                  uint64_t *used)
{
    const bool downward = array->label->map.downward;
    struct slice slice = {array, zone, rows.from, rows.from, false, false};
    for (; slice.to < rows.to && !slice.blocked; slice.to++) {
        const uint64_t first = zone_stripe(zone, downward ? zone->rows - 1 - slice.to : slice.to);
        const struct stripe_range row = {first, first + zone->stripes_per_row};
        if (!zones_collide(zone, row, zone, leading_stripes(zone, downward, rows.from)))
            break;
        for (uint64_t stripe = row.from; stripe < row.to; stripe++)
            for (uint32_t cell = 0; cell < code_cells(zone->coding.code); cell++)
                clear_cell(&slice, stripe, cell);
    }
    if (slice.had_tables || rebuild_wanted(array))
        stamp_slice(&slice, used, 1);
    return !slice.blocked;
}

/* From `done` on; returns how far it got. `used` is marked for the regions where it found tables. */
static uint64_t clear_rows(struct array *array, const struct zone *zone, uint64_t done, uint64_t limit,
                           uint64_t *used)
{
    const uint64_t slots = div_round_up(SLICE_BLOCKS, array->label->geometry.chunk_bytes / BLOCK_BYTES);
    const uint64_t shortest = max_u64(layout_rows(zone->layout, slots), 1);
    uint64_t leap = shortest;
    for (uint32_t turn = 0; done < limit && turn < MOST_SLICES && !(turn && must_give_way(array)); turn++) {
        struct slice slice = {array, zone, done, done + min_u64(leap, limit - done), false, false};
        if (leap > shortest && !is_blank(&slice)) {
            leap = max_u64(leap / 8, shortest);
            continue;
        }
        if (leap == shortest)
            fiber_each(tenant_count(array), TENANT_CREW, clear_tenant, &slice);
        if (slice.blocked)
            break;
        if (slice.had_tables)
            stamp_slice(&slice, used, 1);
        leap = slice.had_tables ? shortest : 2 * leap;
        done = slice.to;
    }
    return done;
}

/* A tenant that has missed this has entries of other rows here, and so may an old copy of any that had
 * tables. */
static void note_cleared(struct array *array, struct zone *zone, struct row_range rows, const uint64_t *used)
{
    struct label *const label = array->label;
    zone->claimed_at = tick_next(array);
    if (latest_departure(array))
        stamp_slice(&(struct slice){array, zone, rows.from, rows.to, false, false}, label->stamps,
                    zone->claimed_at);
    for (uint32_t region = 0; used && region < label->regions; region++)
        label->stamps[region] = used[region] ? zone->claimed_at : label->stamps[region];
    label_changed_now(array);
}

static void make_live(struct array *array, struct zone *zone, uint64_t rows, const uint64_t *used)
{
    note_cleared(array, zone, (struct row_range){rows_claimed(zone), rows}, used);
    zone->live = leading_stripes(zone, array->label->map.downward, rows);
}

static struct stripe_range unclaimed(const struct label *label, const struct zone *zone, uint64_t rows)
{
    const struct stripe_range all = leading_stripes(zone, label->map.downward, rows);
    return label->map.downward ? (struct stripe_range){all.from, zone->live.from}
                               : (struct stripe_range){zone->live.to, all.to};
}

bool claim_rows(struct array *array, uint32_t index)
{
    struct label *const label = array->label;
    struct zone *const zone = &label->zones[index];
    const uint64_t limit = rows_claimable(label, zone);
    if (limit <= rows_claimed(zone))
        return false;
    /* A tenant that joins from here on is not cleared, so its rebuild must not pass these rows before they
     * are live. */
    const struct stripe_range stripes = unclaimed(label, zone, limit);
    struct range_lock lock;
    range_lock(array, &lock, stripes.from, stripes.to);
    SCOPED uint64_t *used = xcalloc(label->regions, sizeof *used);
    const uint64_t rows = clear_rows(array, zone, rows_claimed(zone), limit, used);
    const bool gained =
        rows > rows_claimed(zone) &&
        clear_straddling_rows(array, zone, (struct row_range){rows_claimed(zone), rows}, used);
    if (gained)
        checkpoint(array);
    if (gained && !array_halted(array))
        make_live(array, zone, rows, used);
    label_commit(array);
    range_unlock(array, &lock);
    return gained;
}

/* What blocks it is fresh damage, and the repair of that will take in these rows too. */
void claim_reserve(struct array *array, uint64_t first_row)
{
    struct zone *const zone = array->label->zones;
    const struct row_range rows = {first_row, zone->rows};
    SCOPED uint64_t *used = xcalloc(array->label->regions, sizeof *used);
    for (uint64_t from = rows.from, to; (to = clear_rows(array, zone, from, rows.to, used)) > from;)
        from = to;
    clear_straddling_rows(array, zone, rows, used);
    note_cleared(array, zone, rows, used);
    checkpoint(array);
}

bool leap_over_blank_source(struct array *array, struct stripe_range stripes)
{
    struct label *const label = array->label;
    uint64_t needed[MAX_ZONES];
    struct range_lock source_lock, locks[MAX_ZONES];
    uint32_t lock_count = 0;
    map_rows_needed(label, stripes, needed);
    range_lock(array, &source_lock, stripes.from, stripes.to);
    bool blank = stripes_blank(array, stripes, UNREAD_IS_UNKNOWN);
    for (uint32_t i = 0; blank && i < label->zone_count; i++) {
        const struct zone *const zone = &label->zones[i];
        if (!needed[i])
            continue;
        /* Staged writes follow at once, and may join stripes that are live already. */
        const struct stripe_range all = leading_stripes(zone, label->map.downward, needed[i]);
        range_lock(array, &locks[lock_count++], all.from, all.to);
        blank = needed[i] <= rows_claimed(zone) ||
                stripes_blank(array, unclaimed(label, zone, needed[i]), UNREAD_IS_UNKNOWN);
    }
    blank = blank && !array_halted(array);
    for (uint32_t i = 0; blank && i < label->zone_count; i++)
        if (needed[i] > rows_claimed(&label->zones[i]))
            make_live(array, &label->zones[i], needed[i], NULL);
    if (blank) {
        const struct move move = {stripes.from, MOVE_DRAINED, stripes.to - stripes.from};
        REQUIRE(map_apply(label, move));
        restage_moved(array, move);
        watches_note_rebuilt(array);
        label_changed_now(array);
        label_commit(array);
    }

    while (lock_count)
        range_unlock(array, &locks[--lock_count]);
    range_unlock(array, &source_lock);
    return blank;
}
