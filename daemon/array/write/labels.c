#include "daemon/array/write/labels.h"

#include "daemon/array/member/errors.h"
#include "daemon/array/member/log.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/tenancy.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"
#include "daemon/array/state/ticks.h"

/* No disk can have gone to sleep this soon after a write. */
#define STILL_AWAKE (2 * SECOND)
#define CLIENTS_HAVE_PAUSED (100 * MILLISECOND)

struct labels {
    struct mutex writing;
    uint64_t written_at, history_serial; /* of the last one */
};

void labels_init(struct array *array)
{
    array->labels = state_new(array, sizeof *array->labels);
    mutex_init(&array->labels->writing);
}

void labels_note_survey(struct tenant *tenant, const struct label_survey *survey)
{
    tenant->next_label_end = survey->sound_copies ? !survey->newest_end : 0;
}

static void label_describe(struct array *array, struct label_image *image)
{
    struct label *const label = array->label;
    SCOPED struct tenant_record *records = xcalloc(tenant_count(array), sizeof *records);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        records[id] = tenant_at(array, id)->record;
        records[id].errors = errors_in_lifetime(tenant_at(array, id));
    }
    array->labels->history_serial = label->history.last_serial;
    label->generation = tick_next(array);
    label->updated = array->options.runtime->wall_seconds(array->options.runtime);
    label->tenants = records;
    label->tenant_count = tenant_count(array);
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
    const uint64_t changes = label_changes(array);
    const uint32_t tenants = tenant_count(array);
    struct label_image image;
    label_describe(array, &image);
    const size_t stamp_bytes = array->label->regions * sizeof(uint64_t);
    SCOPED uint64_t *stamps = memcpy(xrealloc(NULL, 1, stamp_bytes), array->label->stamps, stamp_bytes);
    SCOPED struct promise *promises = xcalloc(tenants, sizeof *promises);

    struct batch batch;
    batch_init(&batch);
    for (uint32_t id = 0; id < tenants; id++) {
        struct tenant *const tenant = tenant_at(array, id);
        promises[id] = (struct promise){tenant->seed, tenant->record.log_tail,
                                        tenant->record.sync == SYNC_CURRENT, tenant->retiring,
                                        tenant_takes_part(tenant) || (tenant->retiring && tenant->drive)};
        if (promises[id].written) {
            label_start_write(tenant->drive, &batch, &image, tenant->record.uuid, tenant->next_label_end);
            tenant->next_label_end ^= 1;
        }
    }
    batch_wait(&batch);
    for (uint32_t id = 0; id < tenants && !array_halted(array); id++)
        if (promises[id].written)
            drive_flush(tenant_at(array, id)->drive, &batch);
    batch_wait(&batch);
    if (array_halted(array)) {
        label_image_free(&image);
        return;
    }

    array->label->lineage.confirmed = image.header.generation;
    array->labels->written_at = array_now(array);
    durable_label_take(array, &image);
    label_changes_written(array, changes);
    stamps_note_durable(array, stamps);
    for (uint32_t id = 0; id < tenants; id++) {
        struct tenant *const tenant = tenant_at(array, id);
        if (tenant->seed != promises[id].seed)
            continue;
        tenant->counted = promises[id].current;
        if (promises[id].written && tenant->drive)
            tenant->record.last_label = durable_generation(array);
        log_reclaim(tenant, promises[id].log_tail);
        if (promises[id].retired)
            tenant_retire(tenant);
    }
    if (!array_assembling(array))
        array_check_members(array);
}

void label_commit(struct array *array)
{
    if (!labels_lag(array))
        return;
    mutex_lock(&array->labels->writing);
    while (labels_lag(array) && !array_halted(array))
        write_label(array);
    mutex_unlock(&array->labels->writing);
}

void labels_save_history_if_free(struct array *array)
{
    const uint64_t now = array_now(array), written_at = array->labels->written_at;
    if (array->label->history.last_serial == array->labels->history_serial || !written_at ||
        now - written_at > STILL_AWAKE || now - last_request(array) < CLIENTS_HAVE_PAUSED ||
        array_halted(array))
        return;
    label_changed_now(array);
    label_commit(array);
}

static uint64_t grown_size(const struct tenant *tenant)
{
    struct disk *const disk = tenant_takes_part(tenant) ? tenant->drive->disk : NULL;
    const uint64_t size = disk && disk->measure ? disk->measure(disk) : 0;
    return size && size > disk->size_bytes ? size : 0;
}

void labels_follow_growth(struct array *array)
{
    for (uint32_t id = 0; id < tenant_count(array) && !array_halted(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        if (!grown_size(tenant))
            continue;
        mutex_lock(&array->labels->writing);
        const uint64_t size = grown_size(tenant);
        if (size) {
            tenant->drive->disk->grow(tenant->drive->disk, size);
            tenant->next_label_end = 1;
            label_changed(array);
        }
        mutex_unlock(&array->labels->writing);
    }
}

void labels_rewrite_both(struct array *array)
{
    for (int end = 0; end < 2; end++) {
        label_changed(array);
        label_commit(array);
    }
}

bool labels_survey(struct array *array, struct drive *drive, struct label_survey *survey)
{
    mutex_lock(&array->labels->writing);
    label_survey(drive, survey);
    mutex_unlock(&array->labels->writing);
    return survey->header.generation == durable_generation(array);
}
