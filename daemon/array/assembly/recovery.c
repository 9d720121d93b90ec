#include "daemon/array/assembly/recovery.h"

#include "daemon/array/member/log.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/overlay.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/restage.h"
#include "daemon/array/state/ticks.h"

#include <stdlib.h>

enum { MOST_UNCHECKPOINTED = 1 << 24, REPLAY_CREW = 32, BLOCKS_AT_ONCE = 256, LEAVES_AT_ONCE = 64 };

static void note_named(struct log_scan *scan, uint64_t sequence)
{
    if (sequence > scan->named[0]) {
        scan->named[1] = scan->named[0];
        scan->named[0] = sequence;
    } else if (sequence < scan->named[0] && sequence > scan->named[1]) {
        scan->named[1] = sequence;
    }
}

static void note_record(struct recovery *recovery, struct record *record)
{
    struct array *const array = recovery->array;
    const size_t index = record->sequence - array->label->checkpoint - 1;
    if (index >= recovery->seen_count) {
        recovery->seen = xrealloc(recovery->seen, 2 * index + 1, sizeof *recovery->seen);
        memset(recovery->seen + recovery->seen_count, 0,
               (2 * index + 1 - recovery->seen_count) * sizeof *recovery->seen);
        recovery->seen_count = 2 * index + 1;
    }
    if (!recovery->seen[index].seen) {
        recovery->seen[index] = (struct logged_moves){true, record->move_count, record->moves};
        record->moves = NULL;
    }
    recovery->tail = max_u64(recovery->tail, record->sequence);
    for (uint32_t i = 0; i < record->participant_count; i++) {
        const uint16_t id = record->participants[i];
        if (id < tenant_count(array) && record->sequence >= tenant_at(array, id)->record.log_from)
            note_named(&recovery->scans[id], record->sequence);
    }
    for (uint32_t i = 0; i < record->extent_count; i++)
        array->label->stamps[region_of(array, record->extents[i].stripe)] = tick_current(array);
}

static void scan_log(void *context, size_t id)
{
    struct recovery *const recovery = context;
    struct tenant *const tenant = tenant_at(recovery->array, id);
    if (!tenant_takes_part(tenant))
        return;
    const uint64_t checkpoint = recovery->array->label->checkpoint;
    struct log_scan *const scan = &recovery->scans[id];
    scan->tenant = tenant;
    scan->last = scan->before_last = checkpoint;
    scan->end = scan->replayed = tenant->record.log_tail;
    struct record record;
    for (bool sound = true; sound && log_read_record(tenant, scan->end, &record); record_free(&record)) {
        sound = record.sequence > scan->last && record.sequence - checkpoint <= MOST_UNCHECKPOINTED;
        if (!sound)
            continue;
        note_record(recovery, &record);
        scan->before_last = scan->last;
        scan->last = record.sequence;
        scan->last_position = scan->end;
        scan->end += (uint64_t)record.header_blocks + record.payload_blocks;
    }
}

/* Goes through a record's logged blocks. Those that an overlay says are superseded are left out. With
 * `apply`, writes them in place. Returns whether all of them match their checksums. */
static bool visit_payload(struct tenant *tenant, uint64_t position, const struct record *record, bool apply)
{
    struct array *const array = tenant->array;
    bool sound = true;
    position += record->header_blocks;
    for (uint32_t first = 0, end = 0; first < record->extent_count; first = end) {
        uint32_t count = 0;
        for (; end < record->extent_count && count < BLOCKS_AT_ONCE; end++)
            count += mask_count(record->extents[end].logged);
        if (count == 0)
            continue;
        struct arena *const memory = arena_new();
        const uint8_t *data = log_read_blocks(tenant, position, count, memory);
        struct batch batch;
        struct run run;
        batch_init(&batch);
        run_begin(&run, array_halted(array) ? NULL : tenant->drive, &batch, memory, DISK_WRITE, IO_BLOCKS);
        for (const struct extent *extent = &record->extents[first]; extent < &record->extents[end];
             extent++) {
            const uint64_t seed = block_seed(array->seed, extent->stripe, extent->cell);
            mask_for_each (block, extent->logged) {
                const bool latest = !apply || overlay_get(tenant->overlay, extent->block + block) == position;
                if (latest && !block_matches(data, seed, block, extent->entries[block])) {
                    sound = false;
                    if (apply)
                        heal_later(array, extent->stripe, extent->stripe + 1);
                } else if (latest && apply) {
                    run_add(&run, geometry_block_offset(&array->label->geometry, extent->block + block), data,
                            BLOCK_BYTES);
                }
                data += BLOCK_BYTES;
                position++;
            }
        }
        run_end(&run);
        batch_wait(&batch);
        arena_release(memory);
    }
    return sound;
}

/* Only the last transaction can be torn. */
static void verify_tail(void *context, size_t id)
{
    const struct recovery *const recovery = context;
    struct log_scan *const scan = &recovery->scans[id];
    if (!scan->tenant || scan->last != recovery->tail)
        return;
    struct record record;
    const bool read = log_read_record(scan->tenant, scan->last_position, &record);
    if (!read || !visit_payload(scan->tenant, scan->last_position, &record, false)) {
        scan->last = scan->before_last;
        scan->end = scan->last_position;
        scan->torn = read;
    }
    if (read)
        record_free(&record);
}

static void judge(struct recovery *recovery, struct log_scan *scan)
{
    const uint64_t last_committed = scan->named[scan->named[0] == recovery->tail];
    if (last_committed <= scan->last) {
        scan->lacks_tail = scan->named[0] > scan->last;
        return;
    }
    scan->tenant->counters.checksum_errors++;
    tenant_mark_out(scan->tenant);
    array_event(recovery->array, "member-stale", LEVEL_WARNING, &scan->tenant->record,
                "has lost part of its log; what it lacks will be rebuilt");
    scan->tenant = NULL;
}

void recovery_scan(struct recovery *recovery, struct array *array)
{
    const uint64_t checkpoint = array->label->checkpoint;
    *recovery = (struct recovery){.array = array, .tail = checkpoint};
    recovery->scans = xcalloc(tenant_count(array), sizeof *recovery->scans);
    tick_next(array);
    fiber_each(tenant_count(array), TENANT_CREW, scan_log, recovery);
    sequence_resume(array, recovery->tail);
    recovery->gap = array->label->map.sequence > recovery->tail;
    if (recovery->tail == checkpoint)
        return;
    fiber_each(tenant_count(array), REPLAY_CREW, verify_tail, recovery);
    for (size_t i = 0; i < recovery->tail - checkpoint; i++)
        recovery->gap |= !recovery->seen[i].seen;
    for (uint32_t id = 0; id < tenant_count(array) && !assembly_disturbed(array); id++)
        if (recovery->scans[id].tenant)
            judge(recovery, &recovery->scans[id]);
}

/* So that a disk has them in its queue together, and not one after another. */
static void ask_for_leaves(struct tenant *tenant, const struct record *record, uint32_t first)
{
    for (uint32_t i = first; i < min_u64(first + LEAVES_AT_ONCE, record->extent_count); i++)
        table_unpin(table_pin(tenant, record->extents[i].block));
}

static void enter_record(struct tenant *tenant, uint64_t position, const struct record *record)
{
    struct label *const label = tenant->array->label;
    label->moved = max_u64(label->moved, min_u64(record->moved, label->move_start + label->stripes));
    if (record->settles && label->note_key)
        settled_merge(&label->settled, &record->settled);
    position += record->header_blocks;
    for (uint32_t i = 0; i < record->extent_count && tenant->drive; i++) {
        const struct extent *const extent = &record->extents[i];
        if (i % LEAVES_AT_ONCE == 0 && drive_seeks(tenant->drive))
            ask_for_leaves(tenant, record, i);
        struct page *const page = table_pin(tenant, extent->block);
        table_wait(page, NO_DEADLINE);
        mask_for_each (block, page->dead ? 0 : extent->mask) {
            table_set(page, extent->block + block, extent->entries[block]);
            overlay_set(tenant->overlay, extent->block + block,
                        extent->logged & mask_bit(block) ? position++ : NOT_IN_LOG);
        }
        table_unpin(page);
    }
}

/* Returns where it stopped. A record that was sound a moment ago and is not now costs the tenant its place.
 */
static uint64_t replay_pass(const struct recovery *recovery, const struct log_scan *scan, bool in_place)
{
    struct tenant *const tenant = scan->tenant;
    uint64_t position = scan->replayed;
    while (position < scan->end && tenant->drive) {
        struct record record;
        if (!log_read_record(tenant, position, &record)) {
            if (tenant->drive)
                tenant_drop(tenant, "its log could not be read again");
            break;
        }
        const bool beyond = record.sequence > recovery->limit;
        if (!beyond && !in_place)
            enter_record(tenant, position, &record);
        else if (!beyond && !visit_payload(tenant, position, &record, true))
            tenant->counters.checksum_errors++;
        position += beyond ? 0 : (uint64_t)record.header_blocks + record.payload_blocks;
        record_free(&record);
        if (beyond)
            break;
    }
    return position;
}

/* Only the latest content of a block is written: an older one could land on a block that was trimmed, and
 * then written in place without being logged. */
static void replay_tenant(void *context, size_t id)
{
    const struct recovery *const recovery = context;
    struct log_scan *const scan = &recovery->scans[id];
    struct tenant *const tenant = scan->tenant;
    if (!tenant || !tenant->drive || scan->replayed == scan->end)
        return;
    if (!tenant->overlay)
        tenant->overlay = overlay_new();
    const uint64_t reached = replay_pass(recovery, scan, false);
    if (recovery->writable) {
        replay_pass(recovery, scan, true);
        overlay_free(tenant->overlay);
        tenant->overlay = NULL;
    }
    scan->replayed = reached;
}

/* Only across a gap, which takes a forced start, can a move fail to fit. */
static void replay_moves(const struct recovery *recovery)
{
    struct array *const array = recovery->array;
    struct label *const label = array->label;
    bool any = false;
    for (uint64_t sequence = max_u64(label->map.sequence, label->checkpoint) + 1; sequence <= recovery->limit;
         sequence++) {
        const struct logged_moves *const logged = &recovery->seen[sequence - label->checkpoint - 1];
        for (uint32_t i = 0; i < logged->count; i++) {
            if (!label_has_map(label) || !map_apply(label, logged->moves[i]))
                log_warning("transaction %ju moved stripes that the map does not have there",
                            (uintmax_t)sequence);
            label->map.sequence = sequence;
            any = true;
        }
    }
    label->map.sequence = min_u64(label->map.sequence, recovery->tail);
    if (any)
        restage_all(array);
}

static void replay_through(struct recovery *recovery, uint64_t limit)
{
    recovery->limit = limit;
    replay_moves(recovery);
    fiber_each(tenant_count(recovery->array), REPLAY_CREW, replay_tenant, recovery);
}

void recovery_replay(struct recovery *recovery, bool writable)
{
    struct array *const array = recovery->array;
    recovery->writable = writable;
    bool torn = false;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        torn |= recovery->scans[id].tenant && recovery->scans[id].lacks_tail;
    if (torn) {
        replay_through(recovery, recovery->tail - 1);
        if (assembly_disturbed(array) || !recovery_complete_tail(recovery))
            return;
    }
    if (!assembly_disturbed(array))
        replay_through(recovery, recovery->tail);
}

void recovery_free(struct recovery *recovery)
{
    free(recovery->scans);
    for (size_t i = 0; i < recovery->seen_count; i++)
        free(recovery->seen[i].moves);
    free(recovery->seen);
}
