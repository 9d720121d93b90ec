#include "daemon/array/export/read_quick.h"

#include "daemon/array/export/read_careful.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/lease.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/stripe/stripe.h"
#include "layout/matching.h"

enum { OFFLOAD_BYTES = 256 << 10 }; /* requests this long are fetched and verified on other threads */

struct read_quick {
    struct array *array;
    struct list at_disks, unmatched; /* parts, the oldest first */
    struct list at_tables;           /* parts that have their blocks, and wait for the checksums */
    struct timer hedge, match, pages;
};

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

static void let_leaf_go(struct read_part *part)
{
    list_remove(&part->link);
    table_unpin(part->leaf);
    part->leaf = NULL;
}

/* The whole path is taken again, since anything may have changed; only the read is spared. */
static void resume_early_read(struct array *array, struct read_part *part)
{
    let_leaf_go(part);
    part->early = true;
    if (!part_has_moved(part) &&
        part->own_cell == column_cell(array->label, part->span.stripe, part->span.column))
        read_quickly(array, part, part->cell);
    else
        go_carefully(part, true);
}

static void resume_early_reads(struct timer *timer)
{
    struct array *const array = CONTAINER_OF(timer, struct read_quick, pages)->array;
    list_for_each (part, &array->read_quick->at_tables, struct read_part, link)
        if (part->leaf->ready)
            resume_early_read(array, part);
}

void reads_note_page(struct array *array)
{
    if (!list_empty(&array->read_quick->at_tables) && !array->read_quick->pages.armed)
        array->options.runtime->arm(array->options.runtime, &array->read_quick->pages, 0);
}

static void finish_quick_read(void *context, int result, bool settled)
{
    struct read_part *const part = context;
    struct runtime *const runtime = part->state->array->options.runtime;
    if (part->leaf && result == 0) {
        list_remove(&part->link);
        list_append(&part->state->array->read_quick->at_tables, &part->link);
        if (part->leaf->ready)
            resume_early_read(part->state->array, part);
        return;
    }
    let_leaf_go(part);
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

static void peeked(struct work *work)
{
    struct read_part *const part = CONTAINER_OF(work, struct read_part, work);
    struct array *const array = part->state->array;
    if (peek_end(&part->peek))
        verified(work);
    else if (part_has_moved(part))
        go_carefully(part, true);
    else
        read_quickly(array, part, column_cell(array->label, part->span.stripe, part->span.column));
}

static void hedge_lagging_reads(struct timer *timer)
{
    struct read_quick *const quick = CONTAINER_OF(timer, struct read_quick, hedge);
    struct array *const array = quick->array;
    const uint64_t now = array_now(array);
    const uint64_t delay = hedge_delay(array);
    uint64_t next = now + delay / 4;
    list_for_each (part, &quick->at_tables, struct read_part, link) {
        if (part->started + delay <= now && hedge_is_due(part->tenant)) {
            let_leaf_go(part);
            go_carefully(part, true);
        }
    }
    list_for_each (part, &quick->at_disks, struct read_part, link) {
        if (part->started + delay > now) {
            next = array_seeks(array) ? next : part->started + delay;
            break;
        }
        if (hedge_is_due(part->tenant)) {
            let_leaf_go(part);
            hedge(array, part->io);
            go_carefully(part, false);
        }
    }
    if (!list_empty(&quick->at_disks) || !list_empty(&quick->at_tables))
        array->options.runtime->arm(array->options.runtime, timer, next - now);
}

static bool find_quick_home(const struct array *array, uint64_t stripe, uint32_t cell, struct home *home)
{
    struct home homes[MAX_HOMES];
    if (valid_homes(array, stripe, cell, homes) == 0)
        return false;
    *home = homes[0];
    return !home->tenant->overlay && !home_slow(home);
}

static bool note_entries(struct read_part *part, const struct page *page, const struct home *home)
{
    bool known = page->ready;
    part->stored = 0;
    mask_for_each (block, known ? part->mask : 0) {
        const uint64_t entry = part->entries[block] = table_entries(page, home->block)[block];
        known &= entry == ENTRY_ZERO || entry >= ENTRY_RESERVED;
        part->stored |= entry == ENTRY_ZERO ? 0 : mask_bit(block);
    }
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
    tenant_note_read(home->tenant);
    if (!part->leaf && !part->input && part->state->request->length >= OFFLOAD_BYTES &&
        peek_begin(&part->peek, drive, offset, to)) {
        part->work = (struct work){.run = peek_and_verify, .done = peeked};
        runtime->offload(runtime, &part->work);
        return;
    }
    part->started = array_now(array);
    part->tenant = home->tenant;
    list_append(&array->read_quick->at_disks, &part->link);
    part->io = drive_start_read(drive, part->state->ahead ? IO_STREAM : IO_CLIENT_READ, part->state->memory,
                                offset, to.iov_base, to.iov_len, finish_quick_read, part);
    if (!array->read_quick->hedge.armed)
        runtime->arm(runtime, &array->read_quick->hedge, hedge_delay(array));
}

/* A leaf lies near its blocks, so a disk that has both requests serves them with one long seek. */
static void read_beside_leaf(struct array *array, struct read_part *part, struct page *leaf,
                             const struct home *home)
{
    if (part->state->ahead)
        table_ask_for_group(home->tenant, home->block);
    part->leaf = leaf;
    part->own_cell = (uint16_t)column_cell(array->label, part->span.stripe, part->span.column);
    part->stored = part->mask;
    read_stored_blocks(array, part, home);
}

void read_quickly(struct array *array, struct read_part *part, uint32_t cell)
{
    const struct span *const span = &part->span;
    uint16_t whole = 0;
    const uint16_t staged =
        part->input ? 0 : stage_coverage(&array->stage, span->stripe, span->column, &whole) & part->mask;
    if ((whole & part->mask) == part->mask && owner_is_sure(array)) {
        stage_overlay(&array->stage, span, part->blocks);
        finish_part(part, 0);
        return;
    }
    part->cell = (uint16_t)cell;
    struct home home;
    if (staged || array->noted || array_paused(array) || !owner_is_sure(array) ||
        !find_quick_home(array, span->stripe, cell, &home)) {
        go_carefully(part, true);
        return;
    }
    struct page *const leaf = table_pin(home.tenant, home.block);
    if (!leaf->ready && !part->early && array_seeks(array) && (leaf->parent->ready || part->state->ahead)) {
        read_beside_leaf(array, part, leaf, &home);
        return;
    }
    const bool known = note_entries(part, leaf, &home);
    table_unpin(leaf);
    part->seed = block_seed(array->seed, span->stripe, cell);
    if (!known)
        go_carefully(part, true);
    else if (!part->stored || part->early)
        finish_quick_read(part, 0, true);
    else
        read_stored_blocks(array, part, &home);
}

/* Where the code keeps copies, the reads of one turn of the loop are spread over the members together. */
static void match_to_copies(struct timer *timer)
{
    struct array *const array = CONTAINER_OF(timer, struct read_quick, match)->array;
    struct match_read reads[MATCH_MAX_READS];
    uint16_t cells[MATCH_MAX_READS][MATCH_MAX_OPTIONS];
    struct read_part *parts[MATCH_MAX_READS];
    while (!list_empty(&array->read_quick->unmatched)) {
        uint32_t count = 0;
        list_for_each (part, &array->read_quick->unmatched, struct read_part, link) {
            if (count == MATCH_MAX_READS)
                break;
            list_remove(&part->link);
            if (part_has_moved(part)) {
                go_carefully(part, true);
                continue;
            }
            const uint32_t own = column_cell(array->label, part->span.stripe, part->span.column);
            const struct cell_list copies = code_copies(coding_of(array, part->span.stripe)->code, own);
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

void read_from_a_copy(struct array *array, struct read_part *part)
{
    list_append(&array->read_quick->unmatched, &part->link);
    if (!array->read_quick->match.armed)
        array->options.runtime->arm(array->options.runtime, &array->read_quick->match, 0);
}

void read_quick_init(struct array *array)
{
    array->read_quick = state_new(array, sizeof *array->read_quick);
    array->read_quick->array = array;
    list_init(&array->read_quick->at_disks);
    list_init(&array->read_quick->unmatched);
    list_init(&array->read_quick->at_tables);
    array->read_quick->pages.fire = resume_early_reads;
    array->read_quick->hedge.fire = hedge_lagging_reads;
    array->read_quick->match.fire = match_to_copies;
}

void read_quick_end(struct array *array)
{
    array->options.runtime->disarm(array->options.runtime, &array->read_quick->hedge);
    array->options.runtime->disarm(array->options.runtime, &array->read_quick->match);
    array->options.runtime->disarm(array->options.runtime, &array->read_quick->pages);
}
