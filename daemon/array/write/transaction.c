#include "daemon/array/write/transaction.h"

#include "daemon/array/member/log.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"
#include "daemon/array/state/ticks.h"
#include "daemon/array/stripe/lost.h"
#include "daemon/array/stripe/update.h"
#include "daemon/array/write/budget.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/dispatch.h"
#include "daemon/array/write/labels.h"
#include "daemon/array/write/notes.h"
#include "daemon/array/write/shadow.h"
#include "daemon/array/write/share.h"
#include "daemon/array/write/watch.h"

#include <stdlib.h>

enum {
    SMALLEST_CREW = 4,
    LARGEST_CREW = 64,
    BLOCKS_IN_PREPARATION = 256,
    READS_FOR_A_SWEEP = 64, /* on each member: a disk sorts those in its queue */
    LARGEST_SWEEPING_CREW = 1024,
};

/* Jobs that were taken from the stage together. */
struct portion {
    struct transaction *transaction;
    uint32_t first, count;
    struct arena *memory;
    uint64_t memory_blocks;
    bool logs; /* so its blocks are needed until they are in place */
    struct batch writes;
};

struct transaction *transaction_new(struct array *array)
{
    struct transaction *const transaction = xcalloc(1, sizeof *transaction);
    transaction->array = array;
    transaction->stage = &array->stage;
    transaction->first_order = UINT64_MAX;
    transaction->memory = arena_new();
    pipeline_enter(transaction);
    return transaction;
}

static void free_transaction(struct transaction *transaction)
{
    for (uint32_t i = 0; i < transaction->job_count; i++)
        stripe_free(transaction->jobs[i].work);
    shares_free(transaction);
    pipeline_leave(transaction);
    arena_release(transaction->memory);

    free(transaction->moves);
    free(transaction->jobs);
    free(transaction);
}

/* Enough stripes at once to keep the members busy. More would only spill out of the processor's caches. */
static size_t prepare_crew(const struct portion *portion)
{
    const struct array *const array = portion->transaction->array;
    if (portion->transaction->grows && !portion->transaction->streaming)
        return clamp_u64(READS_FOR_A_SWEEP * tenant_count(array) /
                             (first_zone(array)->coding.most_dependents + 1),
                         SMALLEST_CREW, LARGEST_SWEEPING_CREW);
    const uint64_t blocks = max_u64(BLOCKS_IN_PREPARATION, 4ULL * tenant_count(array));
    return clamp_u64(blocks / (portion->memory_blocks / max_u64(portion->count, 1) + 1), SMALLEST_CREW,
                     LARGEST_CREW);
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
    const struct portion *const portion = context;
    struct transaction *const transaction = portion->transaction;
    struct job *const job = &transaction->jobs[portion->first + index];
    if (array_halted(transaction->array) || transaction->unreadable)
        return;
    if (job->work) {
        transaction->unreadable |= !update_for_carry(job->work);
        return;
    }
    job->work = stripe_new(transaction->array, job->stripe, portion->memory);
    job->unmaps = job->staged && may_unmap(job->staged);
    if (job->staged)
        update_from_stage(job->work, job->staged);
    else if (job->vacates)
        update_to_zero(job->work);
    else if (!update_for_move(job->work))
        transaction->unreadable = true;
}

static bool prepare_portion(struct transaction *transaction, struct portion *portion, uint32_t first)
{
    shadows_take(transaction, first);
    *portion = (struct portion){.transaction = transaction,
                                .first = first,
                                .count = transaction->job_count - first,
                                .memory = arena_new(),
                                .memory_blocks = transaction->latest_memory_blocks};
    batch_init(&portion->writes);
    fiber_each(portion->count, prepare_crew(portion), prepare_job, portion);
    if (array_halted(transaction->array) || transaction->unreadable)
        return false;
    portion->logs = shares_add_portion(transaction, first);
    return true;
}

/* Once first writes are on their way to the platter, only their checksums are needed. */
static void finish_portion(struct portion *portion)
{
    struct transaction *const transaction = portion->transaction;
    if (!transaction)
        return;
    batch_wait(&portion->writes);
    portion->transaction = NULL;
    if (portion->logs || !transaction->grows) {
        transaction->memory = arena_join(portion->memory, transaction->memory);
        return;
    }
    for (uint32_t i = 0; i < portion->count; i++)
        stripe_free_blocks(transaction->jobs[portion->first + i].work);
    arena_release(portion->memory);
    budget_release(transaction, portion->memory_blocks, portion->count);
}

static bool follows_a_commit(const struct transaction *transaction)
{
    const struct transaction *const before = transaction_before(transaction);
    return !before || before->committed;
}

/* One portion is written while the next is prepared. None goes ahead of the last transaction's records, which
 * a disk that serves the nearest request first would put off until the stream ended. */
static void stream_portions(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    struct portion portions[2] = {0};
    for (uint32_t turn = 0, first = 0; prepare_portion(transaction, &portions[turn], first); turn ^= 1) {
        while (!follows_a_commit(transaction) && !array_halted(array))
            signal_wait(&array->changed);
        for (uint32_t i = 0; i < transaction->share_count; i++)
            share_start_in_place(&transaction->shares[i], FRESH_BLOCKS, portions[turn].memory,
                                 &portions[turn].writes);
        finish_portion(&portions[turn ^ 1]);
        first = transaction->job_count;
        transaction->spent.log_blocks = shares_longest_record(transaction);
        if (!dispatch_more(transaction))
            break;
    }
    finish_portion(&portions[0]);
    finish_portion(&portions[1]);
}

static void make_fresh_durable(void *context, size_t index)
{
    const struct transaction *const transaction = context;
    const struct share *const share = &transaction->shares[index];
    struct batch batch;
    batch_init(&batch);
    if (!transaction->grows)
        share_start_in_place(share, FRESH_BLOCKS, transaction->memory, &batch);
    if (batch_wait(&batch) == 0 && share->has_fresh && share_stands(share) &&
        !array_halted(transaction->array))
        drive_sync(share->tenant->drive);
}

static void prepare(struct transaction *transaction)
{
    if (transaction->grows) {
        stream_portions(transaction);
        return;
    }
    struct portion portion;
    prepare_portion(transaction, &portion, 0);
    finish_portion(&portion);
}

static bool records_fit(const struct transaction *transaction)
{
    const uint64_t ring = transaction->array->label->geometry.log_blocks;
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        struct share *const share = &transaction->shares[i];
        share->record.participant_count = transaction->share_count;
        share->record.settles = transaction->array->label->note_key != 0;
        record_measure(&share->record);
        REQUIRE(record_blocks(share) <= ring && share->record.header_blocks <= RECORD_MAX_HEADER_BLOCKS);
        if (share_stands(share) && !log_has_room(share->tenant, record_blocks(share)))
            return false;
    }
    return true;
}

static void wait_to_log(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    while (!array_halted(array)) {
        if (follows_a_commit(transaction) && records_fit(transaction))
            return;
        if (transaction_before(transaction))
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
    transaction->settled = array->label->settled;
    notes_settled_by(transaction, &transaction->settled);
    SCOPED uint16_t *participants = xcalloc(transaction->share_count, sizeof *participants);
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        struct share *const share = &transaction->shares[i];
        REQUIRE(share->tenant->record.log_from <= transaction->sequence); /* or recovery excuses its record */
        participants[i] = share->tenant->id;
        share->record.participants = participants;
        share->record.sequence = transaction->sequence;
        share->record.settled = transaction->settled;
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

/* Its writes are about to leave the stage, and a note that was replayed afterwards would undo them. */
static void settle_without_records(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    const bool news = notes_settled_by(transaction, &array->label->settled);
    transaction->settled = array->label->settled;
    if (!news)
        return;
    label_changed_now(array);
    label_commit(array);
}

static void commit(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    transaction->committed = true;
    /* This adds any that were made while it logged. Replaying those does no harm until the next commit. */
    notes_settled_by(transaction, &array->label->settled);
    notes_recorded(array, &transaction->settled);
    array->label->moved = max_u64(array->label->moved, transaction->moved);
    for (uint32_t i = 0; i < transaction->share_count; i++) {
        const struct share *const share = &transaction->shares[i];
        for (const struct change *change = share->changes; change < share->changes + share->count; change++)
            mask_for_each (block, change->mask)
                table_set(change->home->page, change->home->place.block + block,
                          change->cell->next_entries[block]);
    }
    moves_commit(transaction);
    bool data_lost = false;
    for (uint32_t i = 0; i < transaction->job_count; i++) {
        const struct stripe_work *const work = transaction->jobs[i].work;
        for (uint32_t j = 0; j < work->count; j++) {
            const struct cell_work *const cell = work->cells[j];
            lost_update(array, work->stripe, cell->cell, cell->unknown, cell->changed & ~cell->unknown);
            data_lost |= cell->unknown && code_is_data(work->coding->code, cell->cell);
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
        share_start_in_place(&transaction->shares[i], LOGGED_BLOCKS, transaction->memory, &batch);
        share_start_in_place(&transaction->shares[i], EMPTIED_BLOCKS, transaction->memory, &batch);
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
            stage_retire(transaction->stage, transaction->jobs[i].staged);
}

/* A halt abandons it at any step. Its writes stay in the stage, and assembly settles what it logged. */
static void advance(struct transaction *transaction)
{
    struct array *const array = transaction->array;
    prepare(transaction);
    if (array_halted(array) || transaction->unreadable)
        return;
    shares_build_records(transaction);
    transaction->prepared = true;
    if (transaction->streaming)
        dispatch_now(array);
    fiber_each(transaction->share_count, TENANT_CREW, make_fresh_durable, transaction);
    wait_to_log(transaction);
    shares_drop_fallen(transaction);
    records_fit(transaction);
    if (!array_halted(array) && transaction->share_count)
        log_records(transaction);
    else if (!array_halted(array))
        settle_without_records(transaction);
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
    struct transaction *const transaction = transaction_new(array);
    transaction->jobs = xcalloc(count, sizeof *transaction->jobs);
    transaction->job_count = count;
    for (uint32_t i = 0; i < count; i++)
        transaction->jobs[i].stripe = stripes[i];
    transaction->moved = moved;
    return transaction_run(transaction);
}

bool transaction_carry(struct array *array, struct job *jobs, uint32_t count, const struct move *moves,
                       uint32_t move_count, struct arena *memory)
{
    struct transaction *const transaction = transaction_new(array);
    transaction->memory = arena_join(transaction->memory, arena_hold(memory));
    transaction->jobs = jobs;
    transaction->job_count = count;
    for (uint32_t i = 0; i < count && !jobs[i].vacates; i++)
        transaction->filled = (struct stripe_range){jobs[0].stripe, jobs[i].stripe + 1};
    transaction->moves = xcalloc(move_count, sizeof *moves);
    for (; transaction->move_count < move_count; transaction->move_count++)
        transaction->moves[transaction->move_count] = moves[transaction->move_count];
    return transaction_run(transaction);
}
