#include "daemon/array/stripe/repair.h"

#include "daemon/array/member/errors.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"

static uint16_t nonzero_blocks(const struct cell_work *cell, uint16_t mask)
{
    uint16_t nonzero = 0;
    mask_for_each (block, mask & cell->have)
        if (cell->blocks[block] && !codec_is_zero(cell->blocks[block], BLOCK_BYTES))
            nonzero |= mask_bit(block);
    return nonzero;
}

static int transfer(struct stripe_work *work, const struct cell_home *home, enum disk_op op, uint16_t mask,
                    uint8_t *const *blocks)
{
    struct batch batch;
    struct run run;
    batch_init(&batch);
    run_begin(&run, home_present(home) ? home->place.tenant->drive : NULL, &batch, work->memory, op,
              IO_BLOCKS);
    mask_for_each (block, mask)
        run_add(&run, geometry_block_offset(&work->array->label->geometry, home->place.block + block),
                blocks[block], BLOCK_BYTES);
    run_end(&run);
    return batch_wait(&batch);
}

uint16_t home_holds(struct stripe_work *work, const struct cell_work *cell, struct cell_home *home,
                    uint16_t mask)
{
    const uint16_t nonzero = nonzero_blocks(cell, mask);
    uint8_t *stored[STRIPE_MAX_WIDTH] = {0};
    mask_for_each (block, nonzero)
        stored[block] = arena_blocks(work->memory, 1);
    uint16_t held = mask & ~nonzero;
    if (transfer(work, home, DISK_READ, nonzero, stored) < 0)
        return held;
    mask_for_each (block, nonzero)
        if (memcmp(stored[block], cell->blocks[block], BLOCK_BYTES) == 0)
            held |= mask_bit(block);
    return held;
}

uint16_t home_store(struct stripe_work *work, const struct cell_work *cell, struct cell_home *home,
                    uint16_t mask, uint16_t in_place, enum storing why)
{
    if (!home_load(home) || array_halted(work->array))
        return 0;
    uint64_t entries[STRIPE_MAX_WIDTH];
    uint16_t to_write = 0;
    mask_for_each (block, mask) {
        const bool have = cell->have & mask_bit(block);
        entries[block] = have ? block_entry(cell->blocks[block], cell->seed, block) : ENTRY_LOST;
        if (entries[block] >= ENTRY_RESERVED)
            to_write |= mask_bit(block) & ~in_place;
    }
    if (transfer(work, home, DISK_WRITE, to_write, cell->blocks) < 0)
        return 0;
    mask_for_each (block, mask)
        (why == FOR_REPAIR ? table_restore : table_refill)(home->page, home->place.block + block,
                                                           entries[block]);
    return to_write;
}

bool stripe_count_damage(const struct stripe_work *work)
{
    /* Between a halt and the assembly that follows, sound disks can be behind their tables. */
    if (array_unsettled(work->array))
        return false;
    bool repairable = false;
    for (uint32_t i = 0; i < work->count; i++) {
        const struct cell_work *const cell = work->cells[i];
        for (uint32_t j = 0; j < cell->home_count; j++) {
            const struct cell_home *const home = &cell->homes[j];
            if (!home->failed || !home_present(home))
                continue;
            struct tenant *const tenant = home->place.tenant;
            if (home->corrupt && errors_in_this_run(tenant).of[ERRORS_CHECKSUM] == 0)
                array_event(work->array, "checksum-error", LEVEL_WARNING, &tenant->record,
                            "returned a block that fails its checksum; status counts any more");
            tenant->counters.checksum_errors += mask_count(home->corrupt);
            repairable |= home->place.live;
        }
    }
    return repairable && !array_halted(work->array);
}

static void repair_home(struct stripe_work *work, const struct cell_work *cell, struct cell_home *home,
                        repair_tally *tally)
{
    const uint16_t mask = home->failed & cell->have;
    if (!mask || !home_writable(home))
        return;
    home_store(work, cell, home, mask, 0, FOR_REPAIR);
    /* Blocks that had merely lost their table page are counted with that page. */
    const uint16_t damaged = mask & (home->corrupt | home->unreadable);
    const uint32_t kept = mask_count(home_holds(work, cell, home, damaged));
    home->failed &= (uint16_t)~mask;
    home->corrupt = home->unreadable = home->shunned = 0;
    if (!home_present(home) || array_halted(work->array))
        return;
    home->place.tenant->counters.repaired += kept;
    if (tally)
        tally(home->place.tenant, kept, mask_count(damaged) - kept);
}

void stripe_repair(struct stripe_work *work, repair_tally *tally)
{
    /* Decoding goes around a bad input without working out what it should have been. */
    for (uint32_t i = 0; i < work->count; i++)
        for (uint32_t j = 0; j < work->cells[i]->home_count; j++)
            work->cells[i]->want |= work->cells[i]->homes[j].failed;
    work->hurried = false;
    stripe_gather(work);
    for (uint32_t i = 0; i < work->count; i++)
        for (uint32_t j = 0; j < work->cells[i]->home_count; j++)
            repair_home(work, work->cells[i], &work->cells[i]->homes[j], tally);
}
