#include "daemon/array/stripe/salvage.h"

#include "daemon/array/state/parts.h"

/* The first home whose table still has the checksum of a block that it could not give; or NULL. */
static const struct cell_home *witness(const struct cell_work *cell, uint32_t block)
{
    for (const struct cell_home *home = cell->homes; home < cell->homes + cell->home_count; home++)
        if ((home->corrupt | home->unreadable) & ~cell->have & mask_bit(block) && !home->page->dead)
            return home;
    return NULL;
}

/* Returns whether there is anything to guess. */
static bool pose(const struct stripe_work *work, struct stripe_work *guess)
{
    bool any = false;
    for (uint32_t i = 0; i < work->count; i++) {
        const struct cell_work *const known = work->cells[i];
        struct cell_work *const cell = stripe_cell(guess, known->cell);
        cell->have = known->have;
        memcpy(cell->blocks, known->blocks, sizeof cell->blocks);
        mask_for_each (block, mask_range(0, work->array->label->geometry.width))
            cell->want |= witness(known, block) ? mask_bit(block) : 0;
        for (uint32_t j = 0; j < cell->home_count; j++)
            cell->homes[j].failed = cell->want;
        any = any || cell->want;
    }
    return any;
}

static bool try_guess(struct stripe_work *work, enum guess kind)
{
    struct stripe_work *const guess = stripe_new(work->array, work->stripe, NULL);
    guess->guess = kind;
    bool gained = false;
    if (pose(work, guess))
        stripe_gather(guess);
    for (uint32_t i = 0; i < work->count; i++) {
        struct cell_work *const cell = work->cells[i];
        const struct cell_work *const guessed = stripe_find_cell(guess, cell->cell);
        mask_for_each (block, guessed->want & guessed->have) {
            const struct cell_home *const home = witness(cell, block);
            const uint8_t *const data = guessed->blocks[block];
            if (!home || !data ||
                !block_matches(data, cell->seed, block, table_entries(home->page, home->place.block)[block]))
                continue;
            cell->blocks[block] = memcpy(arena_blocks(work->memory, 1), data, BLOCK_BYTES);
            cell->have |= mask_bit(block);
            gained = true;
        }
    }
    stripe_free(guess);
    return gained;
}

bool stripe_salvage(struct stripe_work *work)
{
    bool whole = stripe_gather(work);
    for (enum guess kind = GUESS_STALE; !whole && kind <= GUESS_ZEROES; kind++)
        whole = try_guess(work, kind) && stripe_gather(work);
    return whole;
}
