/* Draws faults, within what risk.c allows, and outages beyond it. */
#include "tests/sim/world.h"

#include <string.h>

struct fault_kind {
    const char *name;
    void (*strike)(struct world *world, struct sim_disk *disk);
    bool silent; /* the damage may stay unknown until a scrub */
};

static uint32_t draw_fault_odds(void)
{
    return (uint32_t)draw_scale(1, 15);
}

static void unplug(struct world *world, struct sim_disk *disk)
{
    (void)world;
    sim_disk_disconnect(disk);
    medium_lose_cache(&disk->medium);
    disk->unplugged = true;
}

static void reconnect(struct world *world, struct sim_disk *disk)
{
    const bool was_unplugged = disk->unplugged;
    unplug(world, disk);
    disk->unplugged = was_unplugged;
}

static void hang(struct world *world, struct sim_disk *disk)
{
    (void)world;
    disk->faults.hung = true;
}

static void crawl(struct world *world, struct sim_disk *disk)
{
    disk->faults.delay = 2 * world->settings.tunables.disk_timeout;
}

static void fail_reads(struct world *world, struct sim_disk *disk)
{
    (void)world;
    disk->faults.read_error = draw_fault_odds();
}

static void fail_writes(struct world *world, struct sim_disk *disk)
{
    (void)world;
    disk->faults.write_error = draw_fault_odds();
}

static void fail_flushes(struct world *world, struct sim_disk *disk)
{
    (void)world;
    disk->faults.flush_error = draw_fault_odds();
}

static void lose_writes(struct world *world, struct sim_disk *disk)
{
    (void)world;
    disk->faults.lost_write = draw_fault_odds();
}

static void tear_writes(struct world *world, struct sim_disk *disk)
{
    (void)world;
    disk->faults.torn_write = draw_fault_odds();
}

static void misdirect_writes(struct world *world, struct sim_disk *disk)
{
    (void)world;
    disk->faults.misdirected_write = draw_fault_odds();
}

static void rot(struct world *world, struct sim_disk *disk)
{
    (void)world;
    for (uint64_t pages = draw_scale(1, 63); pages; pages--) {
        const uint64_t page = medium_draw_page(&disk->medium);
        trace("    %s rots in page %" PRIu64, disk->path, page);
        medium_rot(&disk->medium, page);
    }
}

static void spoil_sectors(struct world *world, struct sim_disk *disk)
{
    disk->faults.stubborn = world->disks.recovery_time && one_in(2);
    for (uint64_t pages = draw_scale(1, 31); pages; pages--) {
        const uint64_t page = medium_draw_page(&disk->medium);
        trace("    %s cannot read page %" PRIu64, disk->path, page);
        medium_set_unreadable(&disk->medium, page, true);
    }
}

static void fill_up(struct world *world, struct sim_disk *disk)
{
    (void)world;
    disk->faults.space = (enum space)draw_between(SPACE_NO_NEW_PAGES, SPACE_NO_FLUSHES);
    disk->was_full = true;
}

static void lose_directory(struct world *world, struct sim_disk *disk)
{
    damage_directory(world, disk, medium_draw_page(&disk->medium) * PAGE_BYTES);
}

static void roll_back(struct world *world, struct sim_disk *disk)
{
    if (!one_in(4))
        sim_disk_disconnect(disk);
    medium_copy(&disk->medium, &world->old_copy);
}

/* Those that an outage may use come first. */
enum { OUTAGE_KINDS = 5 };

static const struct fault_kind kinds[] = {
    {"fault: unplugged", unplug, false},
    {"fault: reconnected", reconnect, false},
    {"fault: hung", hang, false},
    {"fault: failing flushes", fail_flushes, false},
    {"fault: failing writes", fail_writes, false},
    {"fault: failing reads", fail_reads, true}, /* a table page that cannot be read is given up */
    {"fault: slower than the timeout", crawl, false},
    {"fault: losing writes", lose_writes, true},
    {"fault: tearing writes", tear_writes, true},
    {"fault: misdirecting writes", misdirect_writes, true},
    {"fault: bit rot", rot, true},
    {"fault: unreadable sectors", spoil_sectors, true},
    {"fault: rolled back", roll_back, true},
    {"fault: full by itself", fill_up, false},
    {"fault: both copies of a directory damaged", lose_directory, true},
};

static void strike(struct world *world, const struct fault_kind *kind, struct sim_disk *disk)
{
    tally(kind->name);
    risk_take(world, (uint32_t)disk->member);
    trace("on %s", disk->path);
    disk->troubled_at = clock_now();
    disk->tainted |= kind->silent;
    if (disk->role == ROLE_HOT_SPARE) /* or it could carry its faults to another member */
        disk->role = ROLE_LISTED;
    kind->strike(world, disk);
}

/* Mostly a member's present disk; sometimes one that it is leaving or moving to. */
static struct sim_disk *draw_disk(const struct world *world)
{
    struct sim_disk *const any = world->disks.all[draw_below(world->disks.count)];
    if (any->member != NOT_A_MEMBER && any->size_bytes && one_in(2))
        return any;
    return world->members[draw_below(world->member_count)].disk;
}

static struct sim_disk *draw_victim(const struct world *world)
{
    for (int tries = 0; tries < 4; tries++) {
        struct sim_disk *const disk = draw_disk(world);
        if (risk_allows(world, (uint32_t)disk->member))
            return disk;
    }
    return NULL;
}

static void slow_down(struct world *world)
{
    tally("fault: slow");
    struct sim_disk *const disk = draw_disk(world);
    disk->faults.delay = max_u64(disk->faults.delay, world->settings.tunables.disk_timeout / 16);
}

/* No member is put at risk by this. Shared ones never rest, because their leases are renewed. */
static void put_to_sleep(struct world *world)
{
    if (!world->disks.exclusive)
        return;
    tally("fault: disks asleep");
    const uint64_t timeout = world->settings.tunables.disk_timeout;
    const uint64_t odds = draw_between(1, 4);
    for (uint32_t i = 0; i < world->disks.count; i++)
        if (one_in(odds))
            world->disks.all[i]->spin_up = draw_between(timeout * 2 / 5, timeout * 4 / 5);
}

/* The layout is not asked whether it survives this: it was made to. */
static void lose_domain(struct world *world)
{
    if (!world->domain_count || bitset_count(&world->risk.suspects) || risk_exceeded(world))
        return;
    tally("fault: a whole domain unplugged");
    const struct bitset *const members = &world->domains[draw_below(world->domain_count)].members;
    bitset_for_each (member, members)
        strike(world, &kinds[0], world->members[member].disk);
}

void fault_strike(struct world *world)
{
    risk_review(world);
    static void (*const others[])(struct world * world) = {slow_down, put_to_sleep, lose_domain};
    const size_t chosen = draw_weighted(world->settings.fault_weights, COUNT_OF(kinds) + COUNT_OF(others));
    if (chosen >= COUNT_OF(kinds)) {
        others[chosen - COUNT_OF(kinds)](world);
        return;
    }
    struct sim_disk *victim = draw_victim(world);
    if (kinds[chosen].strike == roll_back) {
        if (!world->copied || one_in(3)) {
            world->copied = draw_disk(world);
            trace("copied %s", world->copied->path);
            medium_copy(&world->old_copy, &world->copied->medium);
            return;
        }
        victim = risk_allows(world, (uint32_t)world->copied->member) ? world->copied : NULL;
    }
    if (victim)
        strike(world, &kinds[chosen], victim);
}

void fault_unplug(struct world *world, uint32_t member)
{
    strike(world, &kinds[0], world->members[member].disk);
}

void fault_remove_all_allowed(struct world *world)
{
    const uint32_t members = world->member_count;
    for (uint32_t tries = 0; tries < members; tries++) {
        const uint32_t member = (uint32_t)draw_below(members);
        if (risk_allows(world, member))
            fault_unplug(world, member);
    }
}

static void lift(struct sim_disk *disk)
{
    if (!sim_disk_sound(disk))
        trace("%s is back to normal", disk->path);
    sim_disk_lift_faults(disk);
    disk->unplugged = false;
}

static void free_space(struct world *world)
{
    if (world->disks.space == SPACE_FREE)
        return;
    trace("there is space again");
    world->disks.space = SPACE_FREE;
    world->risk.space_freed_at = clock_now();
}

void fault_lift_one(struct world *world)
{
    const uint64_t first = draw_below(world->disks.count);
    free_space(world);
    for (uint32_t i = 0; i < world->disks.count; i++) {
        struct sim_disk *const disk = world->disks.all[(first + i) % world->disks.count];
        if (!sim_disk_sound(disk)) {
            lift(disk);
            return;
        }
    }
}

void fault_lift_all(struct world *world)
{
    free_space(world);
    for (uint32_t i = 0; i < world->disks.count; i++)
        lift(world->disks.all[i]);
}

static bool any_silent_damage(const struct world *world)
{
    for (uint32_t i = 0; i < world->disks.count; i++) {
        const struct sim_disk *const disk = world->disks.all[i];
        if (disk->tainted && disk->member != NOT_A_MEMBER &&
            bitset_has(&world->risk.suspects, (uint32_t)disk->member))
            return true;
    }
    return false;
}

void fault_begin_outage(struct world *world)
{
    risk_review(world);
    if (one_in(3)) {
        tally("outage: no space");
        risk_excuse(world);
        world->disks.space = (enum space)draw_between(SPACE_NO_NEW_PAGES, SPACE_NO_FLUSHES);
        trace("of kind %d", world->disks.space);
        return;
    }
    /* The engine goes on without as many members as it can spare; hidden damage would then be real loss. */
    if (any_silent_damage(world))
        return;
    tally("outage: more members than the layout survives");
    risk_excuse(world);
    const struct fault_kind *const kind = &kinds[draw_below(OUTAGE_KINDS)];
    const uint64_t spared_odds = draw_between(2, 8);
    for (uint32_t member = 0; member < world->member_count; member++) {
        if (!one_in(spared_odds))
            strike(world, kind, world->members[member].disk);
        if (one_in(8)) {
            clock_pass(draw_scale(10 * MICROSECOND, 20 * MILLISECOND));
            risk_excuse(world); /* a review may have ended the outage meanwhile */
        }
    }
}

void fault_shuffle_paths(struct world *world)
{
    tally("fault: paths shuffled");
    for (uint32_t i = 1; i < world->disks.count; i++) {
        struct sim_disk *const a = world->disks.all[i], *const b = world->disks.all[draw_below(i)];
        if (a->role != ROLE_LISTED || b->role != ROLE_LISTED)
            continue;
        char path[sizeof a->path];
        memcpy(path, a->path, sizeof path);
        memcpy(a->path, b->path, sizeof path);
        memcpy(b->path, path, sizeof path);
    }
}
