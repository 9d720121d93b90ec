#include "daemon/array/stripe/update.h"

#include "daemon/array/state/parts.h"
#include "daemon/array/stripe/repair.h"
#include "daemon/array/stripe/salvage.h"

enum { OFFLOAD_BLOCKS = 64 };

/* Each block's checks are updated from their old content, or encoded afresh, or some of each where
 * blocks are lost. A check that can be had neither way becomes `unknown`, and is stored as lost. */
struct update {
    struct stripe_work *work;
    uint32_t data_count; /* the changed data cells come first in `cells`, then their checks */
    uint32_t count;
    struct cell_work *cells[CODE_MAX_CELLS];
    uint16_t mask;
    const struct plan *encode[STRIPE_MAX_WIDTH]; /* each block's; `owners` says which to release */
    uint16_t owners;
};

static bool has_live_home(const struct cell_work *cell)
{
    return cell->home_count && cell->homes[0].place.live;
}

static void load_homes(struct cell_work *const *cells, uint32_t count)
{
    for (uint32_t i = 0; i < count; i++)
        for (uint32_t j = 0; j < cells[i]->home_count; j++)
            if (cells[i]->homes[j].place.live)
                home_pin(&cells[i]->homes[j]);
    for (uint32_t i = 0; i < count; i++)
        for (uint32_t j = 0; j < cells[i]->home_count; j++)
            if (cells[i]->homes[j].place.live)
                home_load(&cells[i]->homes[j]);
}

static void skip_zeroes_over_zeroes(struct cell_work *cell)
{
    const struct cell_home *const home = &cell->homes[0];
    if (!has_live_home(cell) || !home_present(home))
        return;
    mask_for_each (block, cell->changed & ~cell->unknown)
        if (!cell->next[block] && table_entries(home->page, home->place.block)[block] == ENTRY_ZERO)
            cell->changed &= (uint16_t)~mask_bit(block);
}

/* If the data's table is still to be read, those of its checks are read with it: their disks may all have to
 * wake. */
static void ask_for_tables(struct stripe_work *work, struct cell_work *data)
{
    if (!has_live_home(data))
        return;
    home_pin(&data->homes[0]);
    if (!data->homes[0].page || data->homes[0].page->ready)
        return;
    const struct cell_list dependents = code_dependents(work->coding->code, data->cell);
    for (uint32_t i = 0; i < dependents.count; i++) {
        struct cell_work *const check = stripe_cell(work, dependents.cells[i]);
        if (has_live_home(check))
            home_pin(&check->homes[0]);
    }
}

static void collect_cells(struct update *update)
{
    struct stripe_work *const work = update->work;
    for (uint32_t i = 0; i < work->count; i++)
        if (work->cells[i]->changed)
            update->cells[update->count++] = work->cells[i];
    load_homes(update->cells, update->count);
    update->data_count = update->count;
    for (uint32_t i = 0; i < update->data_count; i++) {
        struct cell_work *const data = update->cells[i];
        skip_zeroes_over_zeroes(data);
        update->mask |= data->changed;
        const struct cell_list dependents = code_dependents(work->coding->code, data->cell);
        for (uint32_t j = 0; data->changed && j < dependents.count; j++) {
            struct cell_work *const check = stripe_cell(work, dependents.cells[j]);
            if (!has_live_home(check))
                continue;
            if (!check->changed)
                update->cells[update->count++] = check;
            check->changed |= data->changed;
        }
    }
    load_homes(update->cells + update->data_count, update->count - update->data_count);
}

static uint32_t read_cost(const struct stripe_work *work, uint32_t cell)
{
    struct home homes[MAX_HOMES];
    const struct cell_work *const known = stripe_find_cell(work, cell);
    if (known ? known->home_count : valid_homes(work->array, work->stripe, cell, homes))
        return 1;
    return group_reads(work->coding->code, cell);
}

/* Plans the encoding of this block's checks, except those that are being updated. */
static const struct plan *plan_encoding(const struct update *update, uint32_t block,
                                        const struct bitset *lacking)
{
    struct bitset wanted = {0};
    struct bitset unavailable = *lacking;
    for (uint32_t i = update->data_count; i < update->count; i++) {
        if (update->cells[i]->changed & ~update->cells[i]->updated & mask_bit(block)) {
            bitset_add(&wanted, update->cells[i]->cell);
            bitset_remove(&unavailable, update->cells[i]->cell);
        }
    }
    const struct plan_query query = {.wanted = &wanted, .unavailable = &unavailable};
    return plan_get(update->work->coding->plans, &query);
}

static void adopt_plan(struct update *update, const struct plan *plan, uint16_t mask)
{
    update->owners |= mask_bit(mask_first(mask));
    mask_for_each (block, mask)
        update->encode[block] = plan;
}

static void release_plans(struct update *update)
{
    mask_for_each (block, update->owners)
        plan_release(update->encode[block]);
    memset(update->encode, 0, sizeof update->encode);
    update->owners = 0;
}

static bool try_encoding(struct update *update, uint16_t mask, uint32_t update_cost)
{
    struct stripe_work *const work = update->work;
    const struct plan *const plan = plan_encoding(update, mask_first(mask), &work->coding->check_cells);
    uint32_t cost = 0;
    for (uint32_t i = 0; i < plan->inputs.count; i++) {
        const struct cell_work *const input = stripe_find_cell(work, plan->inputs.cells[i]);
        cost += input && (input->changed & mask) ? 0 : read_cost(work, plan->inputs.cells[i]);
    }
    if (cost >= update_cost) {
        plan_release(plan);
        return false;
    }
    for (uint32_t i = 0; i < plan->inputs.count; i++) {
        struct cell_work *const input = stripe_cell(work, plan->inputs.cells[i]);
        input->want |= mask & ~input->changed;
    }
    adopt_plan(update, plan, mask);
    return true;
}

/* Picks the way with fewer reads for each set of blocks in which the same cells change. */
static void choose_methods(struct update *update)
{
    for (uint16_t open = update->mask; open;) {
        const uint16_t first = mask_bit(mask_first(open));
        uint16_t alike = open;
        uint32_t cost = 0;
        uint32_t changed = 0;
        for (uint32_t i = 0; i < update->count; i++) {
            const struct cell_work *const cell = update->cells[i];
            alike &= cell->changed & first ? cell->changed : ~cell->changed;
            cost += cell->changed & first ? read_cost(update->work, cell->cell) : 0;
            changed += i < update->data_count && (cell->changed & first);
        }
        open &= (uint16_t)~alike;
        const bool small = 2 * cost + changed <= update->work->zone->columns;
        if (!small && try_encoding(update, alike, cost))
            continue;
        for (uint32_t i = 0; i < update->count; i++) {
            update->cells[i]->want |= update->cells[i]->changed & alike;
            update->cells[i]->updated |= i < update->data_count ? 0 : update->cells[i]->changed & alike;
        }
    }
}

static void exclude_node(const struct update *update, uint32_t cell, uint16_t mask)
{
    const struct code *const code = update->work->coding->code;
    for (uint32_t i = update->data_count; mask && i < update->count; i++)
        if (code_node_of(code, update->cells[i]->cell) == code_node_of(code, cell))
            update->cells[i]->updated &= (uint16_t)~mask;
}

/* Some block is beyond decoding. Updates each check that still can be, and encodes what it can of the rest.
 */
static void choose_methods_around_loss(struct update *update)
{
    struct stripe_work *const work = update->work;
    const struct cell_list data = code_data(work->coding->code);
    release_plans(update);
    for (uint32_t i = 0; i < data.count; i++)
        stripe_cell(work, data.cells[i])->want |= update->mask;
    for (uint32_t i = update->data_count; i < update->count; i++)
        update->cells[i]->want |= update->cells[i]->updated = update->cells[i]->changed;
    stripe_salvage(work);

    for (uint32_t i = 0; i < update->count; i++) {
        const struct cell_work *const cell = update->cells[i];
        const uint16_t bad = cell->changed & (~cell->have | cell->unknown);
        const struct cell_list spoiled = i < update->data_count
                                             ? code_dependents(work->coding->code, cell->cell)
                                             : (struct cell_list){1, &cell->cell};
        for (uint32_t j = 0; j < spoiled.count; j++)
            exclude_node(update, spoiled.cells[j], bad);
    }
    mask_for_each (block, update->mask) {
        struct bitset lacking = work->coding->check_cells;
        for (uint32_t i = 0; i < data.count; i++) {
            const struct cell_work *const cell = stripe_cell(work, data.cells[i]);
            if ((cell->unknown | ~(cell->changed | cell->have)) & mask_bit(block))
                bitset_add(&lacking, cell->cell);
        }
        adopt_plan(update, plan_encoding(update, block, &lacking), mask_bit(block));
    }
}

static uint8_t *new_content(const struct cell_work *cell, uint32_t block)
{
    return cell->changed & mask_bit(block) ? cell->next[block] : cell->blocks[block];
}

static bool encodes_zeroes(const struct update *update, uint32_t block)
{
    const struct cell_list inputs = update->encode[block]->inputs;
    for (uint32_t i = 0; i < inputs.count; i++)
        if (new_content(stripe_find_cell(update->work, inputs.cells[i]), block))
            return false;
    return true;
}

/* Finds memory for the checks, since `compute` may run on another thread. Returns the blocks to compute. */
static uint32_t allocate_checks(struct update *update)
{
    struct stripe_work *const work = update->work;
    uint16_t zeroes = 0;
    for (uint32_t i = update->data_count; i < update->count; i++)
        update->cells[i]->unknown = update->cells[i]->changed & ~update->cells[i]->updated;
    mask_for_each (block, update->mask) {
        const struct plan *const plan = update->encode[block];
        for (uint32_t i = 0; plan && i < plan->outputs.count; i++)
            stripe_find_cell(work, plan->outputs.cells[i])->unknown &= (uint16_t)~mask_bit(block);
        zeroes |= plan && encodes_zeroes(update, block) ? mask_bit(block) : 0;
    }
    uint32_t total = 0;
    for (uint32_t i = 0; i < update->count; i++) {
        struct cell_work *const cell = update->cells[i];
        total += mask_count(cell->changed & (~zeroes | cell->updated));
        if (i < update->data_count)
            continue;
        mask_for_each (block, cell->updated)
            cell->next[block] =
                cell->blocks[block] ? cell->blocks[block] : arena_zeroed_blocks(work->memory, 1);
        const uint16_t encoded = cell->changed & ~cell->updated & ~cell->unknown & ~zeroes;
        uint8_t *memory = encoded ? arena_blocks(work->memory, mask_count(encoded)) : NULL;
        mask_for_each (block, encoded) {
            cell->next[block] = memory;
            memory += BLOCK_BYTES;
        }
    }
    return total;
}

static void update_checks(const struct update *update, const struct cell_work *data, uint32_t block)
{
    const struct code *const code = update->work->coding->code;
    const struct cell_list dependents = code_dependents(code, data->cell);
    uint8_t *checks[CODE_MAX_CELLS];
    bool any = false;
    for (uint32_t i = 0; i < dependents.count; i++) {
        const struct cell_work *const check = stripe_find_cell(update->work, dependents.cells[i]);
        checks[i] = check->updated & mask_bit(block) ? check->next[block] : NULL;
        any = any || checks[i];
    }
    if (any)
        codec_update(code, data->cell, data->blocks[block], data->next[block], checks, BLOCK_BYTES);
}

static void encode_checks(const struct update *update, uint32_t block)
{
    const struct plan *const plan = update->encode[block];
    if (!plan || plan->outputs.count == 0 || encodes_zeroes(update, block))
        return;
    const uint8_t *inputs[CODE_MAX_CELLS];
    uint8_t *outputs[CODE_MAX_CELLS];
    for (uint32_t i = 0; i < plan->inputs.count; i++)
        inputs[i] = new_content(stripe_find_cell(update->work, plan->inputs.cells[i]), block);
    for (uint32_t i = 0; i < plan->outputs.count; i++)
        outputs[i] = stripe_find_cell(update->work, plan->outputs.cells[i])->next[block];
    codec_run(plan, inputs, outputs, BLOCK_BYTES);
}

/* A block at a time across the stripe, so that each is hashed while it is in the cache. */
static void compute(void *context)
{
    const struct update *const update = context;
    mask_for_each (block, update->mask) {
        for (uint32_t i = 0; i < update->data_count; i++)
            if (update->cells[i]->changed & mask_bit(block))
                update_checks(update, update->cells[i], block);
        encode_checks(update, block);
        for (uint32_t i = 0; i < update->count; i++) {
            struct cell_work *const cell = update->cells[i];
            if (cell->unknown & mask_bit(block))
                cell->next_entries[block] = ENTRY_LOST;
            else if (cell->changed & mask_bit(block))
                cell->next_entries[block] = block_entry(cell->next[block], cell->seed, block);
        }
    }
}

/* New data is lost if it is unknown, or if it has no home and a check that stands for it is unknown. */
static void mark_lost_data(const struct update *update)
{
    for (uint32_t i = 0; i < update->data_count; i++) {
        struct cell_work *const data = update->cells[i];
        if (has_live_home(data) || !data->changed)
            continue;
        uint16_t carried = 0;
        const struct cell_list dependents = code_dependents(update->work->coding->code, data->cell);
        for (uint32_t j = 0; j < dependents.count; j++) {
            const struct cell_work *const check = stripe_find_cell(update->work, dependents.cells[j]);
            carried |= check->changed & ~check->unknown;
        }
        data->unknown |= data->changed & ~carried;
    }
}

/* Completes a stripe whose data cells have their `changed` and `next`. */
static void update_stripe(struct stripe_work *work, bool all_known)
{
    struct update update;
    update.work = work;
    update.count = update.mask = update.owners = 0;
    memset(update.encode, 0, sizeof update.encode);
    collect_cells(&update);
    choose_methods(&update);
    const bool whole = stripe_salvage(work) && all_known;
    if (!whole)
        choose_methods_around_loss(&update);
    if (stripe_count_damage(work))
        stripe_repair(work, NULL);
    if (allocate_checks(&update) >= OFFLOAD_BLOCKS)
        fiber_offload(compute, &update);
    else
        compute(&update);
    if (!whole)
        mark_lost_data(&update);
    release_plans(&update);
}

/* The bytes of one column that pieces cover. */
struct coverage {
    uint64_t words[STRIPE_MAX_WIDTH * BLOCK_BYTES / 64];
};

static void cover(struct coverage *coverage, const struct span *span)
{
    const uint32_t end = span->start + span->length;
    for (uint32_t at = span->start, count = 0; at < end; at += count) {
        count = (uint32_t)min_u64(64 - at % 64, end - at);
        coverage->words[at / 64] |= UINT64_MAX >> (64 - count) << at % 64;
    }
}

/* Which of these blocks the pieces fill between them, so that their old content is not needed. */
static uint16_t filled_blocks(const struct staged_stripe *staged, uint32_t column, uint16_t mask)
{
    struct coverage coverage = {0};
    list_for_each (piece, &staged->taken, struct piece, in_stripe)
        if (piece->span.column == column)
            cover(&coverage, &piece->span);
    mask_for_each (block, mask)
        for (uint32_t word = 0; word < BLOCK_BYTES / 64; word++)
            if (coverage.words[block * (BLOCK_BYTES / 64) + word] != UINT64_MAX)
                mask &= (uint16_t)~mask_bit(block);
    return mask;
}

/* Wants the old content of each block that is written only in part. Returns whether there is one. */
static bool want_partial_blocks(struct stripe_work *work, const struct staged_stripe *staged)
{
    const struct label *const label = work->array->label;
    struct bitset ragged = {0};
    list_for_each (piece, &staged->taken, struct piece, in_stripe) {
        const uint16_t ends = span_mask(&piece->span) & ~piece_whole_blocks(piece);
        struct cell_work *const cell =
            stripe_cell(work, column_cell(label, work->stripe, piece->span.column));
        cell->want |= ends;
        if (piece->data)
            ask_for_tables(work, cell);
        if (ends)
            bitset_add(&ragged, piece->span.column);
    }
    bool any = false;
    bitset_for_each (column, &ragged) {
        struct cell_work *const cell = stripe_cell(work, column_cell(label, work->stripe, column));
        cell->want &= (uint16_t)~filled_blocks(staged, column, cell->want);
        any = any || cell->want;
    }
    return any;
}

/* Blocks that a piece covers whole are used where they lie in the stage; the others are put together. */
static void apply_piece(struct stripe_work *work, struct cell_work *cell, const struct piece *piece)
{
    const uint16_t whole = piece_whole_blocks(piece);
    mask_for_each (block, span_mask(&piece->span)) {
        const uint32_t start = block * BLOCK_BYTES;
        if (whole & mask_bit(block)) {
            cell->next[block] = piece->data ? piece->data + (start - piece->span.start) : NULL;
            cell->updated &= (uint16_t)~mask_bit(block);
            continue;
        }
        if (!(cell->updated & mask_bit(block))) {
            const uint8_t *const before = new_content(cell, block);
            cell->next[block] = arena_zeroed_blocks(work->memory, 1);
            if (before)
                memcpy(cell->next[block], before, BLOCK_BYTES);
            cell->updated |= mask_bit(block);
        }
        piece_copy(piece, start, start + BLOCK_BYTES, cell->next[block]);
    }
    cell->changed |= span_mask(&piece->span);
}

void update_from_stage(struct stripe_work *work, const struct staged_stripe *staged)
{
    const struct label *const label = work->array->label;
    const bool all_known = !want_partial_blocks(work, staged) || stripe_salvage(work);
    list_for_each (piece, &staged->taken, struct piece, in_stripe) {
        struct cell_work *const cell =
            stripe_cell(work, column_cell(label, work->stripe, piece->span.column));
        cell->unknown = cell->want & ~cell->have;
        apply_piece(work, cell, piece);
    }
    update_stripe(work, all_known);
}

bool update_for_move(struct stripe_work *work)
{
    const struct label *const label = work->array->label;
    const uint16_t *const data = code_data(work->coding->code).cells;
    const uint16_t *const target =
        &work->zone->target[(size_t)band_of(work->zone, work->stripe) * work->zone->columns];
    const uint16_t all = mask_range(0, label->geometry.width);
    for (uint32_t column = 0; column < work->zone->columns; column++)
        if (column_cell(label, work->stripe, column) != data[target[column]])
            stripe_cell(work, data[target[column]])->want = all;
    if (!stripe_gather(work))
        return false;
    for (uint32_t column = 0; column < work->zone->columns; column++) {
        const uint32_t from = column_cell(label, work->stripe, column);
        if (from == data[target[column]])
            continue;
        struct cell_work *const to = stripe_cell(work, data[target[column]]);
        memcpy(to->next, stripe_cell(work, from)->blocks, sizeof to->next);
        to->changed = all;
    }
    return update_for_carry(work);
}

bool update_for_carry(struct stripe_work *work)
{
    update_stripe(work, true);
    for (uint32_t i = 0; i < work->count; i++)
        if (work->cells[i]->unknown)
            return false;
    return true;
}

void update_to_zero(struct stripe_work *work)
{
    for (uint32_t cell = 0; cell < code_cells(work->coding->code); cell++)
        stripe_cell(work, cell)->changed = mask_range(0, work->array->label->geometry.width);
    load_homes(work->cells, work->count);
}
