/* Writes that land after their process was killed.
 *
 * A server may store one at any time within disk_timeout. A local disk stays claimed until they have landed:
 * the next opening waits for that, or fails for as long as the disk is `held`. */
#include "tests/sim/world.h"

#include <stdlib.h>

struct late_write {
    struct list link;
    struct sim_disk *disk;
    uint64_t first_page, pages, due;
    bool discard;
    uint8_t bytes[];
};

static struct list writes = {&writes, &writes};
static bool renewal_landed;

void late_keep(struct sim_disk *disk, const struct disk_io *io)
{
    struct late_write *const write =
        xrealloc(NULL, 1, sizeof *write + (io->op == DISK_WRITE ? io->length : 0));
    *write = (struct late_write){.disk = disk,
                                 .first_page = io->offset / PAGE_BYTES,
                                 .pages = io->length / PAGE_BYTES,
                                 .due = UINT64_MAX,
                                 .discard = io->op == DISK_DISCARD};
    uint8_t *to = write->bytes;
    for (uint32_t i = 0; !write->discard && i < io->segment_count; i++)
        to = mempcpy(to, io->segments[i].iov_base, io->segments[i].iov_len);
    list_append(&writes, &write->link);
}

static void land(struct late_write *write)
{
    struct medium *const medium = &write->disk->medium;
    tally("disk: write landed after a kill");
    renewal_landed |= write->first_page == OWNER_OFFSET / PAGE_BYTES;
    trace("    %s late %s page %" PRIu64 "+%" PRIu64, write->disk->path, write->discard ? "discard" : "write",
          write->first_page, write->pages);
    if (write->discard)
        medium_discard(medium, write->first_page, write->pages, clock_now());
    for (uint64_t i = 0; !write->discard && i < write->pages; i++)
        medium_write(medium, write->first_page + i, write->bytes + i * PAGE_BYTES, ALL_SECTORS, clock_now());
    list_remove(&write->link);
    free(write);
}

void late_land_due(const struct sim_disk *disk)
{
    list_for_each (write, &writes, struct late_write, link)
        if (write->disk == disk && write->due <= clock_now())
            land(write);
}

void late_land_all(const struct sim_disk *disk)
{
    list_for_each (write, &writes, struct late_write, link)
        if (write->disk == disk)
            land(write);
}

static void hold(struct world *world, struct sim_disk *disk)
{
    if (disk->member == NOT_A_MEMBER || disk->role == ROLE_HOT_SPARE ||
        !risk_allows(world, (uint32_t)disk->member))
        return;
    tally("fault: held by a dead process");
    risk_take(world, (uint32_t)disk->member);
    disk->troubled_at = clock_now();
    disk->faults.held = true;
}

void late_after_kill(struct world *world)
{
    const uint64_t timeout = world->settings.tunables.disk_timeout;
    list_for_each (write, &writes, struct late_write, link) {
        if (write->due != UINT64_MAX)
            continue;
        write->due = world->disks.exclusive ? UINT64_MAX - 1 : clock_now() + draw_below(timeout);
        if (world->disks.exclusive && world->settings.fault_odds && one_in(8))
            hold(world, write->disk);
    }
}

bool late_take_renewal(void)
{
    const bool landed = renewal_landed;
    renewal_landed = false;
    return landed;
}
