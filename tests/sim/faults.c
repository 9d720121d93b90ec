/* Draws faults, within what risk.c allows, and outages beyond it. */
#include "tests/sim/world.h"

#include <string.h>

struct fault_kind {
    const char *name;
    void (*strike)(struct world *world, struct drive *drive);
    bool silent; /* the damage may stay unknown until a scrub */
};

static uint32_t draw_fault_odds(void)
{
    return (uint32_t)draw_scale(1, 15);
}

static void unplug(struct world *world, struct drive *drive)
{
    (void)world;
    drive_disconnect(drive);
    medium_lose_cache(&drive->medium);
    drive->unplugged = true;
}

static void reconnect(struct world *world, struct drive *drive)
{
    const bool was_unplugged = drive->unplugged;
    unplug(world, drive);
    drive->unplugged = was_unplugged;
}

static void hang(struct world *world, struct drive *drive)
{
    (void)world;
    drive->faults.hung = true;
}

static void crawl(struct world *world, struct drive *drive)
{
    drive->faults.delay = 2 * world->settings.tunables.disk_timeout;
}

static void fail_reads(struct world *world, struct drive *drive)
{
    (void)world;
    drive->faults.read_error = draw_fault_odds();
}

static void fail_writes(struct world *world, struct drive *drive)
{
    (void)world;
    drive->faults.write_error = draw_fault_odds();
}

static void fail_flushes(struct world *world, struct drive *drive)
{
    (void)world;
    drive->faults.flush_error = draw_fault_odds();
}

static void lose_writes(struct world *world, struct drive *drive)
{
    (void)world;
    drive->faults.lost_write = draw_fault_odds();
}

static void tear_writes(struct world *world, struct drive *drive)
{
    (void)world;
    drive->faults.torn_write = draw_fault_odds();
}

static void misdirect_writes(struct world *world, struct drive *drive)
{
    (void)world;
    drive->faults.misdirected_write = draw_fault_odds();
}

static void rot(struct world *world, struct drive *drive)
{
    (void)world;
    for (uint64_t pages = draw_scale(1, 63); pages; pages--) {
        const uint64_t page = medium_draw_page(&drive->medium);
        trace("    %s rots in page %" PRIu64, drive->path, page);
        medium_rot(&drive->medium, page);
    }
}

static void spoil_sectors(struct world *world, struct drive *drive)
{
    (void)world;
    for (uint64_t pages = draw_scale(1, 31); pages; pages--) {
        const uint64_t page = medium_draw_page(&drive->medium);
        trace("    %s cannot read page %" PRIu64, drive->path, page);
        medium_make_unreadable(&drive->medium, page);
    }
}

static void roll_back(struct world *world, struct drive *drive)
{
    if (!one_in(4))
        drive_disconnect(drive);
    medium_copy(&drive->medium, &world->old_copy);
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
};

static void strike(struct world *world, const struct fault_kind *kind, struct drive *drive)
{
    tally(kind->name);
    risk_take(world, (uint32_t)drive->member);
    trace("on %s", drive->path);
    drive->troubled_at = clock_now();
    drive->tainted |= kind->silent;
    if (drive->role == DRIVE_SPARE) /* or it could carry its faults to another member */
        drive->role = DRIVE_LISTED;
    kind->strike(world, drive);
}

/* Mostly a member's present drive; sometimes one that it is leaving or moving to. */
static struct drive *draw_drive(const struct world *world)
{
    struct drive *const any = world->drives.all[draw_below(world->drives.count)];
    if (any->member != NOT_A_MEMBER && any->size_bytes && one_in(2))
        return any;
    return world->members[draw_below(layout_members(world->layout))].drive;
}

static struct drive *draw_victim(const struct world *world)
{
    for (int tries = 0; tries < 4; tries++) {
        struct drive *const drive = draw_drive(world);
        if (risk_allows(world, (uint32_t)drive->member))
            return drive;
    }
    return NULL;
}

void fault_strike(struct world *world)
{
    risk_review(world);
    const size_t chosen = draw_weighted(world->settings.fault_weights, COUNT_OF(kinds) + 1);
    if (chosen == COUNT_OF(kinds)) {
        tally("fault: slow");
        struct drive *const drive = draw_drive(world);
        drive->faults.delay = max_u64(drive->faults.delay, world->settings.tunables.disk_timeout / 16);
        return;
    }
    struct drive *victim = draw_victim(world);
    if (kinds[chosen].strike == roll_back) {
        if (!world->copied || one_in(3)) {
            world->copied = draw_drive(world);
            trace("copied %s", world->copied->path);
            medium_copy(&world->old_copy, &world->copied->medium);
            return;
        }
        victim = risk_allows(world, (uint32_t)world->copied->member) ? world->copied : NULL;
    }
    if (victim)
        strike(world, &kinds[chosen], victim);
}

void fault_remove_all_allowed(struct world *world)
{
    const uint32_t members = layout_members(world->layout);
    for (uint32_t tries = 0; tries < members; tries++) {
        const uint32_t member = (uint32_t)draw_below(members);
        if (risk_allows(world, member))
            strike(world, &kinds[0], world->members[member].drive);
    }
}

static void lift(struct drive *drive)
{
    if (!drive_sound(drive))
        trace("%s is back to normal", drive->path);
    drive_lift_faults(drive);
    drive->unplugged = false;
}

static void free_space(struct world *world)
{
    if (world->drives.space == SPACE_FREE)
        return;
    trace("there is space again");
    world->drives.space = SPACE_FREE;
    world->risk.space_freed_at = clock_now();
}

void fault_lift_one(struct world *world)
{
    const uint64_t first = draw_below(world->drives.count);
    free_space(world);
    for (uint32_t i = 0; i < world->drives.count; i++) {
        struct drive *const drive = world->drives.all[(first + i) % world->drives.count];
        if (!drive_sound(drive)) {
            lift(drive);
            return;
        }
    }
}

void fault_lift_all(struct world *world)
{
    free_space(world);
    for (uint32_t i = 0; i < world->drives.count; i++)
        lift(world->drives.all[i]);
}

static bool any_silent_damage(const struct world *world)
{
    for (uint32_t i = 0; i < world->drives.count; i++) {
        const struct drive *const drive = world->drives.all[i];
        if (drive->tainted && bitset_has(&world->risk.suspects, (uint32_t)drive->member))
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
        world->drives.space = (enum space)draw_between(SPACE_NO_NEW_PAGES, SPACE_NO_FLUSHES);
        trace("of kind %d", world->drives.space);
        return;
    }
    /* The engine goes on without as many members as it can spare; hidden damage would then be real loss. */
    if (any_silent_damage(world))
        return;
    tally("outage: more members than the layout survives");
    risk_excuse(world);
    const struct fault_kind *const kind = &kinds[draw_below(OUTAGE_KINDS)];
    const uint64_t spared_odds = draw_between(2, 8);
    for (uint32_t member = 0; member < layout_members(world->layout); member++) {
        if (!one_in(spared_odds))
            strike(world, kind, world->members[member].drive);
        if (one_in(8)) {
            clock_pass(draw_scale(10 * MICROSECOND, 20 * MILLISECOND));
            risk_excuse(world); /* a review may have ended the outage meanwhile */
        }
    }
}

void fault_shuffle_paths(struct world *world)
{
    tally("fault: paths shuffled");
    for (uint32_t i = 1; i < world->drives.count; i++) {
        struct drive *const a = world->drives.all[i], *const b = world->drives.all[draw_below(i)];
        if (a->role != DRIVE_LISTED || b->role != DRIVE_LISTED)
            continue;
        char path[sizeof a->path];
        memcpy(path, a->path, sizeof path);
        memcpy(a->path, b->path, sizeof path);
        memcpy(b->path, path, sizeof path);
    }
}
