/* The operator's slips, and their undoing: a replacement that is regretted, a `fail` that is asked about
 * first, and a hot spare that is of no use. */
#include "tests/sim/world.h"

/* What the status says of one member, kept past its end. */
struct view {
    struct member_status member;
    struct sim_disk *shown, *successor;
    bool array_failed;
};

static struct view look_at(const struct world *world, uint32_t member)
{
    struct array_status status;
    array_status(world->process.array, &status);
    const struct member_status *const seen = &status.members[member];
    const struct view view = {*seen, sim_disks_find(&world->disks, seen->path),
                              seen->successor ? sim_disks_find(&world->disks, seen->successor) : NULL,
                              status.state == ARRAY_FAILED};
    array_status_free(&status);
    return view;
}

static void new_disk_failed(struct world *world)
{
    const struct view view = look_at(world, world->admin.member);
    if (view.shown == world->admin.disk && view.member.state != MEMBER_FAILED)
        violation("%s was named to `fail`, and is %s", view.shown->path,
                  member_state_name(view.member.state));
}

static void cancelled(struct world *world)
{
    /* A hot spare is given back, and so takes over again if the old disk is out. */
    if (look_at(world, world->admin.member).successor == world->admin.disk &&
        !bitset_has(&world->risk.suspects, world->admin.member))
        violation("%s is still taking over after `cancel`", world->admin.disk->path);
}

/* The new disk may take over before `fail` reaches it, so that is a risk. `cancel` never is. */
static void undo_replacement(struct world *world, uint32_t member)
{
    struct sim_disk *const disk = look_at(world, member).successor;
    if (!disk)
        return;
    /* Either may leave a disk held out. */
    world->members[member].dismissed = true;
    if (!one_in(3) && risk_allows(world, member)) {
        risk_take(world, member);
        array_fail(world->process.array, member, disk->path,
                   operator_command(world, "slip: fail the new disk", member, new_disk_failed));
    } else {
        array_cancel(world->process.array, member,
                     operator_command(world, "slip: cancel a replacement", member, cancelled));
    }
    world->admin.disk = disk;
}

static void regret(struct world *world)
{
    undo_replacement(world, world->admin.member);
}

static void fail_reviewed(struct world *world)
{
    const struct view view = look_at(world, world->admin.member);
    const bool doubted = world->admin.doubts.count != 0;
    if (view.member.state != MEMBER_ONLINE || view.array_failed)
        return;
    if (doubted != view.member.fatal_next)
        violation("`fail` %s about a member whose loss is %sfatal", doubted ? "asks" : "does not ask",
                  doubted ? "not " : "");
    if (doubted)
        tally("slip: a fatal fail was asked about");
}

static void check_hot_spares(const struct world *world)
{
    struct array_status status;
    array_status(world->process.array, &status);
    for (uint32_t i = 0; i < status.hot_spare_count; i++) {
        const struct sim_disk *const disk = sim_disks_find(&world->disks, status.hot_spares[i].path);
        const bool unfit = disk->foreign || disk->size_bytes <= world->settings.member_bytes / 2;
        if (unfit && status.hot_spares[i].state == HOT_SPARE_READY)
            violation("the hot spare %s is of no use, and is said to be ready", disk->path);
        if (unfit && status.hot_spares[i].state == HOT_SPARE_UNUSABLE)
            tally("slip: a useless hot spare was shown");
    }
    array_status_free(&status);
}

static void list_unfit_hot_spare(struct world *world)
{
    const bool foreign = one_in(2);
    sim_disks_add(&world->disks, world->settings.member_bytes / (foreign ? 1 : 2), ROLE_HOT_SPARE)->foreign =
        foreign;
    array_tune(world->process.array, &world->settings.tunables);
}

void slip(struct world *world)
{
    const uint32_t member = (uint32_t)draw_below(world->member_count);
    check_hot_spares(world);
    if (look_at(world, member).successor) {
        undo_replacement(world, member);
    } else if (one_in(3) || !operator_has_disks(world)) {
        struct array_call *const call =
            operator_command(world, "slip: ask before fail", member, fail_reviewed);
        array_review(world->process.array, CHANGE_FAIL, member, NULL, &world->admin.doubts, call);
    } else if (one_in(8)) {
        list_unfit_hot_spare(world);
    } else if (!copy_to_hot_spare(world, member)) {
        array_replace(world->process.array, member, operator_new_disk(world, member)->path, 0, false,
                      operator_command(world, "slip: replace the wrong member", member, regret));
    }
}
