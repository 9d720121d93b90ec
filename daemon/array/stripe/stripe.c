#include "daemon/array/stripe/stripe.h"

#include "daemon/array/drive/peek.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/sore.h"
#include "daemon/array/member/sounding.h"
#include "daemon/array/state/overlay.h"
#include "daemon/array/state/parts.h"

#include <errno.h>
#include <stdlib.h>

enum {
    OFFLOAD_BLOCKS = 48, /* less is quicker to hash here than to hand to another thread */
    PEEK_BLOCKS = 8,     /* shorter reads cost less in a batch than in a system call each */
};

struct stripe_work *stripe_new(struct array *array, uint64_t stripe, struct arena *memory)
{
    struct stripe_work *const work =
        xcalloc(1, sizeof *work + code_cells(coding_of(array, stripe)->code) * sizeof(uint16_t));
    work->array = array;
    work->stripe = stripe;
    work->zone = zone_of(array->label, stripe);
    work->coding = &work->zone->coding;
    work->memory = memory ? arena_hold(memory) : arena_new();
    return work;
}

void stripe_free(struct stripe_work *work)
{
    if (!work)
        return;
    for (uint32_t i = 0; i < work->count; i++) {
        for (uint32_t home = 0; home < work->cells[i]->home_count; home++)
            table_unpin(work->cells[i]->homes[home].page);
        free(work->cells[i]);
    }
    arena_release(work->memory);
    free(work->cells);
    free(work);
}

void stripe_free_blocks(struct stripe_work *work)
{
    if (!work)
        return;
    arena_release(work->memory);
    work->memory = NULL;
}

struct cell_home home_from(struct home place)
{
    return (struct cell_home){.place = place, .epoch = place.tenant->epoch};
}

static uint32_t homes_of(const struct stripe_work *work, uint32_t cell, struct home homes[MAX_HOMES])
{
    return (work->guess ? all_homes : valid_homes)(work->array, work->stripe, cell, homes);
}

struct cell_work *stripe_cell(struct stripe_work *work, uint32_t cell)
{
    struct cell_work *found = stripe_find_cell(work, cell);
    if (found)
        return found;
    struct home homes[MAX_HOMES];
    const uint32_t home_count = homes_of(work, cell, homes);
    found = xcalloc(1, sizeof *found + home_count * sizeof(struct cell_home));
    found->cell = (uint16_t)cell;
    found->seed = block_seed(work->array->seed, work->stripe, cell);
    found->home_count = home_count;
    for (uint32_t i = 0; i < home_count; i++)
        found->homes[i] = home_from(homes[i]);
    if (work->count == work->capacity) {
        work->capacity = 2 * work->capacity + 8;
        work->cells = xrealloc(work->cells, work->capacity, sizeof(struct cell_work *));
    }
    work->cells[work->count++] = found;
    work->index_of[cell] = (uint16_t)work->count;
    return found;
}

void home_pin(struct cell_home *home)
{
    if (!home->page && home_present(home))
        home->page = table_pin(home->place.tenant, home->place.block);
}

bool home_load(struct cell_home *home)
{
    home_pin(home);
    return home->page && table_wait(home->page, NO_DEADLINE) && home_present(home);
}

struct read {
    struct read *next;
    struct round *round;
    struct cell_work *cell;
    struct cell_home *home;
    struct io *io; /* while it is in flight */
    struct peek peek;
    uint8_t *data;
    uint16_t mask, good;
    int result;
    bool slow; /* to fail */
    bool early;
    uint64_t entries[STRIPE_MAX_WIDTH];
};

/* Reads that are sent together. */
struct round {
    struct read *reads;
    uint32_t pending, blocks;
    struct signal finished;
};

/* One call of stripe_gather. */
struct gather {
    struct stripe_work *work;
    struct bitset avoided; /* cells that only slow tenants hold */
    struct bitset homeless;
    bool surveyed;
};

static uint16_t blocks_to_try(const struct gather *gather, const struct cell_work *cell,
                              const struct cell_home *home)
{
    if (!home_present(home) || bitset_has(&gather->avoided, cell->cell))
        return 0;
    return (uint16_t)~home->failed;
}

static uint16_t obtainable(const struct gather *gather, const struct cell_work *cell)
{
    uint16_t mask = cell->have;
    for (uint32_t i = 0; i < cell->home_count; i++)
        mask |= blocks_to_try(gather, cell, &cell->homes[i]);
    return mask;
}

/* The home to ask next, and what to ask it for. */
static struct cell_home *next_home(struct gather *gather, struct cell_work *cell, uint16_t *mask)
{
    const uint16_t missing = (cell->want | cell->need) & ~cell->have;
    struct cell_home *slow = NULL;
    for (uint32_t i = 0; missing && i < cell->home_count; i++) {
        struct cell_home *const home = &cell->homes[i];
        *mask = missing & blocks_to_try(gather, cell, home);
        if (*mask && !(gather->work->hurried && home_slow(&home->place)))
            return home;
        slow = *mask ? home : slow;
    }
    if (slow)
        bitset_add(&gather->avoided, cell->cell);
    return NULL;
}

static void finish_read(void *context, int result, bool settled)
{
    (void)settled;
    struct read *const read = context;
    read->slow = result < 0 && io_was_slow(read->io);
    read->io = NULL;
    read->result = result;
    if (--read->round->pending == 0)
        signal_raise(&read->round->finished);
}

static void start_read(struct stripe_work *work, struct round *round, struct cell_work *cell,
                       struct cell_home *home, uint16_t mask, uint64_t offset)
{
    struct tenant *const tenant = home->place.tenant;
    struct read *const read = xrealloc(NULL, 1, sizeof *read);
    *read = (struct read){.next = round->reads, .round = round, .cell = cell, .home = home, .mask = mask};
    mask_for_each (block, mask)
        read->entries[block] = table_entries(home->page, home->place.block)[block];
    round->reads = read;
    round->blocks += mask_count(mask);
    tenant_note_read(tenant);
    if (!((home->outdated | home->retried) & mask))
        read->data = early_blocks(&work->early, cell->cell, &home->place, mask);
    read->early = read->data != NULL;
    if (read->early)
        return;
    read->data = arena_blocks(work->memory, mask_count(mask));
    const struct iovec to = {read->data, (size_t)mask_count(mask) * BLOCK_BYTES};
    if (mask_count(mask) >= PEEK_BLOCKS && peek_begin(&read->peek, tenant->drive, offset, to))
        return;
    round->pending++;
    const enum io_purpose purpose = work->hurried ? IO_CLIENT_READ : IO_BLOCKS;
    read->io = home->retried & mask ? drive_start_retry(tenant->drive, purpose, work->memory, offset,
                                                        read->data, finish_read, read)
                                    : drive_start_read(tenant->drive, purpose, work->memory, offset,
                                                       read->data, to.iov_len, finish_read, read);
}

static void shun(struct cell_home *home, uint16_t mask)
{
    home->shunned |= mask;
    home->failed |= mask;
    home->unreadable |= mask;
}

static void ask_home(struct stripe_work *work, struct round *round, struct cell_work *cell,
                     struct cell_home *home, uint16_t mask)
{
    const struct geometry *const geometry = &work->array->label->geometry;
    const uint64_t *const entries = table_entries(home->page, home->place.block);
    const uint16_t sore = sore_take(home->place.tenant, home->place.block, mask);
    uint32_t in_runs = 0;
    mask_for_each (block, mask) {
        const uint64_t logged_at = overlay_get(home->place.tenant->overlay, home->place.block + block);
        const uint8_t *const kept = overlay_kept(home->place.tenant->overlay, logged_at);
        const bool lost = entries[block] != ENTRY_ZERO && entries[block] < ENTRY_RESERVED;
        if (entries[block] == ENTRY_ZERO || kept || (lost && work->guess == GUESS_ZEROES)) {
            cell->blocks[block] = kept ? memcpy(arena_blocks(work->memory, 1), kept, BLOCK_BYTES) : NULL;
            cell->have |= mask_bit(block);
        } else if (lost && work->guess != GUESS_IN_PLACE) {
            home->failed |= mask_bit(block);
        } else if (home->retried & mask_bit(block)) {
            start_read(work, round, cell, home, mask_bit(block),
                       geometry_block_offset(geometry, home->place.block + block));
        } else if (logged_at != NOT_IN_LOG) {
            start_read(work, round, cell, home, mask_bit(block), geometry_log_offset(geometry, logged_at));
        } else if (sore & mask_bit(block)) {
            shun(home, mask_bit(block));
        } else {
            in_runs |= mask_bit(block);
        }
    }
    while (in_runs) {
        const uint32_t first = mask_first(in_runs);
        const uint16_t run = mask_first_run(in_runs);
        start_read(work, round, cell, home, run, geometry_block_offset(geometry, home->place.block + first));
        in_runs &= ~(uint32_t)run;
    }
}

static void verify_round(void *context)
{
    for (struct read *read = ((struct round *)context)->reads; read; read = read->next) {
        if (read->peek.drive && !peek_run(&read->peek))
            continue;
        const uint8_t *data = read->data;
        mask_for_each (block, read->result == 0 ? read->mask : 0) {
            if (read->entries[block] < ENTRY_RESERVED /* a guess */ ||
                block_matches(data, read->cell->seed, block, read->entries[block]))
                read->good |= mask_bit(block);
            data += BLOCK_BYTES;
        }
    }
}

static void take_result(struct read *read)
{
    struct cell_home *const home = read->home;
    if (read->peek.drive && !peek_end(&read->peek))
        return;
    mask_for_each (block, read->good)
        read->cell->blocks[block] = read->data + (size_t)(block - mask_first(read->mask)) * BLOCK_BYTES;
    read->cell->have |= read->good;
    if (read->result == -ETIMEDOUT || read->good == read->mask || !home_present(home))
        return;
    const uint16_t bad = read->mask & ~read->good;
    if (read->early) {
        home->outdated |= bad;
        return;
    }
    const bool from_log =
        overlay_get(home->place.tenant->overlay, home->place.block + mask_first(bad)) != NOT_IN_LOG;
    if (!(home->retried & bad) && read->slow && !from_log) {
        shun(home, bad);
        return;
    }
    if (!(home->retried & bad) && (read->result < 0 || from_log)) {
        home->retried |= bad;
        return;
    }
    home->failed |= bad;
    if (read->result == 0) {
        home->corrupt |= bad;
        return;
    }
    if (!(home->unreadable & ~home->shunned))
        tenant_test(home->place.tenant);
    home->unreadable |= bad;
}

static void hedge_late_reads(struct array *array, struct round *round)
{
    for (struct read *read = round->reads; read; read = read->next) {
        if (read->io && hedge_is_due(read->home->place.tenant)) {
            hedge(array, read->io);
            read->io = NULL;
            read->result = -ETIMEDOUT;
            round->pending--;
        }
    }
}

static uint64_t next_look(const struct array *array)
{
    return array_now(array) + hedge_delay(array) / 4;
}

static void finish_round(struct stripe_work *work, struct round *round, uint64_t deadline)
{
    /* A run of peeks made here would never let the loop turn. */
    if (round->blocks && !round->pending && round->blocks < OFFLOAD_BLOCKS)
        fiber_yield();
    while (round->pending) {
        if (signal_wait_until(&round->finished, deadline))
            continue;
        hedge_late_reads(work->array, round);
        deadline = next_look(work->array);
    }
    if (round->blocks >= OFFLOAD_BLOCKS)
        fiber_offload(verify_round, round);
    else
        verify_round(round);
    while (round->reads) {
        struct read *const read = round->reads;
        round->reads = read->next;
        take_result(read);
        free(read);
    }
}

static uint64_t patience(const struct stripe_work *work)
{
    return work->hurried ? array_now(work->array) + hedge_delay(work->array) : NO_DEADLINE;
}

static bool page_comes_in_time(struct page *page, uint64_t deadline)
{
    for (; !table_wait(page, deadline); deadline = next_look(page->tenant->array))
        if (hedge_is_due(page->tenant))
            return false;
    return true;
}

/* Waits for the table pages that the next round needs. Returns false if it needs none. */
static bool load_pages(struct gather *gather)
{
    struct stripe_work *const work = gather->work;
    bool any = false;
    bool loading = false;
    uint16_t mask;
    for (uint32_t i = 0; i < work->count; i++) {
        struct cell_home *const home = next_home(gather, work->cells[i], &mask);
        if (home) {
            home_pin(home);
            any = true;
            loading |= !home->page->ready;
        }
    }
    const uint64_t deadline = loading ? patience(work) : 0;
    for (uint32_t i = 0; loading && i < work->count; i++) {
        struct cell_home *const home = next_home(gather, work->cells[i], &mask);
        if (home && home->page && !page_comes_in_time(home->page, deadline))
            bitset_add(&gather->avoided, work->cells[i]->cell);
    }
    return any;
}

/* Reads until each block that is wanted or needed is had, or has no home left to try. */
static void fetch(struct gather *gather)
{
    struct stripe_work *const work = gather->work;
    while (load_pages(gather)) {
        struct round round = {0};
        signal_init(&round.finished);
        for (uint32_t i = 0; i < work->count; i++) {
            uint16_t mask;
            struct cell_home *const home = next_home(gather, work->cells[i], &mask);
            if (home && home->page && home->page->ready)
                ask_home(work, &round, work->cells[i], home, mask);
        }
        finish_round(work, &round, patience(work));
    }
}

static void survey(struct gather *gather)
{
    const struct stripe_work *const work = gather->work;
    for (uint32_t cell = 0; cell < code_cells(work->coding->code); cell++) {
        struct home homes[MAX_HOMES];
        const uint32_t count = homes_of(work, cell, homes);
        if (count == 0)
            bitset_add(&gather->homeless, cell);
        else if (count == 1 && work->hurried && home_slow(&homes[0]))
            bitset_add(&gather->avoided, cell);
    }
    gather->surveyed = true;
}

static uint64_t cell_load(void *context, uint32_t cell)
{
    const struct stripe_work *const work = context;
    struct home homes[MAX_HOMES];
    if (valid_homes(work->array, work->stripe, cell, homes) == 0 || early_cell_of(&work->early, cell))
        return 0;
    return 1 + tenant_load(homes[0].tenant);
}

/* Plans for `block`, and returns in `alike` the blocks that are in the same position. */
static const struct plan *plan_for(struct gather *gather, uint32_t block, uint16_t *alike)
{
    struct stripe_work *const work = gather->work;
    struct bitset wanted = {0};
    struct bitset held = {0};
    struct bitset unavailable;
    for (size_t i = 0; i < BITSET_WORDS; i++)
        unavailable.words[i] = gather->homeless.words[i] | gather->avoided.words[i];
    for (uint32_t i = 0; i < work->count; i++) {
        const struct cell_work *const cell = work->cells[i];
        const uint16_t masks[] = {cell->want & ~cell->have & ~cell->hopeless, cell->have,
                                  (uint16_t)~obtainable(gather, cell)};
        struct bitset *const sets[] = {&wanted, &held, &unavailable};
        for (size_t kind = 0; kind < COUNT_OF(masks); kind++) {
            const bool set = masks[kind] & mask_bit(block);
            (set ? bitset_add : bitset_remove)(sets[kind], cell->cell);
            *alike &= set ? masks[kind] : ~masks[kind];
        }
    }
    const struct plan_query query = {&wanted, &unavailable, &held, cell_load, work};
    return plan_get(work->coding->plans, &query);
}

/* A decoded block must agree with every table that still has its checksum. */
static bool agrees_with_tables(const struct cell_work *cell, uint32_t block)
{
    for (uint32_t i = 0; i < cell->home_count; i++) {
        const struct cell_home *const home = &cell->homes[i];
        if (!home->page || !home->page->ready || home->page->dead)
            continue;
        const uint64_t entry = table_entries(home->page, home->place.block)[block];
        if (entry >= ENTRY_RESERVED && block_entry(cell->blocks[block], cell->seed, block) != entry)
            return false;
    }
    return true;
}

static void decode(struct stripe_work *work, const struct plan *plan, uint16_t mask)
{
    const uint8_t *inputs[CODE_MAX_CELLS];
    uint8_t *outputs[CODE_MAX_CELLS];
    for (uint32_t i = 0; i < plan->outputs.count; i++)
        outputs[i] = arena_blocks(work->memory, mask_count(mask));
    mask_for_each (block, plan->outputs.count ? mask : 0) {
        for (uint32_t i = 0; i < plan->inputs.count; i++)
            inputs[i] = stripe_find_cell(work, plan->inputs.cells[i])->blocks[block];
        codec_run(plan, inputs, outputs, BLOCK_BYTES);
        for (uint32_t i = 0; i < plan->outputs.count; i++) {
            struct cell_work *const cell = stripe_find_cell(work, plan->outputs.cells[i]);
            cell->blocks[block] = outputs[i];
            outputs[i] += BLOCK_BYTES;
            if (agrees_with_tables(cell, block))
                cell->have |= mask_bit(block);
        }
        work->array->counters.reconstructed_blocks += plan->outputs.count;
    }
}

static uint16_t unsolved(const struct stripe_work *work)
{
    uint16_t mask = 0;
    for (uint32_t i = 0; i < work->count; i++)
        mask |= work->cells[i]->want & ~work->cells[i]->have & ~work->cells[i]->hopeless;
    return mask;
}

/* Decodes the blocks whose inputs are at hand, and asks for the inputs of the others. */
static void solve(struct gather *gather, uint16_t open)
{
    struct stripe_work *const work = gather->work;
    if (!gather->surveyed)
        survey(gather);
    for (uint32_t i = 0; i < work->count; i++)
        work->cells[i]->need = 0;
    while (open) {
        uint16_t alike = open;
        const struct plan *const plan = plan_for(gather, mask_first(open), &alike);
        open &= (uint16_t)~alike;
        bool ready = true;
        for (uint32_t i = 0; i < plan->inputs.count; i++) {
            struct cell_work *const input = stripe_cell(work, plan->inputs.cells[i]);
            input->need |= alike;
            ready = ready && (input->have & alike) == alike;
        }
        if (ready) {
            decode(work, plan, alike);
            for (uint32_t i = 0; i < work->count; i++)
                work->cells[i]->hopeless |= work->cells[i]->want & ~work->cells[i]->have & alike;
        }
        plan_release(plan);
    }
}

static bool gather_once(struct stripe_work *work)
{
    struct gather gather = {.work = work};
    for (uint32_t i = 0; i < work->count; i++)
        work->cells[i]->hopeless = work->cells[i]->need = 0;
    for (;;) {
        fetch(&gather);
        const uint16_t open = unsolved(work);
        if (!open)
            break;
        solve(&gather, open);
    }
    for (uint32_t i = 0; i < work->count; i++)
        if (work->cells[i]->hopeless)
            return false;
    return true;
}

/* Returns whether there is any shunned block that might help. */
static bool turn_to_shunned(struct stripe_work *work)
{
    uint16_t hopeless = 0;
    for (uint32_t i = 0; i < work->count; i++)
        hopeless |= work->cells[i]->hopeless;
    bool any = false;
    for (uint32_t i = 0; i < work->count; i++) {
        struct cell_work *const cell = work->cells[i];
        for (struct cell_home *home = cell->homes; home < cell->homes + cell->home_count; home++) {
            const uint16_t mask = home->shunned & hopeless;
            home->retried |= mask;
            home->shunned &= (uint16_t)~mask;
            home->failed &= (uint16_t)~mask;
            home->unreadable &= (uint16_t)~mask;
            any = any || mask;
        }
    }
    return any;
}

bool stripe_gather(struct stripe_work *work)
{
    if (work->hurried && gather_once(work))
        return true;
    work->hurried = false;
    while (!gather_once(work))
        if (!turn_to_shunned(work))
            return false;
    return true;
}
