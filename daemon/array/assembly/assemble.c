#include "daemon/array/assembly/assemble.h"

#include "daemon/array/assembly/recovery.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/export/request.h"
#include "daemon/array/member/log.h"
#include "daemon/array/member/owner.h"
#include "daemon/array/member/tenant.h"
#include "daemon/array/state/address.h"
#include "daemon/array/task/scrub.h"
#include "daemon/array/write/checkpoint.h"

#include <errno.h>
#include <stdio.h>

/* More ticks than a run can make between two labels. */
#define EPOCH ((uint64_t)1 << 32)

static void examine_again(void *context, size_t id)
{
    struct tenant *const tenant = ((struct array *)context)->tenants[id];
    if (!tenant->drive)
        return;
    struct drive *const drive = drive_hold(tenant->drive);
    struct label_survey survey;
    label_survey(drive, &survey);
    if (!tenant_examine(tenant, drive, &survey) && tenant->drive == drive)
        tenant_drop(tenant, drive_fault_text(DRIVE_UNREADABLE));
    drive_release(drive);
}

/* Forgets all that the last durable label does not say, and attaches the disks that have turned up. */
static void start_from_label(struct array *array)
{
    struct label *const label = label_decode(&array->durable_label.header, array->durable_label.body, NULL);
    REQUIRE(label != NULL);
    array_adopt(array, label);
    array->disturbed = false;
    fiber_each(array->tenant_count, TENANT_CREW, examine_again, array);
    candidates_attach(array);
}

static bool code_survives(const struct array *array)
{
    const struct losses losses = array_losses(array);
    return layout_survives(array->label->layout, &losses);
}

/* A tenant that is out, but has missed nothing, needs no rebuild; which matters when no rebuild could run. */
static void reinstate_unaffected(struct array *array)
{
    const struct label *const label = array->label;
    uint64_t last_change = 0;
    for (uint32_t region = 0; region < label->regions; region++)
        last_change = max_u64(last_change, label->stamps[region]);
    for (uint32_t spare = 0; spare < layout_spares(label->layout); spare++)
        if (label->spares[spare].member != NO_MEMBER)
            last_change = max_u64(last_change, label->spares[spare].filled_at);
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        struct tenant *const tenant = array->tenants[id];
        struct tenant_record *const record = &tenant->record;
        if (!tenant->drive || record->sync == SYNC_CURRENT || record->successor ||
            record->since < last_change)
            continue;
        log_restart(tenant);
        record->sync = SYNC_CURRENT;
        record->cursor = tenant->cursor = 0;
        record->log_tail = tenant->log_head;
        record->log_from = array->sequence + 1;
    }
    /* What a spare was given while they were out, they lack. */
    for (uint32_t spare = 0; spare < layout_spares(label->layout); spare++)
        if (!label->spares[spare].filled_at)
            array->label->spares[spare].cursor = array->spare_cursor[spare] = 0;
}

static const char *why_unusable(struct array *array, const struct recovery *recovery)
{
    if (!code_survives(array))
        reinstate_unaffected(array);
    if (!code_survives(array))
        return "more members are out than the code can do without";
    if (!array_has_quorum(array) && !array->options.force)
        return "more than half of the members dropped out together";
    if (recovery->gap && !array->options.force)
        return "a committed transaction is in none of the logs at hand";
    return NULL;
}

/* A killed process may have left its last label visible but not durable. The other copy is about to be
 * overwritten, and a power cut could then tear both. */
static void flush_tenants(struct array *array)
{
    struct batch batch;
    batch_init(&batch);
    for (uint32_t id = 0; id < array->tenant_count; id++)
        if (tenant_takes_part(array->tenants[id]))
            drive_flush(array->tenants[id]->drive, &batch);
    batch_wait(&batch);
}

/* An epoch is entered only once the one before is on all the members at hand, so no label anywhere is more
 * than one epoch ahead of a majority. Two epochs on, ours outrank whatever an interrupted start has left. */
static void take_over(struct array *array)
{
    struct label *const label = array->label;
    for (uint32_t id = 0; id < array->tenant_count; id++)
        if (!array->tenants[id]->drive)
            tenant_mark_out(array->tenants[id]);
    label->token = stage_token(&array->stage);
    label->clean = false;
    snprintf(label->owner, sizeof label->owner, "%s", array->options.owner);
    if (!array_has_quorum(array))
        label->fork = array->durable_label.header.generation;
    if (array->stage_outdated)
        stage_discard(&array->stage);
    array->stage_outdated = false;
    for (int pass = 0; pass < 3 && !array->halt; pass++) {
        if (pass > 0)
            array->clock = round_up(array->clock + 1, EPOCH);
        array->label_wanted++;
        label_commit(array);
    }
}

/* The flush also covers the logs, which must be durable before they are replayed. */
static void recover_in_place(struct array *array, struct recovery *recovery)
{
    array->halt = HALT_NONE;
    flush_tenants(array);
    take_over(array);
    if (!array->halt)
        recovery_replay(recovery, true);
    /* This voids the records of a dropped transaction, which a second crash would otherwise revive. */
    for (uint32_t id = 0; id < array->tenant_count; id++)
        log_restart(array->tenants[id]);
    /* A tenant may have joined after a transaction that left no record, and whose number comes again. */
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        struct tenant_record *const record = &array->tenants[id]->record;
        record->log_from = min_u64(record->log_from, array->sequence + 1);
    }
    checkpoint(array);
}

/* Returns false if it must be tried again, because a tenant dropped out or space ran out. */
static bool try_assembly(struct array *array, bool *full)
{
    struct recovery recovery;
    recovery_scan(&recovery, array);
    const char *const unusable = why_unusable(array, &recovery);
    const bool fenced = array->halt == HALT_FENCED;
    const bool writable = !unusable && !fenced && !*full && !array->options.read_only && !array->closing;
    if (!array->disturbed && writable) {
        if (recovery.tail != array->label->checkpoint)
            log_info("replaying %ju transactions from the logs",
                     (uintmax_t)(recovery.tail - array->label->checkpoint));
        recover_in_place(array, &recovery);
        *full = array->halt == HALT_NO_SPACE;
    } else if (!array->disturbed) {
        recovery_replay(&recovery, false);
        if (!fenced)
            array->halt = unusable ? HALT_FAILED : *full ? HALT_NO_SPACE : HALT_READ_ONLY;
        if (!fenced && unusable)
            snprintf(array->halt_reason, sizeof array->halt_reason, "%s", unusable);
    }
    recovery_free(&recovery);
    if (array->disturbed || (writable && array->halt))
        return false;
    array->failed = unusable || fenced;
    return true;
}

static void bring_up(struct array *array, bool full)
{
    while (!try_assembly(array, &full))
        start_from_label(array);
    array->assembling = false;
    array->options.force = array->options.force && array->halt; /* it is for one start */
    if (array->halt == HALT_NO_SPACE)
        array_note_no_space(array, true);
    else if (!array->halt && array->stage.piece_count == 0)
        array_note_no_space(array, false);
    for (uint32_t i = 0; !array->halt && i < array->label->lost_count; i++) {
        const struct byte_range *const lost = &array->label->lost[i];
        const uint64_t first = span_at(array->label, lost->offset, 1).stripe;
        const uint64_t last = span_at(array->label, lost->offset + lost->length - 1, 1).stripe;
        scrub_heal_later(array, min_u64(first, last), max_u64(first, last) + 1);
    }
}

void array_reassemble(struct array *array)
{
    if (!array->reassemble)
        array->paused++;
    /* Space that has just run out is not tried again at once. */
    const bool full = array->reassemble && array->halt == HALT_NO_SPACE;
    array->reassemble = true;
    while (array->activities)
        signal_wait(&array->changed);
    array->assembling = true;
    stage_take_back(&array->stage);
    start_from_label(array);
    bring_up(array, full);
    array->reassemble = false;
    array_unpause(array);
}

static bool locate_piece(void *context, uint64_t offset, uint64_t length, struct span *span)
{
    struct array *const array = context;
    if (offset >= array->size || length == 0)
        return false;
    *span = span_at(array->label, offset, length);
    array->region_staged[region_of(array, span->stripe)] = true;
    return span->length == length;
}

static int refuse_minority(const struct array *array, struct error *error)
{
    const struct roll_call call = array_roll_call(array);
    return fail(error, ENODEV, "bring the others back; or use --force, if they are not running anywhere else",
                "only %u of the %u members that were in sync are here, and starting takes more than half",
                call.present, call.listed);
}

static void report_absentees(struct array *array)
{
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        const struct tenant *const tenant = array->tenants[id];
        if (tenant->record.used && !tenant->drive)
            array_event(array, "member-missing", LEVEL_WARNING, tenant,
                        tenant->record.held ? "was taken out; `kirkman online` brings it back"
                                            : "is missing");
    }
}

static int claim_members(struct array *array, struct error *error)
{
    start_from_label(array);
    const struct label *const label = array->label;
    int result = 0;
    if (array->options.accept)
        result =
            array->options.accept(array->options.context, label->layout, label->geometry.chunk_bytes, error);
    if (result == 0 && array->refusal.errnum)
        result = fail(error, array->refusal.errnum, array->refusal.remedy, "%s", array->refusal.cause);
    if (result == 0 && !array_has_quorum(array) && !array->options.force)
        result = refuse_minority(array, error);
    return result ? result : owner_acquire(array, error);
}

int array_assemble(struct array *array, struct error *error)
{
    int result = array_discover(array, error);
    if (result < 0)
        return result;
    array->assembling = true;
    do
        result = claim_members(array, error);
    while (result == OWNER_LABEL_CHANGED);
    if (result == 0 && array->closing)
        result = fail(error, ECANCELED, "start it again", "stopped before the array was up");
    if (result < 0)
        return result;

    array->stage_outdated = array->label->token != stage_token(&array->stage);
    if (array->stage_outdated && stage_holds_writes(&array->stage))
        log_warning("the array has been run elsewhere since the stage was filled; its unflushed writes no "
                    "longer count");
    if (!array->stage_outdated && stage_restore(&array->stage, array_now(array), locate_piece, array))
        log_info("the stage holds %ju KiB of acknowledged writes; they are carried on",
                 (uintmax_t)array->stage.pending_blocks * (BLOCK_BYTES / KIB));
    report_absentees(array);
    bring_up(array, false);
    return 0;
}
