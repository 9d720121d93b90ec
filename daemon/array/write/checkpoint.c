#include "daemon/array/write/checkpoint.h"

#include "daemon/array/member/log.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/member/tenancy.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/write/dispatch.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/notes.h"
#include "daemon/array/write/watch.h"

#include <stdlib.h>

/* These bound the work and the memory of a recovery, and what a member that drops out has to catch up on. */
#define LONGEST_INTERVAL (30 * SECOND)
enum { MOST_LOGGED_TRANSACTIONS = 8192, MOST_LOGGED_BLOCKS = 1 << 19 };

struct checkpoint {
    struct mutex running;
    struct signal due;
    bool wanted;
    uint64_t ended_at, logged_blocks;
};

void checkpoint_init(struct array *array)
{
    array->checkpoint = state_new(array, sizeof *array->checkpoint);
    mutex_init(&array->checkpoint->running);
    signal_init(&array->checkpoint->due);
}

void checkpointer_wake(struct array *array)
{
    signal_raise(&array->checkpoint->due);
}

/* A tenant as it was when the checkpoint began. */
struct mark {
    struct tenant *tenant;
    uint32_t epoch;
    uint64_t log_tail, cursor, root_version;
};

struct snapshot {
    uint64_t sequence, stamp;
    struct mark *marks;
    uint32_t mark_count;
    struct spare_record spares[LAYOUT_MAX_SPARES];
};

static void take_snapshot(struct array *array, struct snapshot *snapshot)
{
    *snapshot = (struct snapshot){.sequence = sequence_last(array), .stamp = tick_close(array)};
    const struct transaction *const unretired = oldest_logged(array);
    if (unretired) {
        snapshot->sequence = unretired->sequence - 1;
        snapshot->stamp = unretired->stamp - 1;
    }
    /* A disk that is being rebuilt lacks the notes from before, so it is not whole until they are settled. */
    const uint64_t furthest = array->label->stripes - notes_outstanding(array);
    snapshot->marks = xcalloc(tenant_count(array), sizeof *snapshot->marks);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        if (tenant_takes_part(tenant))
            snapshot->marks[snapshot->mark_count++] = (struct mark){
                tenant, tenant->epoch, log_retired(tenant), min_u64(tenant->rebuild.cursor, furthest), 0};
    }
    for (uint32_t i = 0; i < LAYOUT_MAX_SPARES; i++)
        snapshot->spares[i] = (struct spare_record){array->label->spares[i].member,
                                                    min_u64(spare_cursor(array, i), furthest), 0};
}

static void save_tenant(void *context, size_t index)
{
    struct mark *const mark = &((struct snapshot *)context)->marks[index];
    if (mark->tenant->epoch == mark->epoch)
        mark->root_version = table_save(mark->tenant);
}

static void record_snapshot(struct array *array, const struct snapshot *snapshot)
{
    struct label *const label = array->label;
    label->checkpoint = snapshot->sequence;
    for (uint32_t i = 0; i < label->spare_count; i++) {
        struct spare_record *const spare = &label->spares[i];
        if (spare->member == NO_MEMBER || spare->member != snapshot->spares[i].member || spare->filled_at)
            continue;
        spare->cursor = min_u64(snapshot->spares[i].cursor, spare_cursor(array, i));
        if (spare->cursor == label->stripes)
            spare_filled(array, i, snapshot->stamp);
    }
    for (const struct mark *mark = snapshot->marks; mark < snapshot->marks + snapshot->mark_count; mark++) {
        struct tenant *const tenant = mark->tenant;
        if (tenant->epoch != mark->epoch)
            continue;
        struct tenant_record *const record = &tenant->record;
        record->root_version = mark->root_version ? mark->root_version : record->root_version;
        record->log_tail = mark->log_tail;
        record->cursor = mark->cursor;
        if (record->sync == SYNC_REBUILDING && mark->cursor == label->stripes) {
            tenant_rebuilt(tenant);
            watches_note_rebuilt(array);
        }
        if (record->sync == SYNC_CURRENT)
            record->since = snapshot->stamp;
    }
}

void checkpoint(struct array *array)
{
    mutex_lock(&array->checkpoint->running);
    array->checkpoint->wanted = false;
    progress_saving(array);
    array->checkpoint->logged_blocks = 0;
    if (!array_halted(array)) {
        struct snapshot snapshot;
        take_snapshot(array, &snapshot);
        fiber_each(snapshot.mark_count, TENANT_CREW, save_tenant, &snapshot);
        if (!array_halted(array)) {
            record_snapshot(array, &snapshot);
            label_changed_now(array);
            label_commit(array);
            array->counters.checkpoints++;
        }
        free(snapshot.marks);
    }

    array->checkpoint->ended_at = array_now(array);
    mutex_unlock(&array->checkpoint->running);
    signal_raise(&array->changed);
    call_for_attention(array);
    dispatch_now(array);
}

void checkpoint_request(struct array *array)
{
    array->checkpoint->wanted = true;
    signal_raise(&array->checkpoint->due);
}

void checkpoint_note_logged(struct tenant *tenant, uint64_t blocks)
{
    struct array *const array = tenant->array;
    array->checkpoint->logged_blocks += blocks;
    progress_made(array);
    if (array->checkpoint->running.held)
        return;
    if (log_reclaimable(tenant) > array->label->geometry.log_blocks * 3 / 4 ||
        array->checkpoint->logged_blocks > MOST_LOGGED_BLOCKS ||
        sequence_last(array) - array->label->checkpoint > MOST_LOGGED_TRANSACTIONS)
        checkpoint_request(array);
}

static bool checkpoint_is_due(const struct array *array)
{
    if (array_halted(array) || array_paused(array))
        return false;
    const bool anything = progress_unsaved(array) || table_dirty_pages(array) ||
                          sequence_last(array) != array->label->checkpoint;
    return array->checkpoint->wanted || tables_crowded(array) ||
           (anything && array_now(array) - array->checkpoint->ended_at >= LONGEST_INTERVAL);
}

static void checkpointer_main(void *context)
{
    struct array *const array = context;
    while (!array_stopped(array)) {
        if (!checkpoint_is_due(array)) {
            signal_wait_until(&array->checkpoint->due, array_now(array) + LONGEST_INTERVAL / 6);
            continue;
        }
        activity_begin(array);
        checkpoint(array);
        activity_end(array);
    }
}

void checkpointer_start(struct array *array)
{
    fiber_spawn(&array->scheduler, checkpointer_main, array);
}

void checkpoint_staged(struct array *array, uint64_t deadline)
{
    const uint64_t order = stage_last_order(&array->stage);
    dispatch_drain(array);
    while (!array_halted(array) && first_undurable(array) <= order &&
           signal_wait_until(&array->changed, deadline))
        continue;
    const uint64_t sequence = sequence_last(array);
    while (!array_halted(array) && !array_closing(array) && array->label->checkpoint < sequence) {
        const struct transaction *const oldest = oldest_logged(array);
        if (!array->checkpoint->running.held && (!oldest || oldest->sequence > sequence))
            checkpoint_request(array);
        if (!signal_wait_until(&array->changed, deadline))
            break;
    }
}

bool verify_between_checkpoints(struct page *page)
{
    struct array *const array = page->tenant->array;
    mutex_lock(&array->checkpoint->running);
    const bool sound = table_verify(page);
    mutex_unlock(&array->checkpoint->running);
    return sound;
}
