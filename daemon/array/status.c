/* What the operator is shown. Nothing here waits or does I/O. */
#include "daemon/array/assembly/patrol.h"
#include "daemon/array/assembly/reshape_survey.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/standby.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/member/errors.h"
#include "daemon/array/member/health.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/member/tenancy.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/journal.h"
#include "daemon/array/state/memory.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/runner.h"
#include "daemon/array/task/scrub.h"
#include "daemon/array/write/pipeline.h"

#include <stdlib.h>

const char *member_state_name(enum member_state state)
{
    static const char *const names[] = {"online", "failed", "missing", "stale", "rebuilding"};
    return names[state];
}

const char *hot_spare_state_name(enum hot_spare_state state)
{
    static const char *const names[] = {"ready", "active", "unchecked", "missing", "unusable"};
    return names[state];
}

static struct member_status describe_member(const struct array *array, const struct member *member)
{
    const bool succeeding = member->successor && (member->successor->drive || !member->own->drive);
    const struct tenant *const shown = succeeding ? member->successor : member->own;
    const char *const reason = tenant_reason(shown)[0] ? tenant_reason(shown) : "it was not found";
    struct member_status status = {
        .path = shown->record.path,
        .replacing = succeeding ? member->own->record.path : NULL,
        .successor = member->successor ? member->successor->record.path : NULL,
        .reason = shown->drive         ? ""
                  : shown->record.held ? "the operator took it out"
                                       : reason,
        .uuid = shown->record.uuid,
        .replacing_uuid = succeeding ? member->own->record.uuid : NULL,
        .attached_at = tenant_attached_at(shown),
        .rotational = shown->drive && shown->drive->disk->rotational,
        .state = tenant_state(shown),
        .spared = member_spared(array, member),
        .slow = shown->drive && drive_slow(shown->drive),
        .label_weak = patrol_found_weak(shown),
        .latency = shown->drive ? drive_latency(shown->drive) : 0,
        .counters = member_counters(member, shown),
        .lifetime = errors_in_lifetime(shown),
        .pending = shown->drive ? drive_backlog(shown->drive) : 0,
    };
    scrub_describe(shown, &status);
    return status;
}

void array_status(struct array *array, struct array_status *status)
{
    const struct label *const label = array->label;
    *status = (struct array_status){
        .state = array_state(array),
        .reason = array_trouble(array),
        .no_space = array_out_of_space(array),
        .read_only = array->options.read_only,
        .settling = array_unsettled(array),
        .name = label->name,
        .uuid = label->uuid,
        .zone_count = label->zone_count,
        .reshapes = label->map.reshapes,
        .reshaping = label->map.step != RESHAPE_NONE,
        .label_lags = labels_lag(array),
        .unused_bytes = unused_bytes(array),
        .features = header_features(&durable_label(array)->header),
        .size = array->size,
        .member_bytes = label->geometry.member_bytes,
        .chunk_bytes = label->geometry.chunk_bytes,
        .member_count = label->members,
        .scrub = {label->scrub.repaired, label->scrub.lost, label->scrub.failed, label->scrub.finished},
        .lost = label->lost,
        .lost_count = label->lost_count,
        .lost_blocks = label_lost_blocks(label),
        .counters = array->counters,
        .staged_bytes = stage_used(&array->stage) * BLOCK_BYTES,
        .memory = {array->options.stage_bytes, table_bytes(array),
                   pipeline_load(array).memory_blocks * BLOCK_BYTES, memory_read_ahead(array)},
        .seeks = array_seeks(array),
    };
    const struct losses losses = array_losses(array);
    struct bitset fatal_next = {0};
    if (!array_failed(array) && zones_survive(label, &losses))
        status->tolerates = zones_tolerate(label, &losses, &fatal_next);
    status->layout = zones_describe(label, label->zone_count > 1 ? &losses : NULL, status->zones);
    if (label->zone_count == 1)
        status->zones[0].tolerates = status->tolerates;
    status->members = xcalloc(status->member_count, sizeof *status->members);
    for (uint32_t member = 0; member < status->member_count; member++) {
        status->members[member] = describe_member(array, member_at(array, member));
        status->members[member].fatal_next = bitset_has(&fatal_next, member);
    }
    for (uint32_t spare = 0; spare < label->spare_count; spare++)
        status->free_distributed_spares += label->spares[spare].member == NO_MEMBER;
    for (size_t kind = 0; kind < TASK_KINDS; kind++)
        status->tasks[kind] = task_describe(array, (enum task_kind)kind);
    standby_describe(array, status);
}

void array_status_free(struct array_status *status)
{
    free(status->members);
    free(status->hot_spares);
    status->members = NULL;
    status->hot_spares = NULL;
}

uint32_t array_member_count(const struct array *array)
{
    return array->label->members;
}

struct member_status array_member_status(const struct array *array, uint32_t member)
{
    return describe_member(array, member_at(array, member));
}

struct array_counters array_counters(const struct array *array)
{
    return array->counters;
}

const struct chronicle *array_history(const struct array *array)
{
    return &array->label->history;
}

void array_remember(struct array *array, const char *type, const char *message)
{
    journal_add(array, type, "%s", message);
}

bool array_busy(const struct array *array)
{
    return tasks_busy(array) || array_unsettled(array) || search_found_any(array);
}

struct block_address array_locate(const struct array *array, uint64_t offset)
{
    const struct label *const label = array->label;
    const struct span span = span_at(label, offset, 1);
    return (struct block_address){
        zone_of(label, span.stripe)->layout, span.stripe / label->geometry.stripes_per_row,
        column_cell(label, span.stripe, span.column), (uint32_t)(offset % label->geometry.chunk_bytes)};
}

struct member_address array_place(const struct array *array, struct block_address address)
{
    const struct geometry *const geometry = &array->label->geometry;
    const uint32_t in_chunk = address.offset_in_chunk / BLOCK_BYTES;
    const uint64_t stripe = address.row * geometry->stripes_per_row + in_chunk / geometry->width;
    const struct place place = zone_locate(zone_of(array->label, stripe), stripe, address.cell);
    const uint64_t block = stripe_block(geometry, place.slot, stripe) + in_chunk % geometry->width;
    struct home homes[MAX_HOMES];
    const bool found = valid_homes(array, stripe, address.cell, homes) && homes[0].live;
    return (struct member_address){
        .member = found ? homes[0].tenant->record.member : place.member,
        .offset = geometry_block_offset(geometry, block) + address.offset_in_chunk % BLOCK_BYTES,
        .table_offset = geometry_page_offset(geometry, 0, block / PAGE_ENTRIES, 0),
    };
}
