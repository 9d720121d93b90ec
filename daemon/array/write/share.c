#include "daemon/array/write/share.h"

#include "daemon/array/member/roster.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

/* When a flush waits for so few first-time blocks, logging them saves it a round of flushes. */
enum { FEW_FRESH_BLOCKS = 64 };

static struct change classify(const struct job *job, const struct cell_work *cell,
                              const struct cell_home *home)
{
    struct change change = {.cell = cell, .home = home, .stripe = job->stripe};
    const uint64_t *const old = table_entries(home->page, home->place.block);
    mask_for_each (block, cell->changed) {
        const uint64_t entry = cell->next_entries[block];
        if (entry == ENTRY_ZERO && old[block] == ENTRY_ZERO)
            continue;
        change.mask |= mask_bit(block);
        if (entry == ENTRY_ZERO)
            change.emptied |= job->unmaps ? mask_bit(block) : 0;
        else if (entry != ENTRY_LOST && old[block] == ENTRY_ZERO)
            change.fresh |= mask_bit(block);
        else if (entry != ENTRY_LOST)
            change.logged |= mask_bit(block);
    }
    return change;
}

static struct share *share_for(struct transaction *transaction, uint16_t *share_of, struct tenant *tenant)
{
    if (!share_of[tenant->id]) {
        transaction->shares[transaction->share_count] =
            (struct share){.tenant = tenant, .epoch = tenant->epoch};
        share_of[tenant->id] = (uint16_t)++transaction->share_count;
    }
    return &transaction->shares[share_of[tenant->id] - 1];
}

static void add_change(struct share *share, const struct change *change)
{
    if (share->count == share->capacity) {
        share->capacity = 2 * share->capacity + 4;
        share->changes = xrealloc(share->changes, share->capacity, sizeof *share->changes);
    }
    share->changes[share->count++] = *change;
}

static int compare_changes(const void *left, const void *right)
{
    return order_u64(((const struct change *)left)->home->place.block,
                     ((const struct change *)right)->home->place.block);
}

static void sort_changes(struct share *share, uint32_t from)
{
    if (share->count > from)
        qsort(share->changes + from, share->count - from, sizeof *share->changes, compare_changes);
}

/* A home whose blocks stay zero takes part all the same, with an empty record: then no set of members that
 * the code can do without holds the only trace of the transaction. Returns the fresh blocks. */
static uint64_t divide_stripe(struct transaction *transaction, uint16_t *share_of, const struct job *job)
{
    const struct stripe_work *const work = job->work;
    uint64_t fresh = 0;
    for (uint32_t i = 0; i < work->count; i++) {
        const struct cell_work *const cell = work->cells[i];
        for (uint32_t j = 0; cell->changed && j < cell->home_count; j++) {
            if (!home_writable(&cell->homes[j]))
                continue;
            struct share *const share = share_for(transaction, share_of, cell->homes[j].place.tenant);
            const struct change change = classify(job, cell, &cell->homes[j]);
            if (change.mask)
                add_change(share, &change);
            fresh += mask_count(change.fresh);
        }
    }
    return fresh;
}

/* Returns the blocks that the latest portion logs. */
static uint64_t close_portion(struct share *share, bool log_fresh)
{
    uint64_t logged = 0;
    sort_changes(share, share->latest);
    for (uint32_t i = share->latest; i < share->count; i++) {
        struct change *const change = &share->changes[i];
        if (log_fresh) {
            change->logged |= change->fresh;
            change->fresh = 0;
        }
        share->has_fresh |= change->fresh != 0;
        logged += mask_count(change->logged);
    }
    share->logged_blocks += logged;
    return logged;
}

bool shares_add_portion(struct transaction *transaction, uint32_t first)
{
    const uint32_t tenants = tenant_count(transaction->array);
    /* A tenant that has left and come back since the last portion needs a share that stands. */
    shares_drop_fallen(transaction);
    SCOPED uint16_t *share_of = xcalloc(tenants, sizeof *share_of);
    transaction->shares = xrealloc(transaction->shares, tenants, sizeof *transaction->shares);
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        share_of[transaction->shares[i].tenant->id] = (uint16_t)(i + 1);
        transaction->shares[i].latest = transaction->shares[i].count;
    }
    uint64_t fresh = 0;
    for (uint32_t i = first; i < transaction->job_count; i++)
        fresh += divide_stripe(transaction, share_of, &transaction->jobs[i]);
    uint64_t logged = 0;
    for (uint32_t i = 0; i < transaction->share_count; i++)
        logged += close_portion(&transaction->shares[i], transaction->awaited && fresh <= FEW_FRESH_BLOCKS);
    return logged != 0;
}

uint64_t shares_longest_record(const struct transaction *transaction)
{
    uint64_t longest = 0;
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        const struct share *const share = &transaction->shares[i];
        if (share->count * sizeof(struct extent) > RECORD_MAX_HEADER_BLOCKS / 2 * (size_t)BLOCK_BYTES)
            return UINT32_MAX;
        longest = max_u64(longest, share->logged_blocks +
                                       div_round_up(share->count * sizeof(struct extent), BLOCK_BYTES));
    }
    return longest;
}

static void build_record(struct share *share)
{
    if (share->latest)
        sort_changes(share, 0);
    share->record.extents = xrealloc(NULL, share->count, sizeof(struct extent));
    share->record.extent_count = share->count;
    for (uint32_t i = 0; i < share->count; i++) {
        const struct change *const change = &share->changes[i];
        struct extent *const extent = &share->record.extents[i];
        extent->stripe = change->stripe;
        extent->block = change->home->place.block;
        extent->cell = change->cell->cell;
        extent->mask = change->mask;
        extent->logged = change->logged;
        memcpy(extent->entries, change->cell->next_entries, sizeof extent->entries);
    }
}

/* Whichever disks are at hand after a crash, their logs must tell where their own blocks belong. */
static void add_every_tenant(struct transaction *transaction)
{
    const uint32_t tenants = tenant_count(transaction->array);
    shares_drop_fallen(transaction);
    SCOPED uint16_t *share_of = xcalloc(tenants, sizeof *share_of);
    transaction->shares = xrealloc(transaction->shares, tenants, sizeof *transaction->shares);
    for (uint32_t i = 0; i < transaction->share_count; i++)
        share_of[transaction->shares[i].tenant->id] = (uint16_t)(i + 1);
    for (uint32_t id = 0; id < tenants; id++)
        if (tenant_takes_part(tenant_at(transaction->array, id)))
            share_for(transaction, share_of, tenant_at(transaction->array, id));
}

void shares_build_records(struct transaction *transaction)
{
    if (transaction->move_count)
        add_every_tenant(transaction);
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        build_record(&transaction->shares[i]);
        transaction->shares[i].record.moves = transaction->moves;
        transaction->shares[i].record.move_count = transaction->move_count;
    }
}

static void free_share(const struct share *share)
{
    free(share->changes);
    free(share->record.extents);
}

void shares_drop_fallen(struct transaction *transaction)
{
    for (uint32_t i = transaction->share_count; i-- > 0;) {
        struct share *const share = &transaction->shares[i];
        if (share_stands(share))
            continue;
        free_share(share);
        *share = transaction->shares[--transaction->share_count];
    }
}

void shares_free(struct transaction *transaction)
{
    for (uint32_t i = 0; i < transaction->share_count; i++)
        free_share(&transaction->shares[i]);
    free(transaction->shares);
}

void share_start_in_place(const struct share *share, enum blocks which, struct arena *memory,
                          struct batch *batch)
{
    const struct array *const array = share->tenant->array;
    if (!share_stands(share) || array_halted(array))
        return;
    const struct geometry *const geometry = &array->label->geometry;
    const uint16_t whole = mask_range(0, geometry->width);
    struct run run;
    run_begin(&run, share->tenant->drive, batch, memory, which == EMPTIED_BLOCKS ? DISK_DISCARD : DISK_WRITE,
              IO_BLOCKS);
    for (uint32_t i = which == FRESH_BLOCKS ? share->latest : 0; i < share->count; i++) {
        const struct change *const change = &share->changes[i];
        const uint16_t masks[] = {change->fresh, change->logged, change->emptied == whole ? whole : 0};
        mask_for_each (block, masks[which])
            run_add(&run, geometry_block_offset(geometry, change->home->place.block + block),
                    change->cell->next[block], BLOCK_BYTES);
    }
    run_end(&run);
}
