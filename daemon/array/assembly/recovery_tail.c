/* Rebuilds the records of the last transaction that some participants lack. The stripes that it touched
 * are known from the other records; their new content is what those hold, and what it left alone. */
#include "daemon/array/assembly/recovery.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/member/log.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/overlay.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/stripe/stripe.h"

#include <stdlib.h>

struct held_extent {
    struct tenant *tenant;
    struct extent extent;
    uint64_t position; /* of its first logged block */
};

struct rebuilt_extent {
    struct extent extent;
    uint16_t fresh;
    const uint8_t *blocks[STRIPE_MAX_WIDTH];
};

struct rebuilt_record {
    struct rebuilt_extent *extents;
    uint32_t count;
};

struct tail {
    struct recovery *recovery;
    struct record model; /* any one of the records */
    struct held_extent *held;
    size_t held_count;
    struct rebuilt_record *rebuilt; /* by tenant */
    struct arena *memory;
    bool incomplete; /* some block could not be decoded */
};

static bool lacks_tail(const struct recovery *recovery, const struct tenant *tenant)
{
    return recovery->scans[tenant->id].tenant && recovery->scans[tenant->id].lacks_tail;
}

/* Then it is not even known which of its blocks change. */
static bool lacks_header(const struct recovery *recovery, const struct tenant *tenant)
{
    return lacks_tail(recovery, tenant) && !recovery->scans[tenant->id].torn;
}

static int compare_held(const void *left, const void *right)
{
    return order_u64(((const struct held_extent *)left)->extent.stripe,
                     ((const struct held_extent *)right)->extent.stripe);
}

static bool collect_held(struct tail *tail)
{
    const struct recovery *const recovery = tail->recovery;
    for (uint32_t id = 0; id < tenant_count(recovery->array); id++) {
        const struct log_scan *const scan = &recovery->scans[id];
        if (!scan->tenant || (scan->last != recovery->tail && !scan->torn))
            continue;
        record_free(&tail->model);
        if (!log_read_record(scan->tenant, scan->last_position, &tail->model)) {
            if (scan->tenant->drive)
                tenant_drop(scan->tenant, "its log could not be read again");
            return false;
        }
        uint64_t position = scan->last_position + tail->model.header_blocks;
        tail->held = xrealloc(tail->held, tail->held_count + tail->model.extent_count, sizeof *tail->held);
        for (uint32_t i = 0; i < tail->model.extent_count; i++) {
            tail->held[tail->held_count++] =
                (struct held_extent){scan->tenant, tail->model.extents[i], position};
            position += mask_count(tail->model.extents[i].logged);
        }
    }
    if (tail->held_count)
        qsort(tail->held, tail->held_count, sizeof *tail->held, compare_held);
    return tail->model.participant_count > 0;
}

/* NULL unless the block is there, in the log or in place, with its new content. */
static uint8_t *read_new_block(struct arena *memory, const struct held_extent *held, uint32_t block,
                               bool from_log)
{
    const struct array *const array = held->tenant->array;
    const struct extent *const extent = &held->extent;
    uint8_t *data;
    if (from_log) {
        data = log_read_blocks(
            held->tenant, held->position + mask_count(extent->logged & (mask_bit(block) - 1)), 1, memory);
    } else {
        data = arena_blocks(memory, 1);
        const uint64_t offset = geometry_block_offset(&array->label->geometry, extent->block + block);
        if (drive_transfer(held->tenant->drive, DISK_READ, IO_BLOCKS, memory, offset, data, BLOCK_BYTES) < 0)
            return NULL;
    }
    return block_matches(data, block_seed(array->seed, extent->stripe, extent->cell), block,
                         extent->entries[block])
               ? data
               : NULL;
}

/* A block that was overwritten in place proves that the transaction committed. So does a label with its
 * moves. */
static bool was_applied(const struct tail *tail)
{
    bool applied = tail->recovery->array->label->map.sequence >= tail->recovery->tail;
    for (size_t i = 0; i < tail->held_count && !applied && tail->held[i].tenant->drive; i++) {
        const struct held_extent *const held = &tail->held[i];
        /* A rebuild may have put the same content there, ahead of its tables. */
        if (!tenant_current(held->tenant))
            continue;
        struct arena *const memory = arena_new();
        struct page *const page = table_pin(held->tenant, held->extent.block);
        table_wait(page, NO_DEADLINE);
        mask_for_each (block, held->extent.logged) {
            const uint64_t old = table_entries(page, held->extent.block)[block];
            applied =
                applied || (old >= ENTRY_RESERVED && old != held->extent.entries[block] &&
                            overlay_get(held->tenant->overlay, held->extent.block + block) == NOT_IN_LOG &&
                            read_new_block(memory, held, block, false));
        }
        table_unpin(page);
        arena_release(memory);
    }
    return applied;
}

static void preset(const struct recovery *recovery, struct stripe_work *work, const struct held_extent *held)
{
    struct cell_work *const cell = stripe_cell(work, held->extent.cell);
    for (uint32_t i = 0; i < cell->home_count; i++)
        cell->homes[i].failed |= held->extent.mask;
    if (lacks_tail(recovery, held->tenant))
        cell->want |= held->extent.mask;
    mask_for_each (block, held->extent.mask & ~cell->have) {
        const uint64_t entry = held->extent.entries[block];
        uint8_t *data =
            held->extent.logged & mask_bit(block) ? read_new_block(work->memory, held, block, true) : NULL;
        if (!data && entry >= ENTRY_RESERVED)
            data = read_new_block(work->memory, held, block, false);
        if (entry == ENTRY_ZERO || data) {
            cell->blocks[block] = data;
            cell->have |= mask_bit(block);
        }
    }
}

static void rebuild_extent(struct tail *tail, const struct stripe_work *work, const struct cell_work *cell,
                           const struct cell_home *home)
{
    struct rebuilt_extent rebuilt = {
        .extent = {.stripe = work->stripe, .block = home->place.block, .cell = cell->cell}};
    const uint64_t *const old = table_entries(home->page, home->place.block);
    mask_for_each (block, cell->want) {
        const uint64_t entry =
            cell->have & mask_bit(block) ? block_entry(cell->blocks[block], cell->seed, block) : ENTRY_LOST;
        if (entry == old[block])
            continue;
        rebuilt.extent.mask |= mask_bit(block);
        rebuilt.extent.entries[block] = entry;
        if (entry < ENTRY_RESERVED)
            continue;
        rebuilt.blocks[block] = memcpy(arena_blocks(tail->memory, 1), cell->blocks[block], BLOCK_BYTES);
        *(old[block] == ENTRY_ZERO ? &rebuilt.fresh : &rebuilt.extent.logged) |= mask_bit(block);
    }
    struct rebuilt_record *const record = &tail->rebuilt[home->place.tenant->id];
    if (rebuilt.extent.mask) {
        record->extents = xrealloc(record->extents, record->count + 1, sizeof *record->extents);
        record->extents[record->count++] = rebuilt;
    }
}

static bool rebuild_stripe(struct tail *tail, const struct held_extent *held, size_t count)
{
    const struct recovery *const recovery = tail->recovery;
    struct stripe_work *const work = stripe_new(recovery->array, held->extent.stripe, NULL);
    uint16_t touched = 0;
    for (size_t i = 0; i < count; i++) {
        preset(recovery, work, &held[i]);
        touched |= held[i].extent.mask;
    }
    for (uint32_t number = 0; number < code_cells(work->coding->code); number++) {
        struct cell_work *const cell = stripe_cell(work, number);
        for (struct cell_home *home = cell->homes; home < cell->homes + cell->home_count; home++) {
            if (lacks_header(recovery, home->place.tenant)) {
                home->failed = UINT16_MAX;
                cell->want = touched;
            }
        }
    }
    if (!stripe_gather(work))
        tail->incomplete = true;
    bool whole = true;
    for (uint32_t i = 0; whole && i < work->count; i++) {
        struct cell_work *const cell = work->cells[i];
        for (struct cell_home *home = cell->homes; whole && home < cell->homes + cell->home_count; home++) {
            if (!lacks_tail(recovery, home->place.tenant))
                continue;
            whole = home_load(home);
            if (whole)
                rebuild_extent(tail, work, cell, home);
        }
    }
    stripe_free(work);
    return whole;
}

/* While nothing may be written, the rebuilt record stays in memory: more members may yet drop out. */
static void keep_rebuilt(struct tenant *tenant, const struct rebuilt_record *rebuilt)
{
    for (uint32_t i = 0; i < rebuilt->count && tenant->drive; i++) {
        const struct extent *const extent = &rebuilt->extents[i].extent;
        struct page *const page = table_pin(tenant, extent->block);
        table_wait(page, NO_DEADLINE);
        if (!page->dead && !tenant->overlay)
            tenant->overlay = overlay_new();
        mask_for_each (block, page->dead ? 0 : extent->mask) {
            table_set(page, extent->block + block, extent->entries[block]);
            if (rebuilt->extents[i].blocks[block])
                overlay_keep(tenant->overlay, extent->block + block, rebuilt->extents[i].blocks[block]);
            else
                overlay_set(tenant->overlay, extent->block + block, NOT_IN_LOG);
        }
        table_unpin(page);
    }
}

static bool write_rebuilt(const struct tail *tail, struct log_scan *scan)
{
    struct tenant *const tenant = scan->tenant;
    const struct geometry *const geometry = &tenant->array->label->geometry;
    const struct rebuilt_record *const rebuilt = &tail->rebuilt[tenant->id];
    SCOPED struct extent *extents = xcalloc(rebuilt->count, sizeof *extents);
    SCOPED const uint8_t **payload = xcalloc((size_t)rebuilt->count * STRIPE_MAX_WIDTH, sizeof(uint8_t *));
    size_t logged = 0;
    struct batch batch;
    struct run run;
    batch_init(&batch);
    run_begin(&run, array_halted(tenant->array) ? NULL : tenant->drive, &batch, tail->memory, DISK_WRITE,
              IO_BLOCKS);
    for (uint32_t i = 0; i < rebuilt->count; i++) {
        const struct rebuilt_extent *const from = &rebuilt->extents[i];
        extents[i] = from->extent;
        mask_for_each (block, from->extent.logged)
            payload[logged++] = from->blocks[block];
        mask_for_each (block, from->fresh)
            run_add(&run, geometry_block_offset(geometry, from->extent.block + block), from->blocks[block],
                    BLOCK_BYTES);
    }
    run_end(&run);
    batch_wait(&batch);
    drive_sync(tenant->drive);

    struct record record = tail->model;
    record.extents = extents;
    record.extent_count = rebuilt->count;
    record_measure(&record);
    const uint64_t end = scan->end + record.header_blocks + record.payload_blocks;
    if (array_halted(tenant->array) || end > tenant->record.log_tail + geometry->log_blocks)
        return false;
    log_write(tenant, scan->end, &record, payload, tail->memory);
    scan->end = end;
    return !array_halted(tenant->array);
}

static bool others_suffice(const struct recovery *recovery)
{
    const struct array *const array = recovery->array;
    struct losses losses = array_losses(array);
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (lacks_header(recovery, tenant_at(array, id)) && tenant_current(tenant_at(array, id)))
            bitset_add(&losses.members, tenant_at(array, id)->record.member);
    return zones_survive(array->label, &losses);
}

bool recovery_complete_tail(struct recovery *recovery)
{
    const struct array *const array = recovery->array;
    struct tail tail = {.recovery = recovery, .memory = arena_new()};
    tail.rebuilt = xcalloc(tenant_count(array), sizeof *tail.rebuilt);
    tail.incomplete = !others_suffice(recovery);
    bool complete = collect_held(&tail) && (!tail.incomplete || was_applied(&tail));
    for (size_t first = 0, end = 0; complete && first < tail.held_count; first = end) {
        while (end < tail.held_count && tail.held[end].extent.stripe == tail.held[first].extent.stripe)
            end++;
        complete = rebuild_stripe(&tail, &tail.held[first], end - first) && !assembly_disturbed(array);
    }
    complete = complete && (!tail.incomplete || was_applied(&tail));
    for (size_t i = 0; complete && tail.incomplete && i < tail.held_count; i++)
        heal_later(recovery->array, tail.held[i].extent.stripe, tail.held[i].extent.stripe + 1);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        if (complete && lacks_tail(recovery, tenant_at(array, id)) && recovery->writable)
            complete = write_rebuilt(&tail, &recovery->scans[id]);
        else if (complete && lacks_tail(recovery, tenant_at(array, id)))
            keep_rebuilt(tenant_at(array, id), &tail.rebuilt[id]);
        free(tail.rebuilt[id].extents);
    }
    record_free(&tail.model);
    arena_release(tail.memory);
    free(tail.rebuilt);
    free(tail.held);
    return complete;
}
