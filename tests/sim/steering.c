/* Pausing, resuming and cancelling. A task that the operator has paused stays so, and stands still, through
 * crashes and starts; only a rebuild can lose its pause, with the last disk that it was for. */
#include "tests/sim/world.h"

static struct task_status look_at(const struct world *world, enum task_kind kind)
{
    struct array_status status;
    array_status(world->process.array, &status);
    const struct task_status task = status.tasks[kind];
    array_status_free(&status);
    return task;
}

void steering_note_release(struct world *world, enum task_kind kind)
{
    world->pauses.standing &= ~task_bit(kind);
}

static void paused(struct world *world)
{
    const enum task_kind kind = (enum task_kind)world->admin.member;
    const struct task_status task = look_at(world, kind);
    if (!task.active || risk_exceeded(world))
        return;
    if (!task.paused_by_operator && kind != TASK_REBUILD)
        violation("the %s is not paused after `pause`", task_name(kind));
    tally("array: a task was paused");
    world->pauses.standing |= task_bit(kind);
    world->pauses.done[kind] = task.done;
    world->pauses.total[kind] = task.total;
}

static void resumed(struct world *world)
{
    if (look_at(world, (enum task_kind)world->admin.member).paused_by_operator && !risk_exceeded(world))
        violation("a task is still paused after `resume`");
}

static void cancelled(struct world *world)
{
    const enum task_kind kind = (enum task_kind)world->admin.member;
    const struct task_status task = look_at(world, kind);
    if (kind == TASK_REBUILD)
        violation("a rebuild was cancelled");
    if (!risk_exceeded(world) &&
        (!task.cancelled || task.paused_by_operator || (kind == TASK_SCRUB && task.active)))
        violation("the %s goes on after `cancel`", task_name(kind));
    tally(kind == TASK_SCRUB ? "array: a scrub was cancelled" : "array: a balance was cancelled");
}

void steering_perhaps(struct world *world)
{
    const enum task_kind kind = (enum task_kind)draw_below(TASK_KINDS);
    if (world->admin.call.pending || !one_in(world->settings.steering_odds))
        return;
    struct array *const array = world->process.array;
    const struct task_status task = look_at(world, kind);
    if (!task.active && !one_in(64))
        return;
    if (one_in(3)) {
        steering_note_release(world, kind);
        array_cancel_task(array, kind, operator_command(world, "command: cancel a task", kind, cancelled));
        world->risk.scrub_began = 0;
    } else if (task.paused_by_operator != one_in(8)) {
        steering_note_release(world, kind);
        array_resume(array, kind, operator_command(world, "command: resume", kind, resumed));
    } else {
        array_pause(array, kind, operator_command(world, "command: pause", kind, paused));
    }
}

void steering_resume_all(struct world *world)
{
    for (enum task_kind kind = 0; kind < TASK_KINDS; kind++) {
        if (!look_at(world, kind).paused_by_operator)
            continue;
        array_resume(world->process.array, TASK_KINDS,
                     operator_command(world, "command: resume", kind, resumed));
        world->pauses.standing = 0;
        call_wait(&world->admin.call, "resuming");
    }
}

void steering_review(const struct world *world, const struct array_status *status)
{
    for (enum task_kind kind = 0; kind < TASK_KINDS && !status->read_only; kind++) {
        const struct task_status *const task = &status->tasks[kind];
        if (kind == TASK_REBUILD || !(world->pauses.standing & task_bit(kind)))
            continue;
        if (!task->paused_by_operator)
            violation("the %s has lost its pause", task_name(kind));
        /* A balance's figure may fall: a crash forgets moves that changed no block, and an upgrade adds rows.
         */
        const uint64_t before = world->pauses.done[kind];
        if ((kind == TASK_BALANCE ? task->done > before : task->done != before) &&
            task->total == world->pauses.total[kind] && (kind == TASK_RESHAPE || !status->reshapes))
            violation("the %s has moved while it was paused, from %" PRIu64 " to %" PRIu64, task_name(kind),
                      world->pauses.done[kind], task->done);
    }
}
