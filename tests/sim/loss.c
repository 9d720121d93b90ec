/* Real loss: one block is destroyed together with all its checks. It alone gives EIO, a scrub lists it, it
 * stays so after a crash and after writes beside it, and overwriting it heals it. */
#include "tests/sim/world.h"

static void destroy(struct world *world, struct block_address address, uint32_t cell)
{
    address.cell = cell;
    const struct member_address place = array_place(world->process.array, address);
    uint8_t junk[PAGE_BYTES];
    clock_runtime()->random(clock_runtime(), junk, sizeof junk);
    struct medium *const medium = &world->members[place.member].disk->medium;
    medium_write(medium, place.offset / PAGE_BYTES, junk, ALL_SECTORS, clock_now());
    medium_flush_pages(medium, place.offset / PAGE_BYTES, 1);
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

void loss_episode(struct world *world, uint64_t offset)
{
    tally("loss: a block and all its checks destroyed");
    const struct block_address address = array_locate(world->process.array, offset);
    const struct cell_list checks = code_dependents(layout_code(world->layout), address.cell);
    destroy(world, address, address.cell);
    for (uint32_t i = 0; i < checks.count; i++)
        destroy(world, address, checks.cells[i]);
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
