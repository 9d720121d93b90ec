#include "daemon/array/write/checkpoint.h"

#include "daemon/array/member/table.h"
#include "daemon/array/member/tenant.h"
#include "daemon/array/write/transaction.h"

#include <stdlib.h>

/* These bound the work and the memory of a recovery, and what a member that drops out has to catch up on. */
#define LONGEST_INTERVAL (30 * SECOND)
enum { MOST_LOGGED_TRANSACTIONS = 8192, MOST_LOGGED_BLOCKS = 1 << 19 };

void label_changed(struct array *array)
{
    array->label_wanted++;
    signal_raise(&array->attention);
}

uint64_t latest_departure(const struct array *array)
{
    uint64_t latest = 0;
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        const struct tenant_record *const record = &array->tenants[id]->record;
        if (record->used && record->sync != SYNC_CURRENT)
            latest = max_u64(latest, record->since + 1);
    }
    return latest;
}

void stamp_region(struct array *array, uint32_t region, uint64_t departure)
{
    array->label->stamps[region] = array->clock;
    if (array->durable_stamps[region] < departure)
        array->label_wanted++;
}

bool stamp_for_visits(struct array *array, struct stripe_range range)
{
    struct label *const label = array->label;
    bool skipped = false;
    for (uint64_t stripe = range.from; stripe < range.to;
         stripe = round_up(stripe + 1, label->stripes_per_region)) {
        uint64_t *const stamp = &label->stamps[region_of(array, stripe)];
        skipped |= *stamp == 0;
        *stamp = max_u64(*stamp, STAMP_UNWRITTEN);
    }
    return skipped;
}

void label_describe(struct array *array, struct label_image *image)
{
    struct label *const label = array->label;
    SCOPED struct tenant_record *records = xcalloc(array->tenant_count, sizeof *records);
    for (uint32_t id = 0; id < array->tenant_count; id++)
        records[id] = array->tenants[id]->record;
    label->generation = ++array->clock;
    label->updated = array->options.runtime->wall_seconds(array->options.runtime);
    label->tenants = records;
    label->tenant_count = array->tenant_count;
    label_image_build(image, label);
    label->tenants = NULL;
    label->tenant_count = 0;
}

/* What a label said of a tenant, to be relied on once that label is durable. */
struct promise {
    uint64_t seed, log_tail; /* the seed tells it from a later disk with the same number */
    bool current, retired, written;
};

static void write_label(struct array *array)
{
    const uint64_t wanted = array->label_wanted;
    const uint32_t tenants = array->tenant_count;
    struct label_image image;
    label_describe(array, &image);
    const size_t stamp_bytes = array->label->regions * sizeof(uint64_t);
    SCOPED uint64_t *stamps = memcpy(xrealloc(NULL, 1, stamp_bytes), array->label->stamps, stamp_bytes);
    SCOPED struct promise *promises = xcalloc(tenants, sizeof *promises);

    struct batch batch;
    batch_init(&batch);
    for (uint32_t id = 0; id < tenants; id++) {
        struct tenant *const tenant = array->tenants[id];
        promises[id] = (struct promise){tenant->seed, tenant->record.log_tail,
                                        tenant->record.sync == SYNC_CURRENT, tenant->retiring,
                                        tenant_takes_part(tenant) || (tenant->retiring && tenant->drive)};
        if (promises[id].written) {
            label_start_write(tenant->drive, &batch, &image, tenant->record.uuid, tenant->next_label_end);
            tenant->next_label_end ^= 1;
        }
    }
    batch_wait(&batch);
    for (uint32_t id = 0; id < tenants && !array->halt; id++)
        if (promises[id].written)
            drive_flush(array->tenants[id]->drive, &batch);
    batch_wait(&batch);
    if (array->halt) {
        label_image_free(&image);
        return;
    }

    label_image_free(&array->durable_label);
    array->durable_label = image;
    array->label_written = wanted;
    memcpy(array->durable_stamps, stamps, stamp_bytes);
    for (uint32_t id = 0; id < tenants; id++) {
        struct tenant *const tenant = array->tenants[id];
        if (tenant->seed != promises[id].seed)
            continue;
        tenant->counted = promises[id].current;
        tenant->log_reusable = max_u64(tenant->log_reusable, promises[id].log_tail);
        if (promises[id].retired)
            tenant_retire(tenant);
    }
    if (!array->assembling)
        array_check_members(array);
}

void label_commit(struct array *array)
{
    if (array->label_written == array->label_wanted)
        return;
    mutex_lock(&array->label_lock);
    while (array->label_written != array->label_wanted && !array->halt)
        write_label(array);
    mutex_unlock(&array->label_lock);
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
    *snapshot = (struct snapshot){.sequence = array->sequence, .stamp = array->clock++};
    list_for_each (transaction, &array->transactions, struct transaction, link) {
        if (transaction->sequence) {
            snapshot->sequence = transaction->sequence - 1;
            snapshot->stamp = transaction->stamp - 1;
            break;
        }
    }
    snapshot->marks = xcalloc(array->tenant_count, sizeof *snapshot->marks);
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        struct tenant *const tenant = array->tenants[id];
        if (tenant_takes_part(tenant))
            snapshot->marks[snapshot->mark_count++] =
                (struct mark){tenant, tenant->epoch, tenant->log_retired, tenant->cursor, 0};
    }
    for (uint32_t i = 0; i < LAYOUT_MAX_SPARES; i++)
        snapshot->spares[i] =
            (struct spare_record){array->label->spares[i].member, array->spare_cursor[i], 0};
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
    for (uint32_t i = 0; i < layout_spares(label->layout); i++) {
        struct spare_record *const spare = &label->spares[i];
        if (spare->member == NO_MEMBER || spare->member != snapshot->spares[i].member || spare->filled_at)
            continue;
        spare->cursor = min_u64(snapshot->spares[i].cursor, array->spare_cursor[i]);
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
        if (record->sync == SYNC_REBUILDING && mark->cursor == label->stripes)
            tenant_rebuilt(tenant);
        if (record->sync == SYNC_CURRENT)
            record->since = snapshot->stamp;
    }
}

void checkpoint(struct array *array)
{
    mutex_lock(&array->checkpoint_lock);
    array->checkpoints_begun++;
    array->checkpoint_wanted = array->unsaved = false;
    array->logged_blocks = 0;
    if (!array->halt) {
        struct snapshot snapshot;
        take_snapshot(array, &snapshot);
        fiber_each(snapshot.mark_count, TENANT_CREW, save_tenant, &snapshot);
        if (!array->halt) {
            record_snapshot(array, &snapshot);
            array->label_wanted++;
            label_commit(array);
            array->counters.checkpoints++;
        }
        free(snapshot.marks);
    }
    array->checkpoints_ended++;
    array->checkpoint_time = array_now(array);
    mutex_unlock(&array->checkpoint_lock);
    signal_raise(&array->changed);
    signal_raise(&array->attention);
    dispatch_now(array);
}

void checkpoint_request(struct array *array)
{
    array->checkpoint_wanted = true;
    signal_raise(&array->checkpoint_due);
}

void checkpoint_note_logged(struct tenant *tenant, uint64_t blocks)
{
    struct array *const array = tenant->array;
    array->logged_blocks += blocks;
    array->unsaved = true;
    if (array->checkpoint_lock.held)
        return;
    if (tenant->log_retired - tenant->log_reusable > array->label->geometry.log_blocks * 3 / 4 ||
        array->logged_blocks > MOST_LOGGED_BLOCKS ||
        array->sequence - array->label->checkpoint > MOST_LOGGED_TRANSACTIONS)
        checkpoint_request(array);
}

static bool checkpoint_is_due(const struct array *array)
{
    if (array->halt || array->paused)
        return false;
    const bool anything =
        array->unsaved || array->tables.dirty || array->sequence != array->label->checkpoint;
    return array->checkpoint_wanted || array->tables.dirty > array->tables.capacity / 2 ||
           (anything && array_now(array) - array->checkpoint_time >= LONGEST_INTERVAL);
}

void checkpointer_main(void *context)
{
    struct array *const array = context;
    while (!array->stopped) {
        if (!checkpoint_is_due(array)) {
            signal_wait_until(&array->checkpoint_due, array_now(array) + LONGEST_INTERVAL / 6);
            continue;
        }
        activity_begin(array);
        checkpoint(array);
        activity_end(array);
    }
}
