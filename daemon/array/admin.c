/* The operator's commands on a running array. Each runs in a fiber of its own. */
#include "daemon/array/admin.h"

#include "common/text.h"
#include "daemon/array/assembly/assemble.h"
#include "daemon/array/assembly/engage.h"
#include "daemon/array/assembly/enroll.h"
#include "daemon/array/assembly/reshaping.h"
#include "daemon/array/assembly/search.h"
#include "daemon/array/assembly/space.h"
#include "daemon/array/assembly/standby.h"
#include "daemon/array/assembly/supervisor.h"
#include "daemon/array/assembly/upgrade.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/intent.h"
#include "daemon/array/member/errors.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/journal.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/balance.h"
#include "daemon/array/task/scrub.h"
#include "daemon/array/task/steering.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/labels.h"

#include <errno.h>
#include <stdlib.h>

struct command {
    struct array *array;
    struct array_call *call;
    void (*prepare)(struct command *command); /* optional; runs without the membership lock */
    int (*perform)(struct command *command, struct error *error); /* optional */
    uint32_t member;
    struct path_list paths;
    uint64_t file_bytes;
    bool force;
    enum member_change change;
    enum task_kind task;
    struct doubts *doubts;
    const char *name; /* as the operator types it; NULL keeps it out of the history */
    bool of_member, of_task;

    uint32_t members; /* when it was given */

    /* The disk that the operator named by its path. A tenant may come to stand for another at any wait. */
    bool named;
    uint8_t uuid[UUID_BYTES];
};

/* It comes before the events that it causes, and is saved with its own change. */
static uint64_t record(const struct command *command)
{
    SCOPED char *text = xstrdup(command->name);
    if (command->of_member && !command->named)
        text_append(&text, " %u", command->member);
    if (command->of_task && command->task != TASK_KINDS)
        text_append(&text, " %s", task_name(command->task));
    for (size_t i = 0; i < command->paths.count; i++)
        text_append(&text, " %s", command->paths.paths[i]);
    return journal_add(command->array, CHRONICLE_COMMAND, "%s%s", text, command->force ? " --force" : "");
}

static int perform_on_record(struct command *command, struct error *error)
{
    const uint64_t entry = command->name ? record(command) : 0;
    const int result = command->perform(command, error);
    if (result < 0)
        journal_withdraw(command->array, entry);
    return result;
}

static void perform_locked(struct command *command, struct error *error)
{
    struct array *const array = command->array;
    membership_lock(array);
    if (array_closing(array))
        fail(error, ESHUTDOWN, "try again once it is running", "the array is stopping");
    else if (array->label->members < command->members)
        fail(error, EAGAIN, "look at `kirkman status` again", "a reshape has just renumbered the disks");
    else if (perform_on_record(command, error) == 0)
        supervise_once(array);
    membership_unlock(array);
}

static void run_command(void *context)
{
    struct command *const command = context;
    struct array *const array = command->array;
    struct array_call *const call = command->call;
    call->error.errnum = 0;
    const uint32_t members = command->members = array->label->members;
    if (command->member >= members) {
        fail(&call->error, EINVAL, "`kirkman status` lists the members",
             "there is no member %u: they go from 0 to %u", command->member, members - 1);
    } else {
        if (command->prepare && !array_closing(array))
            command->prepare(command);
        if (command->perform)
            perform_locked(command, &call->error);
    }
    path_list_free(&command->paths);
    free(command);
    call->done(call);
}

static void start(struct command command, const char *const *paths, uint32_t count)
{
    command.paths = (struct path_list){xcalloc(count, sizeof(char *)), count};
    for (uint32_t i = 0; i < count; i++)
        command.paths.paths[i] = xstrdup(paths[i]);
    fiber_spawn(&command.array->scheduler, run_command,
                memcpy(xcalloc(1, sizeof command), &command, sizeof command));
}

static void note_named_disk(struct command *command)
{
    command->named = command->paths.count && intent_named_disk(command->array, command->member,
                                                               command->paths.paths[0], command->uuid);
}

/* NULL if none was named, or it has left the array since. */
static struct tenant *named_tenant(const struct command *command)
{
    return command->named ? tenant_find(command->array, command->uuid) : NULL;
}

/* A member that leaves just after a checkpoint has the least to catch up on. It may be hung, so this is
 * brief. */
static void prepare_to_fail(struct command *command)
{
    struct array *const array = command->array;
    note_named_disk(command);
    checkpoint_staged(array, array_now(array) + min_u64(array->drives.timeout / 2, 2 * SECOND));
}

static int fail_member(struct command *command, struct error *error)
{
    struct tenant *const named = named_tenant(command);
    struct tenant *const tenant = intent_tenant_to_fail(member_at(command->array, command->member), named);
    if (command->paths.count && !named && tenant->drive)
        return fail(error, ENXIO, "`kirkman status` lists the members", "%s no longer leads to member %u",
                    command->paths.paths[0], command->member);
    tenant->record.held = true;
    label_changed(command->array);
    if (tenant->drive)
        tenant_drop(tenant, "the operator took it out");
    /* One member without space need not stop the others. */
    supervisor_hurry(command->array);
    return 0;
}

void array_fail(struct array *array, uint32_t member, const char *disk, struct array_call *call)
{
    start((struct command){array, call, prepare_to_fail, fail_member, .member = member, .name = "fail",
                           .of_member = true},
          &disk, disk != NULL);
}

static void look_for_member(struct command *command)
{
    struct array *const array = command->array;
    note_named_disk(command);
    const struct member *const member = member_at(array, command->member);
    struct tenant *const tenants[] = {member->own, member->successor};
    for (size_t i = 0; i < COUNT_OF(tenants); i++)
        if (tenants[i] && !tenants[i]->drive && (!command->named || tenants[i] == named_tenant(command)))
            tenant_forgive(tenants[i]);
    /* A probe that is under way may have passed the disk over while it was held. */
    const uint64_t deadline = array_now(array) + array->drives.timeout;
    for (int pass = !search_running(array); pass < 2 && !array_closing(array); pass++) {
        search_start(array);
        search_wait(array, pass ? deadline : array_now(array) + SECOND / 4);
    }
    search_settle_now(array);
}

static int bring_online(struct command *command, struct error *error)
{
    struct array *const array = command->array;
    supervise_once(array);
    const struct member *const member = member_at(array, command->member);
    const struct tenant *const named = named_tenant(command);
    if (named ? named->drive != NULL : member->own->drive || (member->successor && member->successor->drive))
        return 0;
    return fail(error, ENODEV,
                "check that it is connected and on the list of disks; or use `kirkman replace`",
                "member %u, last seen at %s, is not there or does not work", command->member,
                (named ? named : member->own)->record.path);
}

void array_online(struct array *array, uint32_t member, const char *disk, struct array_call *call)
{
    start((struct command){array, call, look_for_member, bring_online, .member = member, .name = "online",
                           .of_member = true},
          &disk, disk != NULL);
}

static int cancel_replacement(struct command *command, struct error *error)
{
    return enroll_cancel(command->array, command->member, error);
}

void array_cancel(struct array *array, uint32_t member, struct array_call *call)
{
    start((struct command){array, call, NULL, cancel_replacement, .member = member, .name = "cancel --disk",
                           .of_member = true},
          NULL, 0);
}

static void review(struct command *command)
{
    note_named_disk(command);
    intent_review(command->array, command->change, command->member, named_tenant(command), command->doubts);
}

void array_review(struct array *array, enum member_change change, uint32_t member, const char *disk,
                  struct doubts *doubts, struct array_call *call)
{
    doubts->count = 0;
    start((struct command){array, call, review, .member = member, .change = change, .doubts = doubts}, &disk,
          disk != NULL);
}

static struct newcomers newcomers_of(const struct command *command)
{
    const struct label *const label = command->array->label;
    const uint64_t file_bytes =
        command->file_bytes ? command->file_bytes
                            : geometry_disk_for(&label->geometry, member_needs_bytes(label, command->member));
    return (struct newcomers){(const char *const *)command->paths.paths, (uint32_t)command->paths.count,
                              file_bytes, command->force, false};
}

static int replace_member(struct command *command, struct error *error)
{
    if (drop_if_full(member_at(command->array, command->member)->own))
        array_reassemble(command->array);
    const struct newcomers disk = newcomers_of(command);
    return enroll_successor(command->array, command->member, &disk, error);
}

void array_replace(struct array *array, uint32_t member, const char *path, uint64_t file_bytes, bool force,
                   struct array_call *call)
{
    start((struct command){array, call, NULL, replace_member, member, .file_bytes = file_bytes,
                           .force = force, .name = "replace", .of_member = true},
          &path, 1);
}

static int copy_member(struct command *command, struct error *error)
{
    return engage_for_copy(command->array, command->member, command->paths.paths[0], error);
}

void array_copy_to_hot_spare(struct array *array, uint32_t member, const char *path, struct array_call *call)
{
    start((struct command){array, call, NULL, copy_member, .member = member}, &path, 1);
}

static int grow(struct command *command, struct error *error)
{
    const struct newcomers disks = newcomers_of(command);
    return enroll_growth(command->array, &disks, error);
}

void array_grow(struct array *array, const char *const *paths, uint32_t count, uint64_t file_bytes,
                bool force, struct array_call *call)
{
    start((struct command){array, call, NULL, grow, .file_bytes = file_bytes, .force = force, .name = "grow"},
          paths, count);
}

static int clear(struct command *command, struct error *error)
{
    struct array *const array = command->array;
    if (array_refuse_if_halted(array, error) < 0)
        return -error->errnum;
    const struct tenant *const named = named_tenant(command);
    for (uint32_t id = 0; id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        if (named ? tenant == named : !command->of_member || tenant->record.member == command->member)
            errors_clear(tenant);
    }
    label_changed_now(array);
    label_commit(array);
    return array_refuse_if_halted(array, error);
}

void array_clear(struct array *array, uint32_t member, const char *disk, struct array_call *call)
{
    start((struct command){array, call, note_named_disk, clear, .member = member, .name = "clear",
                           .of_member = true},
          &disk, disk != NULL);
}

void array_clear_all(struct array *array, struct array_call *call)
{
    start((struct command){array, call, .perform = clear, .name = "clear"}, NULL, 0);
}

static int upgrade(struct command *command, struct error *error)
{
    return upgrade_format(command->array, error);
}

void array_upgrade(struct array *array, struct array_call *call)
{
    start((struct command){array, call, .perform = upgrade, .name = "upgrade"}, NULL, 0);
}

static int begin_scrub(struct command *command, struct error *error)
{
    const int result = array_refuse_if_halted(command->array, error);
    if (result == 0) {
        steering_release(command->array, TASK_SCRUB);
        scrub_begin(command->array);
        standby_recheck(command->array);
    }
    return result;
}

void array_scrub(struct array *array, struct array_call *call)
{
    start((struct command){array, call, .perform = begin_scrub, .name = "scrub"}, NULL, 0);
}

static int begin_balance(struct command *command, struct error *error)
{
    if (command->array->label->map.step != RESHAPE_NONE)
        return fail(error, EBUSY, "`kirkman wait` returns when it has ended", "a reshape is under way");
    if (array_refuse_if_halted(command->array, error) == 0) {
        steering_release(command->array, TASK_BALANCE);
        balance_begin(command->array);
    }
    return array_refuse_if_halted(command->array, error);
}

void array_balance(struct array *array, struct array_call *call)
{
    start((struct command){array, call, .perform = begin_balance, .name = "balance"}, NULL, 0);
}

static int pause_task(struct command *command, struct error *error)
{
    return steering_pause(command->array, command->task, error);
}

void array_pause(struct array *array, enum task_kind kind, struct array_call *call)
{
    start(
        (struct command){array, call, .perform = pause_task, .task = kind, .name = "pause", .of_task = true},
        NULL, 0);
}

static int resume_task(struct command *command, struct error *error)
{
    return steering_resume(command->array, command->task, error);
}

void array_resume(struct array *array, enum task_kind kind, struct array_call *call)
{
    start((struct command){array, call, .perform = resume_task, .task = kind, .name = "resume",
                           .of_task = true},
          NULL, 0);
}

static int cancel_task(struct command *command, struct error *error)
{
    if (command->task == TASK_RESHAPE)
        return reshaping_cancel(command->array, error);
    return steering_cancel(command->array, command->task, error);
}

void array_cancel_task(struct array *array, enum task_kind kind, struct array_call *call)
{
    start((struct command){array, call, .perform = cancel_task, .task = kind, .name = "cancel",
                           .of_task = true},
          NULL, 0);
}
