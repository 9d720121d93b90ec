/* The account of faults. A member is a suspect from the moment a fault is drawn for it until the fault is
 * lifted, the engine calls the member online, and any silent damage has been scrubbed away. Faults are
 * drawn only while the layout survives losing every suspect, so no error has an excuse; outages and full
 * disks go beyond that on purpose. The engine's status can clear a suspect but never make one. */
#include "tests/sim/world.h"

#define STILL_EXCUSED UINT64_MAX

static bool holds_majority(const struct world *world, const struct bitset *suspects)
{
    struct bitset staying = {0};
    uint32_t at_risk = 0;
    for (const struct known_zone *zone = world->shape.zones;
         zone < world->shape.zones + world->shape.zone_count; zone++)
        bitset_for_each (member, &zone->members)
            if (!zone->leaving)
                bitset_add(&staying, member);
    bitset_for_each (member, suspects)
        at_risk += bitset_has(&staying, member);
    return 2 * bitset_count(suspects) < world->member_count && 2 * at_risk < bitset_count(&staying);
}

/* Such a disk can be rebuilt between two failures, and that frees the spare that stood in for it. */
static bool may_relapse(const struct sim_disk *disk)
{
    return disk->faults.write_error || disk->faults.flush_error || disk->faults.delay || disk->faults.space ||
           disk->faults.stubborn;
}

static bool bearable(const struct world *world, const struct bitset *suspects)
{
    struct losses losses = {.members = *suspects};
    /* With several spares, the status does not say which member has which. */
    bitset_for_each (member, suspects) {
        if (world->members[member].spared && !may_relapse(world->members[member].disk) &&
            shape_spares(world) == 1) {
            losses.spared[0] = (uint16_t)member;
            losses.spared_count = 1;
        }
    }
    return holds_majority(world, suspects) && shape_survives(world, &losses);
}

bool risk_allows(const struct world *world, uint32_t member)
{
    struct bitset suspects = world->risk.suspects;
    bitset_add(&suspects, member);
    return member < world->member_count && world->risk.excused_until != STILL_EXCUSED &&
           !world->members[member].spared && bearable(world, &suspects);
}

void risk_take(struct world *world, uint32_t member)
{
    trace("member %" PRIu32 " (%s) is at risk", member, world->members[member].disk->path);
    bitset_add(&world->risk.suspects, member);
    world->members[member].disk->troubled_at = clock_now();
}

bool risk_none(const struct world *world)
{
    for (uint32_t i = 0; i < world->disks.count; i++)
        if (!sim_disk_sound(world->disks.all[i]))
            return false;
    return bitset_count(&world->risk.suspects) == 0 && !risk_exceeded(world);
}

bool risk_exceeded(const struct world *world)
{
    return world->risk.excused_until == STILL_EXCUSED;
}

void risk_excuse(struct world *world)
{
    world->risk.excused_until = STILL_EXCUSED;
    world->risk.space_freed_at = clock_now();
}

/* One full disk among sound ones must cost clients nothing. The engine's test for that can be spoilt by other
 * faults, or by space that comes and goes. */
void risk_note_no_space(struct world *world)
{
    uint32_t full = 0;
    uint32_t ever_full = 0;
    for (uint32_t i = 0; i < world->disks.count; i++) {
        /* One that loses writes has nothing to flush, and passes for having room. */
        full += world->disks.all[i]->faults.space != SPACE_FREE && !world->disks.all[i]->faults.lost_write;
        ever_full += world->disks.all[i]->was_full;
    }
    if (ever_full && (ever_full > 1 || full != 1 || bitset_count(&world->risk.suspects) > 1))
        risk_excuse(world);
}

bool risk_excuses(const struct world *world, uint64_t begun)
{
    return begun <= world->risk.excused_until;
}

static bool cell_at_hand(const struct world *world, struct block_address address, uint32_t cell)
{
    address.cell = cell;
    return !bitset_has(&world->risk.suspects, array_place(world->process.array, address).member);
}

static bool block_decodable(const struct world *world, uint64_t offset)
{
    const struct block_address address = array_locate(world->process.array, offset);
    const struct code *const code = layout_code(address.layout);
    if (cell_at_hand(world, address, address.cell))
        return true;
    for (uint32_t i = 0; i < code_group_count(code, address.cell); i++) {
        const struct cell_list group = code_group(code, address.cell, i);
        uint32_t at_hand = 0;
        while (at_hand < group.count && cell_at_hand(world, address, group.cells[at_hand]))
            at_hand++;
        if (at_hand == group.count)
            return true;
    }
    return false;
}

bool risk_decodable(const struct world *world, uint64_t offset, uint64_t length)
{
    if (!risk_exceeded(world) || array_size(world->process.array) != world->size || shape_adrift(world) ||
        world->shape.reshaping)
        return false; /* the suspects or the code have changed since the read began */
    if (!world->disks.exclusive && !holds_majority(world, &world->risk.suspects))
        return false; /* another host may own the array by now */
    for (uint64_t at = offset / PAGE_BYTES * PAGE_BYTES; at < offset + length; at += PAGE_BYTES)
        if (!block_decodable(world, at))
            return false;
    return true;
}

/* Long enough for the engine to have acted on an error. */
static bool quiet_since(const struct world *world, uint64_t time)
{
    return clock_now() > time + 20 * world->disks.latency;
}

static void follow_member(struct world *world, uint32_t index, const struct member_status *status)
{
    struct member *const member = &world->members[index];
    const bool suspect = bitset_has(&world->risk.suspects, index);
    bool replacing = status->replacing;
    member->state = status->state;
    if (status->state == MEMBER_ONLINE || status->state == MEMBER_REBUILDING) {
        struct sim_disk *const disk = sim_disks_find(&world->disks, status->path);
        if (!disk || disk->foreign)
            violation("member %" PRIu32 " is said to be on %s", index, status->path);
        if (disk->role == ROLE_HOT_SPARE && disk->member == NOT_A_MEMBER)
            tally("array: a hot spare took over");
        disk->member = (int)index;
        replacing |= status->state == MEMBER_REBUILDING && disk != member->disk && !suspect;
        if (!replacing)
            member->disk = disk;
    }
    if (status->spared && !member->spared && !member->disk->tainted)
        tally("array: rebuilt into distributed spare space");
    /* A read-only start may have gone by a label that only a few members have. */
    member->spared =
        status->spared && !member->disk->tainted && (member->spared || !world->process.read_only);
    if (status->state != MEMBER_ONLINE && !replacing && !suspect)
        violation("member %" PRIu32 " is %s (%s), and no fault explains it", index,
                  member_state_name(status->state), status->reason);
}

static void follow_scrub(struct world *world, const struct array_status *status)
{
    const uint64_t began = world->risk.scrub_began;
    if (status->lost_count && !risk_exceeded(world) && !world->risk.destroyed.length)
        violation("blocks are listed as lost");
    if (!began || status->tasks[TASK_SCRUB].active)
        return;
    world->risk.scrub_began = 0;
    if (status->tasks[TASK_SCRUB].error)
        return;
    tally("array: scrubbed");
    for (uint32_t index = 0; index < status->member_count; index++) {
        struct sim_disk *const disk = world->members[index].disk;
        if (status->members[index].state == MEMBER_ONLINE && sim_disk_sound(disk) &&
            disk->troubled_at < began) {
            /* No scrub finds a bad sector in the room for notes, and it counts as a fault at the next crash.
             */
            if (disk->tainted)
                damage_notes(world, disk, false);
            disk->tainted = false;
        }
    }
}

/* A successor that has dropped out may yet come back and take over. */
static bool drives_sound(const struct world *world, uint32_t member)
{
    for (uint32_t i = 0; i < world->disks.count; i++)
        if (world->disks.all[i]->member == (int)member && !sim_disk_sound(world->disks.all[i]))
            return false;
    return true;
}

/* True if the member is over everything but silent damage. */
static bool acquit(struct world *world, uint32_t index, const struct member_status *status)
{
    struct member *const member = &world->members[index];
    if (status->state != MEMBER_ONLINE || status->replacing) {
        member->disk->troubled_at = clock_now();
        return false;
    }
    if (!bitset_has(&world->risk.suspects, index))
        return true;
    if (member->dismissed || !drives_sound(world, index) || !quiet_since(world, member->disk->troubled_at))
        return false;
    if (!member->disk->tainted) {
        trace("member %" PRIu32 " is out of danger", index);
        bitset_remove(&world->risk.suspects, index);
        for (uint32_t i = 0; i < world->disks.count; i++)
            world->disks.all[i]->was_full &= world->disks.all[i]->member != (int)index;
    }
    return true;
}

static bool follow_recovery(struct world *world, const struct array_status *status)
{
    if (status->no_space && !risk_exceeded(world))
        risk_note_no_space(world);
    if (status->state == ARRAY_FAILED || status->no_space) {
        if (!risk_exceeded(world))
            violation("the array is suspended (%s), and no fault explains it", status->reason);
        return false;
    }
    if (world->process.read_only || world->admin.call.pending || status->settling)
        return false;
    if (!risk_exceeded(world))
        world->process.binding = true;
    follow_scrub(world, status);
    bool well = status->state == ARRAY_HEALTHY;
    for (uint32_t index = 0; index < status->member_count; index++)
        well &= acquit(world, index, &status->members[index]);
    if (risk_exceeded(world) && world->disks.space == SPACE_FREE &&
        quiet_since(world, world->risk.space_freed_at) && bearable(world, &world->risk.suspects)) {
        tally("array: resumed");
        world->risk.excused_until = model_moment(&world->model);
        world->process.binding = true;
    }
    return well && !risk_exceeded(world);
}

bool risk_review(struct world *world)
{
    if (!world->process.serving)
        return false;
    struct array_status status;
    array_status(world->process.array, &status);
    if (!shape_follow(world, &status)) {
        array_status_free(&status);
        return false;
    }
    upgrade_review(world, &status);
    steering_review(world, &status);
    for (uint32_t index = 0; index < world->member_count; index++)
        follow_member(world, index, &status.members[index]);
    const bool well = follow_recovery(world, &status);
    array_status_free(&status);
    return well && !array_busy(world->process.array);
}
