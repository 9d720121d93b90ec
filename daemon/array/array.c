/* An array's life from opening to closing, and the state that all its parts watch. */
#include "daemon/array/assembly/assemble.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/supervisor.h"
#include "daemon/array/export/request.h"
#include "daemon/array/member/owner.h"
#include "daemon/array/member/table.h"
#include "daemon/array/member/tenant.h"
#include "daemon/array/task/task.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/transaction.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

/* Three eighths of the cache are the stage, as much again the transactions, and the rest the tables. */
size_t array_stage_bytes(uint64_t cache_bytes)
{
    return max_u64(round_up(cache_bytes * 3 / 8, MIB), 4 * MIB);
}

uint64_t array_size(const struct array *array)
{
    return array->size;
}

void array_tune(struct array *array, const struct array_tunables *tunables)
{
    array->options.tunables = *tunables;
    array->drives.timeout = tunables->disk_timeout;
}

void array_random(const struct array *array, void *bytes, size_t length)
{
    array->options.runtime->random(array->options.runtime, bytes, length);
}

void array_event(struct array *array, const char *type, enum log_level level, const struct tenant *tenant,
                 const char *format, ...)
{
    char text[1024];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    SCOPED char *message =
        tenant ? xasprintf("member %u (%s) %s", tenant->record.member, tenant->record.path, text)
               : xstrdup(text);
    log_message(level, "%s: %s", array->options.name, message);
    const struct array_event event = {type, level, tenant ? tenant->record.member : -1,
                                      tenant ? tenant->record.path : NULL, message};
    if (array->options.event)
        array->options.event(array->options.context, &event);
}

enum array_state array_state(const struct array *array)
{
    if (array->failed)
        return ARRAY_FAILED;
    if (!array->options.read_only && rebuild_wanted(array))
        return ARRAY_REBUILDING;
    for (uint32_t id = 0; id < array->tenant_count; id++)
        if (tenant_becoming_current(array->tenants[id]))
            return ARRAY_REBUILDING;
    for (uint32_t member = 0; member < layout_members(array->label->layout); member++)
        if (!tenant_current(array->members[member].own))
            return ARRAY_DEGRADED;
    return array->no_space ? ARRAY_DEGRADED : ARRAY_HEALTHY;
}

void array_announce(struct array *array)
{
    static const struct {
        const char *type;
        enum log_level level;
    } events[] = {
        [ARRAY_HEALTHY] = {"array-healthy", LEVEL_INFO},
        [ARRAY_DEGRADED] = {"array-degraded", LEVEL_WARNING},
        [ARRAY_REBUILDING] = {"array-rebuilding", LEVEL_WARNING},
        [ARRAY_FAILED] = {"array-failed", LEVEL_ERROR},
    };
    if (!array->opened || array->assembling || array_state(array) == array->announced)
        return;
    const enum array_state state = array->announced = array_state(array);
    if (state == ARRAY_FAILED)
        array_event(array, events[state].type, events[state].level, NULL,
                    "the array has failed: %s; nothing is written until members return", array->halt_reason);
    else
        array_event(array, events[state].type, events[state].level, NULL, "the array is %s",
                    array_state_name(state));
}

void array_note_no_space(struct array *array, bool no_space)
{
    if (array->no_space == no_space)
        return;
    array->no_space = no_space;
    if (no_space)
        array_event(array, "no-space", LEVEL_ERROR, NULL, "%s; writes fail until some is freed",
                    array->halt == HALT_NO_SPACE ? array->halt_reason
                                                 : "there is no space left under a member");
    else
        array_event(array, "space-available", LEVEL_INFO, NULL,
                    "there is space again, and writing has resumed");
}

void array_halt(struct array *array, enum halt halt, const char *format, ...)
{
    if (!array->halt && !array->assembling && !array->reassemble) {
        array->reassemble = true;
        array->paused++;
    }
    if (halt > array->halt) {
        array->halt = halt;
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(array->halt_reason, sizeof array->halt_reason, format, arguments);
        va_end(arguments);
    }
    if (!array->assembling && halt == HALT_NO_SPACE)
        array_note_no_space(array, true);
    array->failed |= halt == HALT_FENCED || (halt == HALT_FAILED && !array->assembling);
    for (uint32_t id = 0; id < array->tenant_count; id++)
        if (array->tenants[id]->drive)
            drive_cancel_queued(array->tenants[id]->drive);
    requests_note_halt(array);
    array_announce(array);
    signal_raise(&array->changed);
    signal_raise(&array->attention);
}

int array_write_error(const struct array *array)
{
    if (array->options.read_only)
        return -EPERM;
    if (array->halt == HALT_NO_SPACE || (array->no_space && !array->halt))
        return -ENOSPC;
    return array->halt || array->failed ? -EIO : 0;
}

int array_refuse_if_halted(const struct array *array, struct error *error)
{
    if (array->closing)
        return fail(error, ESHUTDOWN, "try again once it is running", "the array is stopping");
    if (array->options.read_only)
        return fail(error, EROFS, "serve it without --read-only", "the array is read-only");
    if (array->halt == HALT_NO_SPACE)
        return fail(error, ENOSPC, "free some space, then try again", "%s", array->halt_reason);
    if (array->halt)
        return fail(error, EIO, "bring members back first; `kirkman status` shows which are out",
                    "the array has failed: %s", array->halt_reason);
    return 0;
}

void activity_begin(struct array *array)
{
    while (array->paused && !(array->closing && array->halt && !array->assembling))
        signal_wait(&array->changed);
    array->activities++;
}

void activity_end(struct array *array)
{
    if (--array->activities == 0 && (array->paused || array->closing))
        signal_raise(&array->changed);
}

void array_pause(struct array *array)
{
    array->paused++;
    while (array->activities)
        signal_wait(&array->changed);
}

void array_unpause(struct array *array)
{
    array->paused--;
    signal_raise(&array->changed);
    signal_raise(&array->checkpoint_due);
    dispatch_now(array);
}

void array_sleep(struct array *array, uint64_t time)
{
    const uint64_t deadline = array_now(array) + time;
    while (!array->closing && signal_wait_until(&array->stopping, deadline))
        continue;
}

static void free_array(struct scheduler *scheduler)
{
    struct array *const array = CONTAINER_OF(scheduler, struct array, scheduler);
    struct array_call *const call = array->close_call;
    call->error.errnum = 0;
    if (stage_holds_writes(&array->stage))
        fail(&call->error, EAGAIN,
             "start the array again, before the machine restarts, with its members present",
             "acknowledged writes that no flush covered are still in the stage");
    requests_end(array);
    for (uint32_t id = 0; id < array->tenant_count; id++) {
        tenant_retire(array->tenants[id]);
        free(array->tenants[id]);
    }
    drive_set_end(&array->drives);
    tables_free(&array->tables);
    stage_close(&array->stage);
    if (array->plans)
        plan_cache_free(array->plans);
    label_free(array->label);
    label_image_free(&array->durable_label);
    free(array->read_heat);
    free(array);
    call->done(call);
}

static void drain(struct array *array)
{
    mutex_lock(&array->membership_lock);
    dispatch_drain(array);
    while (array->activities || (array->stage.piece_count && !array->halt))
        signal_wait(&array->changed);
    array->label->clean = true;
    checkpoint(array);
    mutex_unlock(&array->membership_lock);
}

static void run_array(void *context)
{
    struct array *const array = context;
    struct array_call *const call = array->open_call;
    call->error.errnum = 0;
    if (array_assemble(array, &call->error) == 0) {
        mutex_lock(&array->membership_lock);
        fiber_spawn(&array->scheduler, checkpointer_main, array);
        array->heat_time = array_now(array);
        if (array_state(array) != ARRAY_HEALTHY)
            array_event(array, "started-degraded", LEVEL_WARNING, NULL,
                        "the array has started without all its members in sync");
        array->opened = true;
        supervise_once(array);
        mutex_unlock(&array->membership_lock);
        dispatch_drain(array);
    }
    call->done(call);
    if (array->opened) {
        supervise(array);
        drain(array);
    }
    while (!array->closing)
        signal_wait(&array->stopping);
    array->stopped = true;
    signal_raise(&array->stopping);
    signal_raise(&array->checkpoint_due);
    owner_release(array);
    search_end(array);
    array->scheduler.finished = free_array;
}

struct array *array_open(const struct array_options *options, struct array_call *call)
{
    struct array *const array = xcalloc(1, sizeof *array);
    array->options = *options;
    array->open_call = call;
    array->halt = HALT_READ_ONLY;
    scheduler_init(&array->scheduler, options->runtime);
    drive_set_init(&array->drives, &array->scheduler, options->source, options->tunables.disk_timeout);
    struct signal *const signals[] = {&array->changed, &array->attention, &array->checkpoint_due,
                                      &array->stopping};
    for (size_t i = 0; i < COUNT_OF(signals); i++)
        signal_init(signals[i]);
    struct list *const lists[] = {&array->transactions, &array->range_locks, &array->probes,
                                  &array->candidates, &array->reported};
    for (size_t i = 0; i < COUNT_OF(lists); i++)
        list_init(lists[i]);
    mutex_init(&array->membership_lock);
    mutex_init(&array->label_lock);
    mutex_init(&array->checkpoint_lock);
    requests_init(array);
    tables_init(&array->tables, options->cache_bytes / 4);
    uint64_t token;
    array_random(array, &token, sizeof token);
    stage_open(&array->stage, options->stage, options->stage_bytes, token | 1);
    fiber_spawn(&array->scheduler, run_array, array);
    return array;
}

void array_close(struct array *array, struct array_call *call)
{
    array->close_call = call;
    array->closing = true;
    signal_raise(&array->stopping);
    signal_raise(&array->attention);
    signal_raise(&array->changed);
}
