/* An array's life from opening to closing, and how its parts are joined. */
#include "daemon/array/array.h"

#include "daemon/array/assembly/assemble.h"
#include "daemon/array/assembly/engage.h"
#include "daemon/array/assembly/patrol.h"
#include "daemon/array/assembly/recovery_notes.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/standby.h"
#include "daemon/array/assembly/supervisor.h"
#include "daemon/array/assembly/whereabouts.h"
#include "daemon/array/export/extents.h"
#include "daemon/array/export/read_ahead.h"
#include "daemon/array/export/read_careful.h"
#include "daemon/array/export/read_quick.h"
#include "daemon/array/member/health.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/member/lookout.h"
#include "daemon/array/member/preload.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/member/tenancy.h"
#include "daemon/array/member/unknown.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/journal.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/memory.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/task/merge.h"
#include "daemon/array/task/reshape.h"
#include "daemon/array/task/scrub.h"
#include "daemon/array/task/task.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/dispatch.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/lock.h"
#include "daemon/array/write/notes.h"
#include "daemon/array/write/shadow.h"
#include "daemon/array/write/watch.h"

#include <errno.h>
#include <stdlib.h>

uint64_t array_size(const struct array *array)
{
    return array->size;
}

void array_tune(struct array *array, const struct array_tunables *tunables)
{
    array->options.tunables = *tunables;
    array->drives.timeout = tunables->disk_timeout;
    standby_relist(array);
    patrol_soon(array);
}

static void note_halt(struct array *array)
{
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_at(array, id)->drive)
            drive_cancel_queued(tenant_at(array, id)->drive);
    requests_note_halt(array);
    array_announce(array);
}

static void resume(struct array *array)
{
    checkpointer_wake(array);
    read_ahead_forget(array, 0, UINT64_MAX);
    requests_note_resumed(array);
    dispatch_now(array);
}

static const struct observer observer = {
    .halted = note_halt,
    .resumed = resume,
    .dropped = supervisor_note_dropout,
    .tables_crowded = checkpointer_wake,
    .page_loaded = reads_note_page,
    .committed = requests_note_commit,
    .stage_relieved = requests_note_room,
    .waiting_for_stage = requests_want_room,
};

/* The array, with what only this file needs. */
struct lifetime {
    struct array array;
    struct array_call *open_call, *close_call;
};

static void init_parts(struct array *array)
{
    list_init(&array->parts);
    life_init(array);
    halt_init(array);
    activity_init(array);
    ticks_init(array);
    durable_init(array);
    stamps_init(array);
    heat_init(array);
    event_init(array);
    memory_init(array);
    roster_init(array);
    spare_init(array);
    health_init(array);
    latency_init(array);
    lease_init(array);
    lookout_init(array);
    table_init(array, memory_for_tables(array));
    preload_init(array);
    pipeline_init(array);
    labels_init(array);
    checkpoint_init(array);
    dispatch_init(array);
    notes_init(array);
    lock_init(array);
    watch_init(array);
    shadow_init(array);
    request_init(array);
    read_quick_init(array);
    read_careful_init(array);
    read_ahead_init(array);
    extents_init(array);
    unknown_init(array);
    task_init(array);
    scrub_init(array);
    merge_init(array);
    reshape_init(array);
    search_init(array);
    whereabouts_init(array);
    engage_init(array);
    standby_init(array);
    patrol_init(array);
    supervisor_init(array);
}

static void end_parts(struct array *array)
{
    standby_end(array);
    request_end(array);
    read_quick_end(array);
    read_ahead_end(array);
    dispatch_end(array);
    noted_free(array);
    for (uint32_t id = 0; id < tenant_count(array); id++)
        tenant_retire(tenant_at(array, id));
    roster_end(array);
    whereabouts_end(array);
    table_end(array);
    unknown_end(array);
    event_end(array);
    heat_end(array);
    durable_end(array);
    parts_free(array);
}

static void free_array(struct scheduler *scheduler)
{
    struct lifetime *const lifetime = CONTAINER_OF(scheduler, struct lifetime, array.scheduler);
    struct array *const array = &lifetime->array;
    struct array_call *const call = lifetime->close_call;
    call->error.errnum = 0;
    if (stage_holds_writes(&array->stage))
        fail(&call->error, EAGAIN,
             "start the array again, before the machine restarts, with its members present",
             "acknowledged writes that no flush covered are still in the stage");
    end_parts(array);
    drive_set_end(&array->drives);
    stage_close(&array->stage);

    label_free(array->label);
    free(lifetime);
    call->done(call);
}

static void drain(struct array *array)
{
    membership_lock(array);
    dispatch_drain(array);
    while (activities_running(array) ||
           (!stage_empty(&array->stage) && (!array_halted(array) || halt_in_doubt(array)))) {
        if (halt_in_doubt(array))
            array_reassemble(array);
        else
            signal_wait(&array->changed);
    }
    array->label->clean = true;
    journal_add(array, "stopped", "stopped");
    if (!array_halted(array) && !notes_outstanding(array))
        array->label->note_key = 0;
    checkpoint(array);
    /* The other end too: the next start needs the first label, whatever has been written over it meanwhile.
     */
    label_changed(array);
    label_commit(array);
    membership_unlock(array);
}

static void run_array(void *context)
{
    struct array *const array = context;
    struct array_call *const call = CONTAINER_OF(array, struct lifetime, array)->open_call;
    call->error.errnum = 0;
    if (array_assemble(array, &call->error) == 0) {
        membership_lock(array);
        checkpointer_start(array);
        heat_begin_ageing(array);
        if (members_state(array) != ARRAY_HEALTHY)
            array_event(array, "started-degraded", LEVEL_WARNING, NULL,
                        "the array has started without all its members in sync");
        life_note_opened(array);
        supervise_once(array);
        membership_unlock(array);
        dispatch_drain(array);
    }
    call->done(call);
    if (array_opened(array)) {
        supervise(array);
        read_ahead_stop(array);
        drain(array);
    }
    while (!array_closing(array))
        wait_for_ending(array, NO_DEADLINE);
    life_note_stopped(array);
    checkpointer_wake(array);
    leases_release(array);
    search_end(array);
    array->scheduler.finished = free_array;
}

struct array *array_open(const struct array_options *options, struct array_call *call)
{
    struct lifetime *const lifetime = xcalloc(1, sizeof *lifetime);
    struct array *const array = &lifetime->array;
    lifetime->open_call = call;
    array->options = *options;
    array->observer = &observer;
    scheduler_init(&array->scheduler, options->runtime);
    drive_set_init(&array->drives, &array->scheduler, options->source, options->tunables.disk_timeout);
    signal_init(&array->changed);
    init_parts(array);
    uint64_t token;
    array_random(array, &token, sizeof token);
    stage_open(&array->stage, options->stage, options->stage_bytes, token | 1);
    fiber_spawn(&array->scheduler, run_array, array);
    return array;
}

void array_close(struct array *array, struct array_call *call)
{
    CONTAINER_OF(array, struct lifetime, array)->close_call = call;
    life_note_closing(array);
}
