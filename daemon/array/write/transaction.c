#include "daemon/array/write/transaction.h"

#include "daemon/array/member/log.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/stripe/lost.h"
#include "daemon/array/stripe/update.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/dispatch.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/watch.h"

#include <stdlib.h>

enum {
    SMALLEST_CREW = 4,
    LARGEST_CREW = 64,
    BLOCKS_IN_PREPARATION = 256,
    /* When a flush waits for so few first-time blocks, logging them saves it a round of flushes. */
    FEW_FRESH_BLOCKS = 64,
};

/* What changes in one home of one cell. */
struct change {
    const struct cell_work *cell;
    const struct cell_home *home;
    uint64_t stripe;
    uint16_t mask;
    uint16_t fresh; /* their committed state is zero, so they have nothing to protect */
    uint16_t logged;
    uint16_t emptied; /* they become zero, and the client has let their space go */
};

/* One tenant's part of the transaction. */
struct share {
    struct tenant *tenant;
    uint32_t epoch;
    struct change *changes;
    uint32_t count, capacity;
    struct record record;
    uint64_t position;
};

static bool share_stands(const struct share *share)
{
    return share->tenant->drive && share->tenant->epoch == share->epoch;
}

uint64_t transaction_log_blocks(const struct array *array)
{
    return array->label->geometry.log_blocks / 4;
}

struct transaction *transaction_new(struct array *array, struct job *jobs, uint32_t job_count)
{
    struct transaction *const transaction = xcalloc(1, sizeof *transaction);
    transaction->array = array;
    transaction->jobs = jobs;
    transaction->job_count = job_count;
    transaction->first_order = UINT64_MAX;
    transaction->memory = arena_new();
    pipeline_enter(transaction);
    return transaction;
}

static void free_transaction(struct transaction *transaction)
{
    for (uint32_t i = 0; i < transaction->job_count; i++)
        stripe_free(transaction->jobs[i].work);
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        free(transaction->shares[i].changes);
        free(transaction->shares[i].record.extents);
    }
    pipeline_leave(transaction);
    arena_release(transaction->memory);
    free(transaction->shares);
    free(transaction->jobs);
    free(transaction);
}

/* Enough stripes at once to keep the members busy. More would only spill out of the processor's caches. */
static size_t prepare_crew(const struct transaction *transaction)
{
    const uint64_t blocks = max_u64(BLOCKS_IN_PREPARATION, 4ULL * tenant_count(transaction->array));
    const uint64_t stripe_blocks = transaction->memory_blocks / transaction->job_count + 1;
    return clamp_u64(blocks / stripe_blocks, SMALLEST_CREW, LARGEST_CREW);
}

/* The checks are shared, so one piece of zeroes that must keep its space keeps that of the whole stripe. */
static bool may_unmap(const struct staged_stripe *staged)
{
    bool any = false;
    list_for_each (piece, &staged->taken, struct piece, in_stripe) {
        if (!piece->data && !piece->unmaps)
            return false;
        any = any || piece->unmaps;
    }
    return any;
}

static void prepare_job(void *context, size_t index)
{
    struct transaction *const transaction = context;
    struct job *const job = &transaction->jobs[index];
    if (array_halted(transaction->array) || transaction->unreadable)
        return;
    job->work = stripe_new(transaction->array, job->stripe, transaction->memory);
    job->unmaps = job->staged && may_unmap(job->staged);
    if (job->staged)
        update_from_stage(job->work, job->staged);
    else if (!update_for_move(job->work))
        transaction->unreadable = true;
}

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

static void build_record(struct share *share, bool log_fresh)
{
    if (share->count)
        qsort(share->changes, share->count, sizeof *share->changes, compare_changes);
    share->record.extents = xrealloc(NULL, share->count, sizeof(struct extent));
    share->record.extent_count = share->count;
    for (uint32_t i = 0; i < share->count; i++) {
        struct change *const change = &share->changes[i];
        if (log_fresh) {
            change->logged |= change->fresh;
            change->fresh = 0;
        }
        struct extent *const extent = &share->record.extents[i];
        extent->stripe = change->stripe;
        extent->block = change->home->place.block;
        extent->cell = change->cell->cell;
        extent->mask = change->mask;
        extent->logged = change->logged;
        memcpy(extent->entries, change->cell->next_entries, sizeof extent->entries);
    }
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

static void divide_among_tenants(struct transaction *transaction)
{
    const uint32_t tenants = tenant_count(transaction->array);
    SCOPED uint16_t *share_of = xcalloc(tenants, sizeof *share_of);
    transaction->shares = xrealloc(NULL, tenants, sizeof *transaction->shares);
    uint64_t fresh = 0;
    for (uint32_t i = 0; i < transaction->job_count; i++)
        fresh += divide_stripe(transaction, share_of, &transaction->jobs[i]);
    for (uint32_t i = 0; i < transaction->share_count; i++)
        build_record(&transaction->shares[i], transaction->awaited && fresh <= FEW_FRESH_BLOCKS);
}

enum blocks { FRESH_BLOCKS, LOGGED_BLOCKS, EMPTIED_BLOCKS };

/* Starts writing, or for emptied blocks discarding, in place. Returns whether there was anything. */
static bool start_in_place(const struct transaction *transaction, const struct share *share,
                           enum blocks which, struct batch *batch)
{
    if (!share_stands(share) || array_halted(transaction->array))
        return false;
    const struct geometry *const geometry = &transaction->array->label->geometry;
    const uint16_t whole = mask_range(0, geometry->width);
    bool any = false;
    struct run run;
    run_begin(&run, share->tenant->drive, batch, transaction->memory,
              which == EMPTIED_BLOCKS ? DISK_DISCARD : DISK_WRITE, IO_BLOCKS);
    for (uint32_t i = 0; i < share->count; i++) {
        const struct change *const change = &share->changes[i];
        const uint16_t masks[] = {change->fresh, change->logged, change->emptied == whole ? whole : 0};
        mask_for_each (block, masks[which])
            run_add(&run, geometry_block_offset(geometry, change->home->place.block + block),
                    change->cell->next[block], BLOCK_BYTES);
        any = any || masks[which];
    }
    run_end(&run);
    return any;
}

static void write_fresh(void *context, size_t index)
{
    const struct transaction *const transaction = context;
    const struct share *const share = &transaction->shares[index];
    struct batch batch;
    batch_init(&batch);
    if (start_in_place(transaction, share, FRESH_BLOCKS, &batch) && batch_wait(&batch) == 0)
        drive_sync(share->tenant->drive);
}

static uint64_t record_blocks(const struct share *share)
{
    return (uint64_t)share->record.header_blocks + share->record.payload_blocks;
}

static bool records_fit(const struct transaction *transaction)
{
    const uint64_t ring = transaction->array->label->geometry.log_blocks;
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        struct share *const share = &transaction->shares[i];
        share->record.participant_count = transaction->share_count;
        record_measure(&share->record);
        REQUIRE(record_blocks(share) <= ring);
        if (share_stands(share) && !log_has_room(share->tenant, record_blocks(share)))
            return false;
    }
    return true;
}

static void wait_to_log(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    while (!array_halted(array)) {
        const struct transaction *const before = transaction_before(transaction);
        if ((!before || before->committed) && records_fit(transaction))
            return;
        if (before)
            signal_wait(&array->changed);
        else
            checkpoint(array);
    }
}

static void write_record(void *context, size_t index)
{
    const struct transaction *const transaction = context;
    const struct share *const share = &transaction->shares[index];
    if (!share_stands(share) || array_halted(transaction->array))
        return;
    SCOPED const uint8_t **payload = xrealloc(NULL, share->record.payload_blocks, sizeof(uint8_t *));
    size_t count = 0;
    for (uint32_t i = 0; i < share->count; i++)
        mask_for_each (block, share->changes[i].logged)
            payload[count++] = share->changes[i].cell->next[block];
    log_write(share->tenant, share->position, &share->record, payload, transaction->memory);
}

static void log_records(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    transaction->sequence = sequence_next(array);
    transaction->stamp = tick_next(array);
    const uint64_t unmissed = latest_departure(array);
    SCOPED uint16_t *participants = xcalloc(transaction->share_count, sizeof *participants);
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        struct share *const share = &transaction->shares[i];
        REQUIRE(share->tenant->record.log_from <= transaction->sequence); /* or recovery excuses its record */
        participants[i] = share->tenant->id;
        share->record.participants = participants;
        share->record.sequence = transaction->sequence;
        share->record.moved = max_u64(transaction->moved, array->label->moved);
        for (uint32_t j = 0; j < share->count; j++)
            stamp_region(array, region_of(array, share->changes[j].stripe), unmissed);
        if (share_stands(share)) {
            share->position = log_take(share->tenant, record_blocks(share));
            checkpoint_note_logged(share->tenant, record_blocks(share));
        }
    }
    /* Who is missing these writes must be on record before they are made, and before they count. */
    label_commit(array);
    fiber_each(transaction->share_count, TENANT_CREW, write_record, transaction);
    label_commit(array);
}

/* Shares of tenants that have gone would name a participant that writes no record. */
static void drop_fallen_shares(struct transaction *transaction)
{
    for (uint32_t i = transaction->share_count; i-- > 0;) {
        struct share *const share = &transaction->shares[i];
        if (share_stands(share))
            continue;
        free(share->changes);
        free(share->record.extents);
        *share = transaction->shares[--transaction->share_count];
    }
    records_fit(transaction);
}

static void commit(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    transaction->committed = true;
    array->label->moved = max_u64(array->label->moved, transaction->moved);
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        const struct share *const share = &transaction->shares[i];
        for (const struct change *change = share->changes; change < share->changes + share->count; change++)
            mask_for_each (block, change->mask)
                table_set(change->home->page, change->home->place.block + block,
                          change->cell->next_entries[block]);
    }
    bool data_lost = false;
    for (uint32_t i = 0; i < transaction->job_count; i++) {
        const struct stripe_work *const work = transaction->jobs[i].work;
        for (uint32_t j = 0; j < work->count; j++) {
            const struct cell_work *const cell = work->cells[j];
            lost_update(array, work->stripe, cell->cell, cell->unknown, cell->changed & ~cell->unknown);
            data_lost |= cell->unknown && code_is_data(array->coding.code, cell->cell);
        }
    }
    array->counters.transactions++;
    array_note_space(array);
    watches_note_commit(transaction);
    array->observer->committed(array, data_lost);
    signal_raise(&array->changed);
    dispatch_now(array);
}

static void apply(struct transaction *transaction)
{
    struct batch batch;
    batch_init(&batch);
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        start_in_place(transaction, &transaction->shares[i], LOGGED_BLOCKS, &batch);
        start_in_place(transaction, &transaction->shares[i], EMPTIED_BLOCKS, &batch);
    }
    batch_wait(&batch);
    while (transaction_before(transaction) && !array_halted(transaction->array))
        signal_wait(&transaction->array->changed);
}

static void retire(struct transaction *transaction)
{
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        const struct share *const share = &transaction->shares[i];
        if (share_stands(share))
            log_retire(share->tenant, share->position + record_blocks(share));
    }
    for (uint32_t i = 0; i < transaction->job_count; i++)
        if (transaction->jobs[i].staged)
            stage_retire(&transaction->array->stage, transaction->jobs[i].staged);
}

/* A halt abandons it at any step. Its writes stay in the stage, and assembly settles what it logged. */
static void advance(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    fiber_each(transaction->job_count, prepare_crew(transaction), prepare_job, transaction);
    if (array_halted(array) || transaction->unreadable)
        return;
    divide_among_tenants(transaction);
    fiber_each(transaction->share_count, TENANT_CREW, write_fresh, transaction);
    wait_to_log(transaction);
    drop_fallen_shares(transaction);
    if (!array_halted(array) && transaction->share_count)
        log_records(transaction);
    if (array_halted(array))
        return;
    commit(transaction);
    apply(transaction);
    if (!array_halted(array))
        retire(transaction);
}

bool transaction_run(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    advance(transaction);
    const bool committed = transaction->committed;
    free_transaction(transaction);
    signal_raise(&array->changed);
    array->observer->stage_relieved(array);
    dispatch_now(array);
    return committed;
}

bool transaction_move(struct array *array, const uint64_t *stripes, uint32_t count, uint64_t moved)
{
    struct job *const jobs = xcalloc(count, sizeof *jobs);
    for (uint32_t i = 0; i < count; i++)
        jobs[i].stripe = stripes[i];
    struct transaction *const transaction = transaction_new(array, jobs, count);
    transaction->moved = moved;
    return transaction_run(transaction);
}
