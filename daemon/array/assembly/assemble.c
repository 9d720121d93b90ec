#include "daemon/array/assembly/assemble.h"

#include "daemon/array/assembly/arrival.h"
#include "daemon/array/assembly/claim.h"
#include "daemon/array/assembly/discover.h"
#include "daemon/array/assembly/examine.h"
#include "daemon/array/assembly/history.h"
#include "daemon/array/assembly/late_writes.h"
#include "daemon/array/assembly/recovery.h"
#include "daemon/array/assembly/recovery_notes.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/space.h"
#include "daemon/array/assembly/succession.h"
#include "daemon/array/assembly/whereabouts.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/log.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/member/tenancy.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/journal.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/notes.h"

#include <errno.h>
#include <stdio.h>

/* More ticks than a run can make between two labels. */
#define EPOCH ((uint64_t)1 << 32)

static void examine_again(void *context, size_t id)
{
    struct tenant *const tenant = tenant_at(context, id);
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
    struct label *const label = label_decode(&durable_label(array)->header, durable_label(array)->body, NULL);
    REQUIRE(label != NULL);
    noted_free(array);
    notes_restart(array);
    array_adopt(array, label);
    halt_begin_attempt(array);
    fiber_each(tenant_count(array), TENANT_CREW, examine_again, array);
    candidates_attach(array);
    whereabouts_apply(array);
    latency_age(array);
}

/* A tenant that is out, but has missed nothing, needs no rebuild; which matters when no rebuild could run. */
static void reinstate_unaffected(struct array *array)
{
    const struct label *const label = array->label;
    uint64_t last_change = 0;
    for (uint32_t region = 0; region < label->regions; region++)
        last_change = max_u64(last_change, label->stamps[region]);
    for (uint32_t spare = 0; spare < label->spare_count; spare++)
        if (label->spares[spare].member != NO_MEMBER)
            last_change = max_u64(last_change, label->spares[spare].filled_at);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        struct tenant_record *const record = &tenant->record;
        if (!tenant->drive || record->sync == SYNC_CURRENT || record->successor ||
            record->since < last_change)
            continue;
        log_start_afresh(tenant);
        record->sync = SYNC_CURRENT;
        record->cursor = tenant->rebuild.cursor = 0;
    }
    /* What a spare was given while they were out, they lack. */
    for (uint32_t spare = 0; spare < label->spare_count; spare++) {
        if (!label->spares[spare].filled_at) {
            array->label->spares[spare].cursor = 0;
            spare_set_cursor(array, spare, 0);
        }
    }
}

static const char *why_unusable(struct array *array, const struct recovery *recovery)
{
    if (!code_survives(array))
        reinstate_unaffected(array);
    const char *const shortage = why_too_few(array);
    if (shortage)
        return shortage;
    if (recovery->gap && !array_forced(array))
        return "a committed transaction is in none of the logs at hand";
    return NULL;
}

/* A killed process may have left its last label visible but not durable. The other copy is about to be
 * overwritten, and a power cut could then tear both. */
static void flush_tenants(struct array *array)
{
    struct batch batch;
    batch_init(&batch);
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_takes_part(tenant_at(array, id)))
            drive_flush(tenant_at(array, id)->drive, &batch);
    batch_wait(&batch);
}

/* An epoch is entered only once the one before is on all the members at hand, so no label anywhere is more
 * than one epoch ahead of a majority. Two epochs on, ours outrank whatever an interrupted start has left. */
static void take_over(struct array *array)
{
    struct label *const label = array->label;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (!tenant_at(array, id)->drive)
            tenant_mark_out(tenant_at(array, id));
    stage_begin_handover(&array->stage, label->token);
    history_take_over(array);
    label->clean = false;
    snprintf(label->owner, sizeof label->owner, "%s", array->options.owner);
    for (int pass = 0; pass < 3 && !array_halted(array); pass++) {
        if (pass > 0)
            tick_reach(array, round_up(tick_current(array) + 1, EPOCH));
        label_changed_now(array);
        label_commit(array);
    }
    if (!array_halted(array))
        stage_end_handover(&array->stage);
}

/* The flush also covers the logs, which must be durable before they are replayed. */
static void recover_in_place(struct array *array, struct recovery *recovery)
{
    halt_become(array, HALT_NONE, NULL);
    flush_tenants(array);
    take_over(array);
    if (!array_halted(array))
        recovery_replay(recovery, true);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        log_note_end(tenant, recovery->scans[id].end);
        /* This voids the records of a dropped transaction, which a second crash would otherwise revive. */
        log_restart(tenant);
        /* It may have joined after a transaction that left no record, and whose number comes again. */
        tenant->record.log_from = min_u64(tenant->record.log_from, sequence_last(array) + 1);
    }
    checkpoint(array);
    if (!array_halted(array))
        noted_load(array);
    noted_commit(array);
}

/* Returns false if it must be tried again, because a tenant dropped out or space ran out. */
static bool try_assembly(struct array *array, bool *full)
{
    struct recovery recovery;
    recovery_scan(&recovery, array);
    const char *const unusable = why_unusable(array, &recovery);
    const bool fenced = array_halted(array) == HALT_FENCED;
    const bool writable = !unusable && !fenced && !*full && !array->options.read_only &&
                          (!array_closing(array) || halt_in_doubt(array));
    if (!assembly_disturbed(array) && writable) {
        if (recovery.tail != array->label->checkpoint)
            log_info("replaying %ju transactions from the logs",
                     (uintmax_t)(recovery.tail - array->label->checkpoint));
        recover_in_place(array, &recovery);
        *full = array_halted(array) == HALT_NO_SPACE;
    } else if (!assembly_disturbed(array)) {
        recovery_replay(&recovery, false);
        noted_load(array);
        if (!fenced)
            halt_become(array, unusable ? HALT_FAILED : *full ? HALT_NO_SPACE : HALT_READ_ONLY, unusable);
    }
    recovery_free(&recovery);
    if (assembly_disturbed(array) || (writable && array_halted(array)))
        return false;
    halt_end_assembly(array, unusable || fenced);
    return true;
}

static void bring_up(struct array *array, bool full)
{
    while (!try_assembly(array, &full)) {
        if (array_halted(array) == HALT_NO_SPACE && !array_out_of_space(array) && space_may_suffice(array))
            full = false;
        start_from_label(array);
    }
    if (!array_halted(array)) {
        life_end_force(array);
        heal_again(array);
    }
}

void array_reassemble(struct array *array)
{

    /* Space that has just run out is not tried again at once. */
    bool full = array_unsettled(array) && array_halted(array) == HALT_NO_SPACE;
    halt_unsettle(array);
    activities_wait(array);
    if (array_halted(array) == HALT_NO_SPACE && space_may_suffice(array))
        full = false;
    halt_begin_assembly(array);
    stage_take_back(&array->stage);
    start_from_label(array);
    bring_up(array, full);
    halt_settle(array);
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
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        if (tenant->record.used && !tenant->drive)
            array_event(array, "member-missing", LEVEL_WARNING, &tenant->record,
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
        result = array->options.accept(array->options.context, label->zones[0].layout,
                                       label->geometry.chunk_bytes, label->map.reshapes != 0, error);
    const struct error *const refusal = search_refusal(array);
    if (result == 0 && refusal->errnum)
        result = fail(error, refusal->errnum, refusal->remedy, "%s", refusal->cause);
    if (result == 0 && !array_has_quorum(array) && !array_forced(array))
        result = refuse_minority(array, error);
    return result ? result : owner_acquire(array, error);
}

int array_assemble(struct array *array, struct error *error)
{
    late_writes_await(array);
    int result = array_discover(array, error);
    if (result < 0)
        return result;
    halt_begin_assembly(array);
    do
        result = claim_members(array, error);
    while (result == OWNER_LABEL_CHANGED);
    if (result == 0 && array_closing(array))
        result = fail(error, ECANCELED, "start it again", "stopped before the array was up");
    if (result == 0)
        result = succession_begin(array, error);
    if (result < 0)
        return result;
    late_writes_begin_counting(array);
    journal_add(array, "started", "started by %s%s%s", array->options.owner,
                array_forced(array) ? ", with --force" : "",
                array->label->clean ? "" : "; the last run was not stopped cleanly");
    report_absentees(array);
    bring_up(array, false);
    return 0;
}
