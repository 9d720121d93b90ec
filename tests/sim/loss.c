/* Damage beyond what the code recovers, aimed at one block so that the right outcome is known exactly. */
#include "tests/sim/world.h"

struct spot {
    struct sim_disk *disk;
    struct member_address place;
    uint64_t page;
};

static struct spot spot_of(const struct world *world, struct block_address address, uint32_t cell)
{
    address.cell = cell;
    const struct member_address place = array_place(world->process.array, address);
    return (struct spot){world->members[place.member].disk, place, place.offset / PAGE_BYTES};
}

static struct spot data_spot(const struct world *world, uint64_t offset)
{
    const struct block_address address = array_locate(world->process.array, offset);
    return spot_of(world, address, address.cell);
}

static void destroy_checks(struct world *world, uint64_t offset)
{
    const struct block_address address = array_locate(world->process.array, offset);
    const struct cell_list checks = code_dependents(layout_code(address.layout), address.cell);
    for (uint32_t i = 0; i < checks.count; i++) {
        const struct spot check = spot_of(world, address, checks.cells[i]);
        medium_spoil(&check.disk->medium, check.page, ALL_SECTORS);
    }
}

static void transfer_block(struct world *world, enum array_op op, uint64_t offset)
{
    client_submit(world, op, offset, PAGE_BYTES, op != ARRAY_READ);
    client_drain(world);
}

static void expect_listed(struct world *world, uint64_t blocks)
{
    operator_scrub(world);
    struct array_status status;
    array_status(world->process.array, &status);
    if (status.scrub.lost != blocks || status.lost_blocks != blocks ||
        (blocks && status.lost[0].offset != world->risk.destroyed.offset))
        violation("a scrub counts %" PRIu64 " lost blocks and lists %" PRIu64 ", and not %" PRIu64,
                  status.scrub.lost, status.lost_blocks, blocks);
    if ((status.state == ARRAY_HEALTHY) != (blocks == 0))
        violation("with %" PRIu64 " blocks lost, the array is %s", blocks, array_state_name(status.state));
    array_status_free(&status);
}

/* A bad sector that has no checks left, beside a good one that has none either. */
static void make_unreadable(struct world *world, uint64_t offset)
{
    const struct spot spot = data_spot(world, offset);
    medium_set_unreadable(&spot.disk->medium, spot.page, true);
    if ((offset + PAGE_BYTES) % world->settings.chunk_bytes)
        destroy_checks(world, offset + PAGE_BYTES);
}

/* One block is destroyed together with all its checks. It alone gives EIO, a scrub lists it, it stays so
 * after a crash and after writes beside it, and overwriting it heals it. */
static void lose_for_good(struct world *world, uint64_t offset)
{
    tally("loss: a block and all its checks destroyed");
    const struct spot spot = data_spot(world, offset);
    if (one_in(2))
        medium_spoil(&spot.disk->medium, spot.page, ALL_SECTORS);
    else
        make_unreadable(world, offset);
    destroy_checks(world, offset);
    world->risk.destroyed = (struct byte_range){offset, PAGE_BYTES};

    transfer_block(world, ARRAY_READ, offset);
    if (one_in(2))
        expect_listed(world, 1);
    for (uint64_t writes = draw_below(4); writes; writes--) {
        const uint64_t beside = (offset + draw_between(1, 3) * world->settings.chunk_bytes) % world->size;
        transfer_block(world, one_in(4) ? ARRAY_ZERO : ARRAY_WRITE, beside);
    }
    if (one_in(2)) {
        process_crash(world, one_in(2) ? CRASH_KILL : CRASH_POWER);
        process_start(world);
    }
    transfer_block(world, ARRAY_READ, offset);
    expect_listed(world, 1);

    transfer_block(world, one_in(4) ? ARRAY_ZERO : ARRAY_WRITE, offset);
    world->risk.destroyed.length = 0;
    expect_listed(world, 0);
}

/* The client has its answer long before the disk gives up. No scrub is needed. */
static void fail_late(struct world *world, uint64_t offset)
{
    const struct block_address address = array_locate(world->process.array, offset);
    if (code_copies(layout_code(address.layout), address.cell).count > 1)
        return; /* the read may go to another copy */
    tally("loss: none, from a bad sector that is slow to fail");
    const uint64_t timeout = world->settings.tunables.disk_timeout;
    const struct spot spot = data_spot(world, offset);
    transfer_block(world, ARRAY_READ, offset);
    clock_pass(timeout); /* until no disk is avoided as slow */
    world->disks.recovery_time = timeout * 3 / 4;
    medium_set_unreadable(&spot.disk->medium, spot.page, true);
    transfer_block(world, ARRAY_READ, offset);
    clock_pass(4 * timeout);
    if (medium_unreadable(&spot.disk->medium, spot.page))
        violation("a bad sector that a read has met is still bad");
}

/* Healing it writes tables for the data, and not for the member's size. */
static void lose_directory(struct world *world, uint64_t offset)
{
    tally("loss: none, from a lost directory");
    const struct spot spot = data_spot(world, offset);
    process_stop(world);
    damage_directory(world, spot.disk, spot.place.offset);
    size_t pages = 0;
    for (uint32_t i = 0; i < world->disks.count; i++)
        pages += world->disks.all[i]->medium.pages.count;
    const size_t before = spot.disk->medium.pages.count;
    process_start(world);
    transfer_block(world, ARRAY_READ, offset);
    operator_scrub(world);
    process_stop(world);
    if (spot.disk->medium.pages.count > before + pages)
        violation("healing a directory took %zu pages", spot.disk->medium.pages.count - before);
    process_start(world);
}

static bool hot_spare_waits(const struct world *world)
{
    for (uint32_t i = 0; i < world->disks.count; i++)
        if (world->disks.all[i]->role == ROLE_HOT_SPARE)
            return true;
    return false;
}

/* Whether a write at one offset changes a leaf that the row of the other has on some member. */
static bool share_a_leaf(const struct world *world, uint64_t one, uint64_t other)
{

    const struct block_address near = array_locate(world->process.array, one),
                               far = array_locate(world->process.array, other);
    for (uint32_t i = 0; i < code_cells(layout_code(near.layout)); i++) {
        const struct spot a = spot_of(world, near, i);
        for (uint32_t j = 0; j < code_cells(layout_code(far.layout)); j++) {
            const struct spot b = spot_of(world, far, j);
            if (a.disk == b.disk && a.place.table_offset == b.place.table_offset)
                return true;
        }
    }
    return false;
}

static void dismiss_checks(struct world *world, uint64_t offset)
{
    const struct block_address address = array_locate(world->process.array, offset);
    const struct cell_list checks = code_dependents(layout_code(address.layout), address.cell);
    struct bitset members = {0};
    for (uint32_t i = 0; i < checks.count; i++)
        bitset_add(&members, spot_of(world, address, checks.cells[i]).place.member);
    bitset_remove(&members, data_spot(world, offset).place.member);
    bitset_for_each (member, &members) {
        if (!risk_allows(world, member))
            continue;
        risk_take(world, member);
        world->members[member].dismissed = true;
        struct call call;
        array_fail(world->process.array, member, NULL, call_begin(&call));
        call_wait(&call, "a command");
    }
}

/* A block, or its checksum, is damaged while the members with its checks are out and miss a write elsewhere.
 * It is not listed as lost, and it is back when they are. */
static void lose_until_members_return(struct world *world, uint64_t offset)
{
    const bool checksum = one_in(2) && !shape_spares(world);
    const uint64_t row_blocks = code_data(layout_code(world->layout)).count;
    const uint64_t distance = checksum ? 2 * row_blocks * PAGE_ENTRIES * PAGE_BYTES : PAGE_BYTES;
    const uint64_t elsewhere = (offset + distance) % world->size;
    const bool same_line = array_locate(world->process.array, offset).offset_in_chunk ==
                           array_locate(world->process.array, elsewhere).offset_in_chunk;
    if (hot_spare_waits(world) || (checksum ? share_a_leaf(world, offset, elsewhere) : same_line))
        return;
    tally(checksum ? "loss: a checksum, until members return" : "loss: a block, until members return");
    const struct spot spot = data_spot(world, offset);
    world->risk.destroyed = (struct byte_range){offset, PAGE_BYTES};
    if (!checksum)
        medium_spoil(&spot.disk->medium, spot.page, ALL_SECTORS);
    dismiss_checks(world, offset);
    transfer_block(world, ARRAY_WRITE, elsewhere);
    process_stop(world);
    if (checksum)
        damage_leaf(world, spot.disk, spot.place.offset);
    process_start(world);
    transfer_block(world, ARRAY_READ, offset);
    operator_scrub(world);
    struct array_status status;
    array_status(world->process.array, &status);
    if (status.lost_count)
        violation("blocks are listed as lost, though absent members can bring them back");
    array_status_free(&status);
    if (one_in(2)) {
        process_crash(world, one_in(2) ? CRASH_KILL : CRASH_POWER);
        process_start(world);
    }
    operator_heal(world);
    operator_scrub(world);
    world->risk.destroyed.length = 0;
}

/* A table page cannot be read for a while, and the members that could make up for it are out. It must not be
 * given up, and the heal that cannot restore it must end. */
static void lose_table_for_a_while(struct world *world, uint64_t offset)
{
    if (hot_spare_waits(world) || shape_spares(world))
        return;
    tally("loss: none, from a table page that is unreadable for a while");
    const struct spot spot = data_spot(world, offset);
    uint64_t pages[2];
    const size_t count = draw_table_pages(world, spot.place.offset, pages);
    world->risk.destroyed = (struct byte_range){offset, PAGE_BYTES};
    dismiss_checks(world, offset);
    process_stop(world);
    process_start(world);
    for (size_t i = 0; i < count; i++)
        medium_set_unreadable(&spot.disk->medium, pages[i], true);
    transfer_block(world, ARRAY_READ, offset);
    operator_scrub(world);
    for (size_t i = 0; i < count; i++)
        medium_set_unreadable(&spot.disk->medium, pages[i], false);
    process_stop(world);
    process_start(world);
    world->risk.destroyed.length = 0;
    transfer_block(world, ARRAY_READ, offset);
    operator_heal(world);
    operator_scrub(world);
}

void loss_episode(struct world *world, uint64_t offset)
{
    static void (*const episodes[])(struct world * world, uint64_t offset) = {
        lose_for_good, lose_until_members_return, fail_late, lose_directory, lose_table_for_a_while};

    DRAW_FROM(episodes)(world, offset);
}
