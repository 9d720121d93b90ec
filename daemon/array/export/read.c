/* A read is cut into parts, one for each column of each stripe.
 *
 * A quick read takes no lock and no fiber: it notes the block's checksums, reads, and compares. If they
 * match, the bytes are what the block held when the read began. Everything else, from a table that is not
 * cached to a lagging disk, goes to a careful read, which gathers the stripe, and starts again if a
 * transaction has committed on it, or a rebuild has moved cells, meanwhile. It gives up only under a lock,
 * because until then a rebuild may give the stripe homes that it has not seen. */
#include "daemon/array/drive/peek.h"
#include "daemon/array/export/request.h"
#include "daemon/array/member/owner.h"
#include "daemon/array/stripe/lost.h"
#include "daemon/array/stripe/repair.h"
#include "daemon/array/task/scrub.h"
#include "daemon/array/write/lock.h"
#include "daemon/array/write/transaction.h"
#include "layout/matching.h"

#include <errno.h>
#include <stdlib.h>

enum {
    CAREFUL_BYTES = 48 << 20,
    LIGHTEST_CAREFUL = CAREFUL_BYTES / 256, /* bounds the fibers too */
    UNLOCKED_ATTEMPTS = 2,
    OFFLOAD_BYTES = 256 << 10, /* requests this long are fetched and verified on other threads */
};

struct read_part {
    struct list link;
    struct request_state *state;
    struct span span;
    uint8_t *blocks;       /* where the span's first block goes */
    uint16_t mask, stored; /* `stored`: the blocks that are not zero */
    uint16_t cell;
    bool sound;    /* a quick read has verified `blocks` against `entries` */
    bool deferred; /* it must be decoded, and waits for the other parts, which may be its inputs */
    bool matches;  /* set on whichever thread verifies */
    bool overtaken, failed_unlocked;
    struct io *io;
    uint64_t started, seed, weight;
    struct work work;
    struct peek peek;
    uint64_t entries[STRIPE_MAX_WIDTH];
};

static uint8_t *part_block(const struct read_part *part, uint32_t block)
{
    return part->blocks + (size_t)(block - mask_first(part->mask)) * BLOCK_BYTES;
}

static size_t request_blocks(const struct array_request *request)
{
    return div_round_up(request->offset % BLOCK_BYTES + request->length, BLOCK_BYTES);
}

static void collect_parts(struct request_state *state)
{
    uint8_t *to = state->blocks = arena_blocks(state->memory, request_blocks(state->request));
    for (uint32_t i = 0; i < state->part_count; i++)
        to = mempcpy(to, state->parts[i].blocks, (size_t)mask_count(state->parts[i].mask) * BLOCK_BYTES);
}

static void go_carefully(struct read_part *part, bool settled);

static void start_deferred_parts(struct request_state *state)
{
    if (!state->parts_deferred || state->parts_deferred < state->parts_left)
        return;
    state->parts_deferred = 0;
    for (uint32_t i = 0; i < state->part_count; i++)
        if (state->parts[i].deferred)
            go_carefully(&state->parts[i], true);
}

static void finish_part(struct read_part *part, int result)
{
    struct request_state *const state = part->state;
    struct array_request *const request = state->request;
    request->result = request->result ? request->result : result;
    if (--state->parts_left) {
        start_deferred_parts(state);
        return;
    }
    if (state->scattered && request->result == 0)
        collect_parts(state);
    request->data = state->blocks + request->offset % BLOCK_BYTES;
    request_finish(state, request->result);
}

static void repair_after_read(struct stripe_work *work, bool locked)
{
    struct array *const array = work->array;
    struct range_lock lock;
    lost_update_stripe(work);
    if (!stripe_count_damage(work))
        return;
    if (!locked && !range_try_lock(array, &lock, work->stripe)) {
        scrub_heal_later(array, work->stripe, work->stripe + 1);
        return;
    }
    stripe_repair(work, false);
    if (!locked)
        range_unlock(array, &lock);
}

/* What another part has read serves as an input if the tables still call for the same bytes. */
static void reuse_part(struct stripe_work *work, const struct read_part *other)
{
    struct cell_work *const cell = stripe_cell(work, other->cell);
    struct cell_home *const home = cell->homes;
    if (cell->home_count == 0)
        return;
    home_pin(home);
    mask_for_each (block, home->page->ready ? other->mask : 0) {
        if (table_entries(home->page, home->place.block)[block] == other->entries[block]) {
            cell->blocks[block] = part_block(other, block);
            cell->have |= mask_bit(block);
        }
    }
}

static void reuse_neighbours(struct stripe_work *work, const struct read_part *part)
{
    const struct request_state *const state = part->state;
    const struct label *const label = work->array->label;
    const uint64_t reach = (uint64_t)label->columns * label->geometry.stripes_per_row;
    const uint64_t index = (uint64_t)(part - state->parts);
    for (uint64_t i = index - min_u64(index, reach); i < min_u64(index + reach, state->part_count); i++)
        if (state->parts[i].sound && state->parts[i].span.stripe == work->stripe)
            reuse_part(work, &state->parts[i]);
}

static int try_careful_read(struct array *array, struct read_part *part, bool locked)
{
    const struct span *const span = &part->span;
    while (stripe_applying(array, span->stripe))
        signal_wait(&array->changed);
    part->overtaken = false;
    list_append(&array->readers, &part->link);
    struct stripe_work *const work = stripe_new(array, span->stripe, NULL);
    if (part->deferred)
        reuse_neighbours(work, part);
    struct cell_work *const cell = stripe_cell(work, column_cell(array->label, span->stripe, span->column));
    uint16_t staged;
    stage_coverage(&array->stage, span->stripe, span->column, &staged);
    cell->want = part->mask & ~staged;
    work->hurried = true;
    const bool whole = stripe_gather(work);
    list_remove(&part->link);

    int result = whole ? 0 : -EIO;
    /* Between a halt and the assembly that follows, blocks can be behind their tables. */
    if (part->overtaken || (!whole && !array->closing && (!locked || array->reassemble))) {
        part->failed_unlocked |= !whole && !part->overtaken;
        result = -EAGAIN;
    } else {
        mask_for_each (block, cell->want & cell->have) {
            if (cell->blocks[block])
                memcpy(part_block(part, block), cell->blocks[block], BLOCK_BYTES);
            else
                memset(part_block(part, block), 0, BLOCK_BYTES);
        }
        stage_overlay(&array->stage, span, part->blocks);
        if (!array->reassemble)
            repair_after_read(work, locked);
    }
    stripe_free(work);
    return result;
}

static void start_careful_reads(struct array *array);

static void read_carefully(void *context)
{
    struct read_part *const part = context;
    struct array *const array = part->state->array;
    int result = -EAGAIN;
    for (int attempt = 0; result == -EAGAIN; attempt++) {
        const bool locked = attempt >= UNLOCKED_ATTEMPTS || part->failed_unlocked;
        struct range_lock lock;
        activity_begin(array);
        if (locked)
            range_lock(array, &lock, part->span.stripe, part->span.stripe + 1);
        result = owner_wait_until_sure(array) ? try_careful_read(array, part, locked) : -EIO;
        if (locked)
            range_unlock(array, &lock);
        activity_end(array);
    }
    array->careful_bytes -= part->weight;
    finish_part(part, result);
    start_careful_reads(array);
}

static void start_careful_reads(struct array *array)
{
    struct read_part *part;
    while (array->careful_bytes < CAREFUL_BYTES &&
           (part = list_first(&array->careful_reads, struct read_part, link))) {
        list_remove(&part->link);
        const uint64_t cells = code_cells(array->code);
        part->weight = max_u64(LIGHTEST_CAREFUL, cells * mask_count(part->mask) * BLOCK_BYTES / 2);
        array->careful_bytes += part->weight;
        fiber_spawn(&array->scheduler, read_carefully, part);
    }
}

/* If the disk may yet write into the part's buffer, the part moves to a new one. */
static void go_carefully(struct read_part *part, bool settled)
{
    struct request_state *const state = part->state;
    if (!settled) {
        part->blocks = arena_blocks(state->memory, mask_count(part->mask));
        state->scattered = true;
    }
    list_append(&state->array->careful_reads, &part->link);
    start_careful_reads(state->array);
}

void reads_note_commit(struct array *array, const struct transaction *transaction)
{
    list_for_each (part, &array->readers, struct read_part, link)
        part->overtaken |= transaction_has(transaction, part->span.stripe);
}

void reads_note_rebuilt(struct array *array)
{
    list_for_each (part, &array->readers, struct read_part, link)
        part->overtaken = true;
}

static void verify(struct work *work)
{
    struct read_part *const part = CONTAINER_OF(work, struct read_part, work);
    part->matches = true;
    mask_for_each (block, part->mask) {
        if (part->stored & mask_bit(block))
            part->matches &= block_matches(part_block(part, block), part->seed, block, part->entries[block]);
        else
            memset(part_block(part, block), 0, BLOCK_BYTES);
    }
}

static void verified(struct work *work)
{
    struct read_part *const part = CONTAINER_OF(work, struct read_part, work);
    part->sound = part->matches;
    if (part->sound)
        finish_part(part, 0);
    else
        go_carefully(part, true);
}

static void finish_quick_read(void *context, int result, bool settled)
{
    struct read_part *const part = context;
    struct runtime *const runtime = part->state->array->options.runtime;
    list_remove(&part->link);
    part->work = (struct work){.run = verify, .done = verified};
    if (result < 0) {
        go_carefully(part, settled);
    } else if (part->stored && part->state->request->length >= OFFLOAD_BYTES) {
        runtime->offload(runtime, &part->work);
    } else {
        verify(&part->work);
        verified(&part->work);
    }
}

static void peek_and_verify(struct work *work)
{
    if (peek_run(&CONTAINER_OF(work, struct read_part, work)->peek))
        verify(work);
}

static void read_quickly(struct array *array, struct read_part *part, uint32_t cell);

static void peeked(struct work *work)
{
    struct read_part *const part = CONTAINER_OF(work, struct read_part, work);
    struct array *const array = part->state->array;
    if (peek_end(&part->peek))
        verified(work);
    else
        read_quickly(array, part, column_cell(array->label, part->span.stripe, part->span.column));
}

static void hedge_lagging_reads(struct timer *timer)
{
    struct array *const array = CONTAINER_OF(timer, struct array, hedge);
    const uint64_t now = array_now(array);
    list_for_each (part, &array->quick_reads, struct read_part, link) {
        const uint64_t due = part->started + hedge_delay(array);
        if (due > now) {
            array->options.runtime->arm(array->options.runtime, timer, due - now);
            return;
        }
        list_remove(&part->link);
        drive_forsake(part->io);
        array->counters.hedged_reads++;
        go_carefully(part, false);
    }
}

static bool find_quick_home(const struct array *array, uint64_t stripe, uint32_t cell, struct home *home)
{
    struct home homes[MAX_HOMES];
    if (valid_homes(array, stripe, cell, homes) == 0)
        return false;
    *home = homes[0];
    return !home->tenant->overlay && !drive_slow(home->tenant->drive);
}

static bool note_entries(struct read_part *part, const struct home *home)
{
    struct page *const page = table_pin(home->tenant, home->block);
    bool known = page->ready;
    part->stored = 0;
    mask_for_each (block, known ? part->mask : 0) {
        const uint64_t entry = part->entries[block] = table_entries(page, home->block)[block];
        known &= entry == ENTRY_ZERO || entry >= ENTRY_RESERVED;
        part->stored |= entry == ENTRY_ZERO ? 0 : mask_bit(block);
    }
    table_unpin(page);
    return known;
}

static void read_stored_blocks(struct array *array, struct read_part *part, const struct home *home)
{
    struct runtime *const runtime = array->options.runtime;
    struct drive *const drive = home->tenant->drive;
    const uint32_t first = mask_first(part->stored);
    const uint32_t count = 32 - (uint32_t)__builtin_clz(part->stored) - first;
    const uint64_t offset = geometry_block_offset(&array->label->geometry, home->block + first);
    const struct iovec to = {part_block(part, first), (size_t)count * BLOCK_BYTES};
    home->tenant->recent_reads++;
    if (part->state->request->length >= OFFLOAD_BYTES && peek_begin(&part->peek, drive, offset, to)) {
        part->work = (struct work){.run = peek_and_verify, .done = peeked};
        runtime->offload(runtime, &part->work);
        return;
    }
    part->started = array_now(array);
    list_append(&array->quick_reads, &part->link);
    part->io = drive_start_read(drive, IO_CLIENT_READ, part->state->memory, offset, to.iov_base, to.iov_len,
                                finish_quick_read, part);
    if (!array->hedge.armed)
        runtime->arm(runtime, &array->hedge, hedge_delay(array));
}

static void read_quickly(struct array *array, struct read_part *part, uint32_t cell)
{
    const struct span *const span = &part->span;
    uint16_t whole;
    const uint16_t staged = stage_coverage(&array->stage, span->stripe, span->column, &whole) & part->mask;
    if ((whole & part->mask) == part->mask && owner_is_sure(array)) {
        stage_overlay(&array->stage, span, part->blocks);
        finish_part(part, 0);
        return;
    }
    part->cell = (uint16_t)cell;
    struct home home;
    if (staged || array->paused || !owner_is_sure(array) ||
        !find_quick_home(array, span->stripe, cell, &home) || !note_entries(part, &home)) {
        go_carefully(part, true);
        return;
    }
    if (!part->stored) {
        finish_quick_read(part, 0, true);
        return;
    }
    part->seed = block_seed(array, span->stripe, cell);
    read_stored_blocks(array, part, &home);
}

/* Where the code keeps copies, the reads of one turn of the loop are spread over the members together. */
static void match_to_copies(struct timer *timer)
{
    struct array *const array = CONTAINER_OF(timer, struct array, match);
    struct match_read reads[MATCH_MAX_READS];
    uint16_t cells[MATCH_MAX_READS][MATCH_MAX_OPTIONS];
    struct read_part *parts[MATCH_MAX_READS];
    while (!list_empty(&array->unmatched_reads)) {
        uint32_t count = 0;
        list_for_each (part, &array->unmatched_reads, struct read_part, link) {
            if (count == MATCH_MAX_READS)
                break;
            list_remove(&part->link);
            const uint32_t own = column_cell(array->label, part->span.stripe, part->span.column);
            const struct cell_list copies = code_copies(array->code, own);
            struct match_read *const read = &reads[count];
            read->option_count = 0;
            for (uint32_t i = 0; i < copies.count && read->option_count < MATCH_MAX_OPTIONS; i++) {
                struct home home;
                /* A lone read has no rival, so the preferred copy varies with the stripe. */
                const uint16_t cell = copies.cells[(i + part->span.stripe) % copies.count];
                if (find_quick_home(array, part->span.stripe, cell, &home)) {
                    cells[count][read->option_count] = cell;
                    read->members[read->option_count++] = home.tenant->id;
                }
            }
            if (read->option_count)
                parts[count++] = part;
            else
                read_quickly(array, part, own);
        }
        match_reads(reads, count);
        for (uint32_t i = 0; i < count; i++)
            read_quickly(array, parts[i], cells[i][reads[i].chosen]);
    }
}

void reads_init(struct array *array)
{
    list_init(&array->quick_reads);
    list_init(&array->unmatched_reads);
    list_init(&array->careful_reads);
    list_init(&array->readers);
    array->hedge.fire = hedge_lagging_reads;
    array->match.fire = match_to_copies;
}

void read_start(struct request_state *state)
{
    struct array *const array = state->array;
    struct array_request *const request = state->request;
    REQUIRE(request->length <= ARRAY_MAX_READ);
    const uint64_t part_bytes = (uint64_t)array->label->geometry.width * BLOCK_BYTES;
    const uint32_t count = (uint32_t)div_round_up(request->offset % part_bytes + request->length, part_bytes);
    request->result = 0;
    state->memory = arena_new();
    state->parts = xrealloc(NULL, count, sizeof *state->parts);
    state->parts_left = state->part_count = count;
    uint8_t *blocks = state->blocks = arena_blocks(state->memory, request_blocks(request));
    uint64_t done = 0;
    for (struct read_part *part = state->parts; part < state->parts + count; part++) {
        part->state = state;
        part->span = span_at(array->label, request->offset + done, request->length - done);
        part->mask = span_mask(&part->span);
        part->blocks = blocks;
        part->sound = part->deferred = part->failed_unlocked = false;
        list_init(&part->link);
        blocks += (size_t)mask_count(part->mask) * BLOCK_BYTES;
        done += part->span.length;
        note_heat(array, array->read_heat, &part->span);
    }
    for (struct read_part *part = state->parts; part < state->parts + count; part++) {
        struct home homes[MAX_HOMES];
        const uint32_t cell = column_cell(array->label, part->span.stripe, part->span.column);
        if (array->has_copies) {
            list_append(&array->unmatched_reads, &part->link);
        } else if (count > 2 && valid_homes(array, part->span.stripe, cell, homes) == 0) {
            part->deferred = true;
            state->parts_deferred++;
        } else {
            read_quickly(array, part, cell);
        }
    }
    start_deferred_parts(state);
    if (array->has_copies && !array->match.armed)
        array->options.runtime->arm(array->options.runtime, &array->match, 0);
}
