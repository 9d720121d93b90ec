/* Turns of events that the flush log must survive, and that chance would seldom bring about. They are played
 * on any array, and must end the same with the flush log or without. */
#include "tests/sim/world.h"

#define LONGER_THAN_A_LINGER (3 * SECOND)

static void transfer(struct world *world, enum array_op op, uint64_t offset, bool fua)
{
    client_submit(world, op, offset, PAGE_BYTES, fua);
    client_drain(world);
}

/* The transaction changes nothing on any member, and so has no record in which to settle the note. */
static void zero_a_noted_block(struct world *world, uint64_t offset)
{
    tally("flush: a noted block zeroed again");
    transfer(world, ARRAY_ZERO, offset, true);
    clock_pass(LONGER_THAN_A_LINGER);
    transfer(world, ARRAY_WRITE, offset, true);
    transfer(world, ARRAY_ZERO, offset, false);
    clock_pass(LONGER_THAN_A_LINGER);
    process_crash(world, CRASH_KILL);
    process_start(world);
}

struct holders {
    uint32_t own;
    struct bitset checks;
};

static struct holders holders_of(const struct world *world, uint64_t offset)
{
    struct block_address address = array_locate(world->process.array, offset);
    const struct cell_list checks = code_dependents(layout_code(address.layout), address.cell);
    struct holders holders = {.own = array_place(world->process.array, address).member};
    for (uint32_t i = 0; i < checks.count; i++) {
        address.cell = checks.cells[i];
        bitset_add(&holders.checks, array_place(world->process.array, address).member);
    }
    bitset_remove(&holders.checks, holders.own);
    return holders;
}

static bool is_in_sync(const struct world *world, uint32_t member)
{
    return !bitset_has(&world->risk.suspects, member);
}

static void read_if_it_starts(struct world *world, uint64_t offset)
{
    process_begin(world, false);
    if (!process_finish_opening(world))
        return;
    transfer(world, ARRAY_READ, offset, false);
    process_stop(world);
}

static void start_with_all(struct world *world)
{
    fault_lift_all(world);
    process_start(world);
    operator_heal(world);
}

/* The block's own member is away for the flush. Later it is the only one left of those that the block is on.
 */
static void flush_without_own_member(struct world *world, uint64_t offset)
{
    const struct holders holders = holders_of(world, offset);
    const bool catches_up = one_in(2);
    if (!world->disks.exclusive || shape_spares(world) || !risk_allows(world, holders.own))
        return;
    tally(catches_up ? "flush: missed by a member that catches up" : "flush: missed by the only member left");
    fault_unplug(world, holders.own);
    transfer(world, ARRAY_READ, offset, false);
    transfer(world, ARRAY_WRITE, offset, true);
    if (catches_up)
        fault_lift_all(world);
    for (int looks = 0; catches_up && looks < 150 && !is_in_sync(world, holders.own); looks++) {
        clock_pass(10 * MILLISECOND);
        risk_review(world);
    }
    process_crash(world, CRASH_POWER);
    fault_lift_all(world);
    bitset_for_each (member, &holders.checks) {
        if (!risk_allows(world, member))
            risk_excuse(world);
        fault_unplug(world, member);
    }
    read_if_it_starts(world, offset);
    start_with_all(world);
}

/* One of the block's members is left, and for a while it cannot read what the flush wrote. */
static void flush_to_unreadable_sectors(struct world *world, uint64_t offset)
{
    const struct holders holders = holders_of(world, offset);
    struct sim_disk *const disk = world->members[holders.own].disk;
    if (!world->disks.exclusive || layout_spares(world->layout) || world->log_bytes > 4 * MIB)
        return;
    tally("flush: its notes unreadable on the only member left");
    transfer(world, ARRAY_WRITE, offset, true);
    process_crash(world, CRASH_POWER);
    risk_excuse(world);
    risk_take(world, holders.own);
    bitset_for_each (member, &holders.checks)
        fault_unplug(world, member);
    damage_notes(world, disk, true);
    world->risk.destroyed = (struct byte_range){offset, PAGE_BYTES};
    read_if_it_starts(world, offset);
    world->risk.destroyed.length = 0;
    damage_notes(world, disk, false);
    start_with_all(world);
}

void flush_episode(struct world *world, uint64_t offset)
{
    static void (*const episodes[])(struct world * world, uint64_t offset) = {
        zero_a_noted_block, flush_without_own_member, flush_without_own_member, flush_to_unreadable_sectors};

    DRAW_FROM(episodes)(world, offset);
    transfer(world, ARRAY_READ, offset, false);
}
