#include "daemon/array/state/halt.h"

#include "daemon/array/state/activity.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>

struct halt {
    enum halt_kind kind;
    char reason[256];
    bool failed, no_space, retried;
    bool unsettled, assembling, disturbed;
};

void halt_init(struct array *array)
{
    array->halt = state_new(array, sizeof *array->halt);
    array->halt->kind = HALT_READ_ONLY;
}

static void note_no_space(struct array *array, const char *cause)
{
    if (array->halt->no_space)
        return;
    array->halt->no_space = true;
    array_event(array, "no-space", LEVEL_ERROR, NULL, "%s; writes fail until some is freed", cause);
}

void array_note_space(struct array *array)
{
    array->halt->retried = false;
    if (!array->halt->no_space)
        return;
    array->halt->no_space = false;
    array_event(array, "space-available", LEVEL_INFO, NULL, "there is space again, and writing has resumed");
}

bool halt_take_free_retry(struct array *array)
{
    const bool first = !array->halt->retried;
    array->halt->retried = true;
    return first;
}

void array_halt(struct array *array, enum halt_kind kind, const char *format, ...)
{
    struct halt *const halt = array->halt;
    char cause[sizeof halt->reason];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);

    if (!halt->kind && !halt->assembling)
        halt_unsettle(array);
    if (kind > halt->kind)
        halt_become(array, kind, cause);

    halt->failed |= kind == HALT_FENCED || (kind == HALT_FAILED && !halt->assembling);
    array->observer->halted(array);
    signal_raise(&array->changed);
    call_for_attention(array);
}

enum halt_kind array_halted(const struct array *array)
{
    return array->halt->kind;
}

const char *halt_reason(const struct array *array)
{
    return array->halt->reason;
}

bool array_failed(const struct array *array)
{
    return array->halt->failed;
}

bool array_out_of_space(const struct array *array)
{
    return array->halt->no_space;
}

bool halt_in_doubt(const struct array *array)
{
    return array->halt->unsettled && !array->halt->failed && !array->halt->no_space;
}

int array_write_error(const struct array *array)
{
    if (array->options.read_only)
        return -EPERM;
    if (halt_in_doubt(array))
        return 0;
    if (array_halted(array) == HALT_NO_SPACE || (array_out_of_space(array) && !array_halted(array)))
        return -ENOSPC;
    return array_halted(array) || array_failed(array) ? -EIO : 0;
}

int array_refuse_if_halted(const struct array *array, struct error *error)
{
    if (array_closing(array))
        return fail(error, ESHUTDOWN, "try again once it is running", "the array is stopping");
    if (array->options.read_only)
        return fail(error, EROFS, "serve it without --read-only", "the array is read-only");
    if (array_halted(array) == HALT_NO_SPACE)
        return fail(error, ENOSPC, "free some space, then try again", "%s", halt_reason(array));
    if (array_halted(array))
        return fail(error, EIO, "bring members back first; `kirkman status` shows which are out",
                    "the array has failed: %s", halt_reason(array));
    return 0;
}

bool array_unsettled(const struct array *array)
{
    return array->halt->unsettled;
}

bool array_assembling(const struct array *array)
{
    return array->halt->assembling;
}

bool assembly_disturbed(const struct array *array)
{
    return array->halt->disturbed;
}

void halt_note_dropout(struct array *array)
{
    array->halt->disturbed = true;
}

void halt_unsettle(struct array *array)
{
    if (!array->halt->unsettled)
        array_begin_pause(array);
    array->halt->unsettled = true;
}

void halt_begin_assembly(struct array *array)
{
    array->halt->assembling = true;
}

void halt_begin_attempt(struct array *array)
{
    array->halt->disturbed = false;
}

void halt_become(struct array *array, enum halt_kind kind, const char *reason)
{
    array->halt->kind = kind;
    if (reason)
        snprintf(array->halt->reason, sizeof array->halt->reason, "%s", reason);
}

void halt_end_assembly(struct array *array, bool failed)
{
    struct halt *const halt = array->halt;
    halt->failed = failed;
    halt->assembling = false;
    if (halt->kind == HALT_NO_SPACE)
        note_no_space(array, halt->reason);
    else if (!halt->kind && halt->no_space && stage_empty(&array->stage))
        array_note_space(array);
}

void halt_settle(struct array *array)
{
    array->halt->unsettled = false;
    array_unpause(array);
}
