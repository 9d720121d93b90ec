/* A member that is thought to be failing is copied to a hot spare, which may be unfit, or taken meanwhile. */
#include "tests/sim/world.h"

static void copy_began(struct world *world)
{
    const struct sim_disk *const disk = world->admin.disk;
    if (disk->foreign || disk->size_bytes <= world->settings.member_bytes / 2)
        violation("the hot spare %s is of no use, and was accepted for a copy", disk->path);
    tally("array: a working member is being copied to a hot spare");
    risk_review(world);
}

bool copy_to_hot_spare(struct world *world, uint32_t member)
{
    struct sim_disk *chosen = NULL;
    for (uint32_t i = 0; i < world->disks.count; i++)
        if (world->disks.all[i]->role == ROLE_HOT_SPARE && one_in(2))
            chosen = world->disks.all[i];
    if (!chosen)
        return false;
    array_copy_to_hot_spare(world->process.array, member, chosen->path,
                            operator_command(world, "command: copy to a hot spare", member, copy_began));
    world->admin.disk = chosen;
    return true;
}
