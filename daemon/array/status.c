/* What the operator is shown. Nothing here waits or does I/O. */
#include "daemon/array/member/tenant.h"
#include "daemon/array/state/address.h"
#include "daemon/array/task/task.h"

#include <stdlib.h>

const char *array_state_name(enum array_state state)
{
    static const char *const names[] = {"healthy", "degraded", "rebuilding", "failed"};
    return names[state];
}

const char *member_state_name(enum member_state state)
{
    static const char *const names[] = {"online", "failed", "missing", "stale", "rebuilding"};
    return names[state];
}

const char *task_name(enum task_kind kind)
{
    static const char *const names[] = {"rebuild", "scrub", "balance"};
    return names[kind];
}

static enum member_state tenant_state(const struct tenant *tenant)
{
    if (!tenant->drive)
        return tenant->was_attached || tenant->record.held ? MEMBER_FAILED : MEMBER_MISSING;
    if (tenant->record.sync == SYNC_CURRENT)
        return tenant_becoming_current(tenant) ? MEMBER_REBUILDING : MEMBER_ONLINE;
    return tenant->record.sync == SYNC_OUT || tenant->array->halt ? MEMBER_STALE : MEMBER_REBUILDING;
}

static bool is_spared(const struct array *array, const struct member *member)
{
    return member->spare != NO_SPARE && array->label->spares[member->spare].filled_at &&
           array->spare_filled_by[member->spare] <= array->durable_label.header.generation;
}

static struct member_status describe_member(const struct array *array, const struct member *member)
{
    const bool succeeding = member->successor && (member->successor->drive || !member->own->drive);
    const struct tenant *const shown = succeeding ? member->successor : member->own;
    const char *const reason = shown->reason[0] ? shown->reason : "it was not found";
    return (struct member_status){
        .path = shown->record.path,
        .replacing = succeeding ? member->own->record.path : NULL,
        .reason = shown->drive         ? ""
                  : shown->record.held ? "the operator took it out"
                                       : reason,
        .state = tenant_state(shown),
        .spared = is_spared(array, member),
        .slow = shown->drive && drive_slow(shown->drive),
        .latency = shown->drive ? shown->drive->latency : 0,
        .scrub_repaired = shown->scrub_repaired,
        .scrub_failed = shown->scrub_failed,
        .counters = member_counters(member, shown),
    };
}

static bool task_active(const struct array *array, enum task_kind kind)
{
    const bool wanted[TASK_KINDS] = {rebuild_wanted(array), array->label->scrub.active,
                                     balance_wanted(array)};
    return !array->options.read_only && (wanted[kind] || array->tasks[kind].active);
}

static struct task_status describe_task(const struct array *array, enum task_kind kind)
{
    const struct label *const label = array->label;
    const struct task *const task = &array->tasks[kind];
    const uint64_t stripe_bytes = label->size / label->stripes;
    struct task_status status = {
        .active = task_active(array, kind),
        .total = label->size,
        .written_bytes = task->written_bytes,
        .error = task->error,
    };
    status.paused = status.active && array->halt;
    status.done = task->active || !status.active ? task->cursor * stripe_bytes : 0;
    const double seconds = (double)(array_now(array) - task->started) / SECOND;
    if (task->active && !status.paused && seconds > 0 && task->cursor > task->start_cursor) {
        status.rate = (uint64_t)((double)((task->cursor - task->start_cursor) * stripe_bytes) / seconds);
        status.seconds_left = div_round_up(status.total - status.done, max_u64(status.rate, 1));
    }
    return status;
}

void array_status(struct array *array, struct array_status *status)
{
    const struct label *const label = array->label;
    *status = (struct array_status){
        .state = array_state(array),
        .reason = array->failed || array->no_space ? array->halt_reason : "",
        .no_space = array->no_space,
        .read_only = array->options.read_only,
        .name = label->name,
        .uuid = label->uuid,
        .layout = label->layout,
        .size = array->size,
        .member_bytes = label->geometry.member_bytes,
        .chunk_bytes = label->geometry.chunk_bytes,
        .member_count = layout_members(label->layout),
        .scrub = {label->scrub.repaired, label->scrub.lost, label->scrub.failed, label->scrub.finished},
        .lost = label->lost,
        .lost_count = label->lost_count,
        .counters = array->counters,
        .staged_bytes = (uint64_t)(array->stage.slot_count - array->stage.free_slots) * BLOCK_BYTES,
    };
    const struct losses losses = array_losses(array);
    struct bitset fatal_next = {0};
    if (!array->failed && layout_survives(label->layout, &losses))
        status->tolerates = layout_tolerates(label->layout, &losses, &fatal_next);
    status->members = xcalloc(status->member_count, sizeof *status->members);
    for (uint32_t member = 0; member < status->member_count; member++) {
        status->members[member] = describe_member(array, &array->members[member]);
        status->members[member].fatal_next = bitset_has(&fatal_next, member);
    }
    for (uint32_t spare = 0; spare < layout_spares(label->layout); spare++)
        status->free_distributed_spares += label->spares[spare].member == NO_MEMBER;
    for (size_t kind = 0; kind < TASK_KINDS; kind++)
        status->tasks[kind] = describe_task(array, (enum task_kind)kind);
    for (uint32_t i = 0; i < label->lost_count; i++)
        status->lost_blocks += label->lost[i].length / BLOCK_BYTES;
}

void array_status_free(struct array_status *status)
{
    free(status->members);
    status->members = NULL;
}

bool array_busy(const struct array *array)
{
    for (size_t kind = 0; kind < TASK_KINDS; kind++)
        if (task_active(array, (enum task_kind)kind) || array->tasks[kind].running)
            return true;
    return array->reassemble || !list_empty(&array->candidates) || (array->label->heal.count && !array->halt);
}

int array_find_member(const struct array *array, const char *path)
{
    struct disk_source *const source = array->options.source;
    char identity[DISK_IDENTITY_BYTES];
    source->identify(source, path, identity);
    int absent = -1;
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        const struct tenant *const tenant = array->tenants[id];
        char known[DISK_IDENTITY_BYTES];
        if (!tenant->record.used)
            continue;
        if (tenant->drive &&
            (strcmp(tenant->drive->identity, identity) == 0 || strcmp(tenant->drive->path, path) == 0))
            return tenant->record.member;
        if (tenant->drive)
            continue;
        source->identify(source, tenant->record.path, known);
        absent = strcmp(known, identity) == 0 ? tenant->record.member : absent;
    }
    return absent;
}

struct block_address array_locate(const struct array *array, uint64_t offset)
{
    const struct label *const label = array->label;
    const struct span span = span_at(label, offset, 1);
    return (struct block_address){span.stripe / label->geometry.stripes_per_row,
                                  column_cell(label, span.stripe, span.column),
                                  (uint32_t)(offset % label->geometry.chunk_bytes)};
}

struct member_address array_place(const struct array *array, struct block_address address)
{
    const struct geometry *const geometry = &array->label->geometry;
    const uint32_t in_chunk = address.offset_in_chunk / BLOCK_BYTES;
    const uint64_t stripe = address.row * geometry->stripes_per_row + in_chunk / geometry->width;
    const struct place place = layout_locate(array->label->layout, address.row, address.cell);
    const uint64_t block = stripe_block(geometry, place.slot, stripe) + in_chunk % geometry->width;
    struct home homes[MAX_HOMES];
    const bool found = valid_homes(array, stripe, address.cell, homes) && homes[0].live;
    return (struct member_address){
        .member = found ? homes[0].tenant->record.member : place.member,
        .offset = geometry_block_offset(geometry, block) + address.offset_in_chunk % BLOCK_BYTES,
        .table_offset = geometry_page_offset(geometry, 0, block / PAGE_ENTRIES, 0),
    };
}
