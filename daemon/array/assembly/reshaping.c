#include "daemon/array/assembly/reshaping.h"

#include "common/text.h"
#include "daemon/array/assembly/enroll.h"
#include "daemon/array/assembly/reshape_survey.h"
#include "daemon/array/export/request.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/map/vacancy.h"
#include "daemon/array/member/crown.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/tenancy.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/journal.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/restage.h"
#include "daemon/array/task/reshape.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/notes.h"

#include <errno.h>

static int refuse_if_unable(const struct array *array, const struct reshape_order *order, struct error *error)
{
    if (!label_has_map(array->label) && !order->dry_run)
        return fail(error, ENOTSUP, "run `kirkman upgrade` first; release 1 cannot open the array after that",
                    "the array needs an upgrade before it can be reshaped");
    if (array->label->map.step != RESHAPE_NONE)
        return fail(error, EBUSY, "`kirkman wait` returns when it has ended", "a reshape is under way");
    if (label_balancing(array->label))
        return fail(error, EBUSY, "`kirkman wait` returns when it has ended", "a balance is under way");
    return order->dry_run && array->options.read_only ? 0 : array_refuse_if_halted(array, error);
}

static uint64_t end_to_come(const struct array *array, const struct reshape_order *order)
{
    const uint64_t size = order->size ? min_u64(order->size, array->size) : array->size;
    return round_up(size, array->label->geometry.chunk_bytes);
}

int reshaping_check_end(struct array *array, const struct reshape_order *order, struct error *error)
{
    const uint64_t end = end_to_come(array, order);
    if (end == array->size)
        return 0;
    if (refuse_if_unable(array, order, error) < 0)
        return -error->errnum;
    if (!requests_watch_end(array, order, end))
        return fail(error, EBUSY, "try again when it has answered", "another reshape is being looked into");
    if (!array_halted(array))
        checkpoint_staged(array, NO_DEADLINE);
    const uint64_t data_end = round_up(data_ends_at(array, end), array->label->geometry.chunk_bytes);
    if (data_end == end || array_refuse_if_halted(array, error) < 0)
        return -error->errnum;
    fail(error, ENOTEMPTY, "", "the export holds data up to byte %ju, so it cannot shrink to %ju",
         (uintmax_t)data_end, (uintmax_t)end);
    error_remedy(error,
                 "shrink what is on it, then trim the rest (blkdiscard --offset %ju); or give --size %ju",
                 (uintmax_t)end, (uintmax_t)data_end);
    return -ENOTEMPTY;
}

void reshaping_forget(struct array *array, const struct reshape_order *order)
{
    requests_forget_end(array, order);
}

/* Everything that knows a region or a band by its number. */
static void follow_zones(struct array *array)
{
    heat_reset(array);
    restage_all(array);
}

static int change_label(struct array *array, const struct reshape_order *order, struct reshape_survey *survey,
                        struct error *error)
{
    struct label *const label = array->label;
    const uint32_t old_members = label->members;
    const uint64_t end = survey->scheme.chunks * label->geometry.chunk_bytes;
    if (array_refuse_if_halted(array, error) < 0)
        return -error->errnum;
    if (!crown_tables(array, survey->preview->geometry.levels))
        return fail(error, EAGAIN, "bring it back or replace it, and try again",
                    "the members' checksum tables need another level for so much room, and a disk is out");
    /* Writes are staged even now, so nothing may wait between this look and the cut. */
    if (end < array->size && !requests_left_end_alone(array, order, end)) {
        REQUIRE(label_derive(label));
        labels_rewrite_both(array);
        return fail(error, EBUSY, "stop whatever writes there, trim it, and try again",
                    "the end of the export was written meanwhile");
    }
    scheme_apply(&survey->scheme, label);
    array->size = label->size;
    label_trim_records(label);
    enrolment_admit_in_sync(&survey->enrolment, old_members);
    follow_zones(array);
    label->tasks.cancelled &= ~task_bit(TASK_RESHAPE);
    reshape_start(array);
    labels_rewrite_both(array);
    return array_refuse_if_halted(array, error);
}

static uint64_t record(struct array *array, const struct reshape_order *order)
{
    SCOPED char *text = xstrdup("reshape");
    if (order->code)
        text_append(&text, " --code %s", order->code);
    if (order->placement_given)
        text_append(&text, " --placement %s", placement_name(order->placement));
    if (order->spares_given)
        text_append(&text, " --distributed-spares %u", order->distributed_spares);
    if (order->size)
        text_append(&text, " --size %ju", (uintmax_t)order->size);
    bitset_for_each (member, &order->remove)
        text_append(&text, " --remove %u", member);
    for (size_t i = 0; i < order->remove_paths.count; i++)
        text_append(&text, " --remove %s", order->remove_paths.paths[i]);
    for (size_t i = 0; i < order->add.count; i++)
        text_append(&text, "%s %s", i ? "" : " --add", order->add.paths[i]);
    return journal_add(array, CHRONICLE_COMMAND, "%s", text);
}

static int carry_out(struct array *array, const struct reshape_order *order, struct reshape_survey *survey,
                     struct error *error)
{
    if (enrolment_label(&survey->enrolment, error) < 0)
        return -error->errnum;
    label_commit(array);
    array_begin_pause(array);
    activities_wait(array);
    checkpoint(array);
    const uint64_t entry = record(array, order);
    const int result = change_label(array, order, survey, error);
    if (result < 0)
        journal_withdraw(array, entry);
    array_unpause(array);
    if (result == 0)
        array_event(array, "reshape-started", LEVEL_INFO, NULL,
                    "a reshape has started; the export has %ju bytes, and will have %ju",
                    (uintmax_t)array->size, (uintmax_t)order->after.size);
    return result;
}

int reshaping_begin(struct array *array, struct reshape_order *order, struct error *error)
{
    struct reshape_survey survey = {.array = array, .order = order};
    int result = refuse_if_unable(array, order, error);
    if (result == 0)
        result = survey_reshape(&survey, error);
    if (result == 0 && order->changes && !order->dry_run)
        result = carry_out(array, order, &survey, error);
    survey_end(&survey);
    return result;
}

/* Drops the zones of a role, and the members that are then in none. */
static void conclude(struct array *array, enum zone_role dropped)
{
    struct label *const label = array->label;
    label_end_reshape(label, dropped);
    struct bitset staying = {0};
    zone_for_each (zone, label)
        for (uint32_t position = 0; position < layout_members(zone->layout); position++)
            bitset_add(&staying, zone->members[position]);
    members_keep(array, &staying);
    label->tasks.paused &= ~task_bit(TASK_RESHAPE);
    label->tasks.cancelled |= dropped == ZONE_NEW ? task_bit(TASK_RESHAPE) : 0;
    reshape_note_end(array, dropped == ZONE_SOURCE);
    follow_zones(array);
    labels_rewrite_both(array);
    if (!array_halted(array))
        array->size = label->size;
}

/* Returns whether the label may change. The array is paused either way. */
static bool come_to_rest(struct array *array)
{
    notes_await_settled(array);
    array_begin_pause(array);
    activities_wait(array);
    checkpoint(array);
    return !array_halted(array) && !notes_outstanding(array);
}

void reshaping_finish_if_done(struct array *array)
{
    if (array_halted(array) || !map_reshape_done(array->label))
        return;
    if (come_to_rest(array))
        conclude(array, ZONE_SOURCE);
    array_unpause(array);
    if (!array_halted(array) && array->label->map.step == RESHAPE_NONE)
        array_event(array, "reshape-finished", LEVEL_INFO, NULL,
                    "the reshape has finished: the export has %ju bytes, on %u members",
                    (uintmax_t)array->size, array->label->members);
}

int reshaping_cancel(struct array *array, struct error *error)
{
    if (array->label->map.step == RESHAPE_NONE)
        return fail(error, ESRCH, "`kirkman status` shows what is running", "no reshape is under way");
    if (array_refuse_if_halted(array, error) < 0)
        return -error->errnum;
    const bool resting = come_to_rest(array), untouched = label_may_undo_reshape(array->label);
    if (resting && untouched)
        conclude(array, ZONE_NEW);
    array_unpause(array);
    if (!untouched)
        return fail(error, EALREADY, "let it finish, and reshape back; `kirkman pause` holds it meanwhile",
                    "the reshape has begun to overwrite the old layout, and cannot be cancelled");
    if (array_refuse_if_halted(array, error) < 0)
        return -error->errnum;
    if (!resting)
        return fail(error, EAGAIN, "try again",
                    "clients are flushing too often for the array to come to rest");
    array_event(array, "reshape-cancelled", LEVEL_INFO, NULL, "the reshape has been cancelled");
    return 0;
}
