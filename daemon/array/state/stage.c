#include "daemon/array/state/stage.h"

#include "common/rng.h"

#include <stdatomic.h>
#include <stdlib.h>

/* The stage never leaves this boot of this machine, so its fields are in host order. It does pass from
 * one release to the next, so a new layout needs a new magic and a reader for this one. */
#define STAGE_MAGIC 0x316567617453724bU
#define NO_SLOT UINT32_MAX

enum { MOST_HEIRS = 64 };

struct stage_header {
    uint64_t magic, bytes, token;
    uint32_t used_descriptors; /* none beyond these has been written */
    int64_t unanswered;        /* release 1 leaves it 0 */
    /* Zero in a stage of release 1. */
    uint64_t opener;            /* the token of the last process to open it */
    uint64_t heirs[MOST_HEIRS]; /* those of starts that may have written a label, and went no further */
};

struct descriptor {
    uint64_t order; /* 0 if free */
    uint64_t offset;
    uint32_t length, slot;
};

/* Each slot may be a piece of its own, and there may be as many pieces of zeroes again. */
enum { PIECES_PER_SLOT = 2 };
/* Each read or write of a column goes through its pieces. This is two for each of its sectors. */
enum { MOST_COLUMN_PIECES = 256 };

static void store_in_order(uint64_t *field, uint64_t value)
{
    atomic_signal_fence(memory_order_seq_cst);
    *(volatile uint64_t *)field = value;
    atomic_signal_fence(memory_order_seq_cst);
}

static struct list *new_buckets(uint32_t count)
{
    struct list *const buckets = xrealloc(NULL, count, sizeof *buckets);
    for (uint32_t i = 0; i < count; i++)
        list_init(&buckets[i]);
    return buckets;
}

static uint32_t slots_in(size_t bytes)
{
    const size_t per_slot = BLOCK_BYTES + PIECES_PER_SLOT * sizeof(struct descriptor);
    return (uint32_t)min_u64((bytes - 2 * (size_t)BLOCK_BYTES) / per_slot, 1U << 28);
}

static bool header_sound(const struct stage_header *header, size_t bytes)
{
    return bytes >= 2 * (size_t)ARRAY_MAX_WRITE && header->magic == STAGE_MAGIC && header->bytes == bytes &&
           header->used_descriptors <= PIECES_PER_SLOT * slots_in(bytes);
}

void stage_open(struct stage *stage, void *memory, size_t bytes, uint64_t token)
{
    REQUIRE(bytes >= 2 * (size_t)ARRAY_MAX_WRITE);
    *stage = (struct stage){.header = memory, .token = token};
    stage->slot_count = slots_in(bytes);
    stage->descriptors = (struct descriptor *)((uint8_t *)memory + BLOCK_BYTES);
    stage->slots = (uint8_t *)memory + (bytes / BLOCK_BYTES - stage->slot_count) * BLOCK_BYTES;
    stage->free_slots = stage->slot_count;
    stage->slots_in_use = xcalloc(stage->slot_count / 64 + 1, sizeof(uint64_t));
    stage->pieces = xrealloc(NULL, (size_t)PIECES_PER_SLOT * stage->slot_count, sizeof *stage->pieces);
    stage->bucket_mask = UINT32_MAX >> __builtin_clz(stage->slot_count);
    stage->piece_buckets = new_buckets(stage->bucket_mask + 1);
    stage->stripe_buckets = new_buckets(stage->bucket_mask + 1);
    list_init(&stage->free_pieces);
    list_init(&stage->queue);
    list_init(&stage->by_order);

    struct stage_header *const header = stage->header;
    if (!header_sound(header, bytes)) {
        *header = (struct stage_header){.bytes = bytes, .token = token};
        store_in_order(&header->magic, STAGE_MAGIC);
    }
    stage->predecessor = header->opener;
    header->opener = token;
}

void stage_close(struct stage *stage)
{
    for (uint32_t i = 0; i <= stage->bucket_mask; i++)
        list_for_each (staged, &stage->stripe_buckets[i], struct staged_stripe, in_bucket)
            free(staged);
    free(stage->slots_in_use);
    free(stage->pieces);
    free(stage->piece_buckets);
    free(stage->stripe_buckets);
}

uint64_t stage_token(const struct stage *stage)
{
    return stage->token;
}

bool array_stage_is_of_run(const void *stage, uint64_t token)
{
    const struct stage_header *const header = stage;
    bool found = header->token == token;
    for (size_t i = 0; i < MOST_HEIRS; i++)
        found |= header->heirs[i] == token;
    return found && token && header->magic == STAGE_MAGIC;
}

bool stage_knows_token(const struct stage *stage, uint64_t token)
{
    return token == stage->token || (token && token == stage->predecessor) ||
           array_stage_is_of_run(stage->header, token);
}

bool array_stage_holds_writes(const void *stage, size_t bytes)
{
    const struct stage_header *const header = stage;
    const struct descriptor *const descriptors = (const void *)((const uint8_t *)stage + BLOCK_BYTES);
    const uint32_t used = header_sound(header, bytes) ? header->used_descriptors : 0;
    for (uint32_t i = 0; i < used; i++)
        if (descriptors[i].order)
            return true;
    return false;
}

int64_t *stage_unanswered(const struct stage *stage)
{
    return &stage->header->unanswered;
}

bool stage_holds_writes(const struct stage *stage)
{
    return array_stage_holds_writes(stage->header, stage->header->bytes);
}

void stage_outdate(struct stage *stage)
{
    stage->outdated = true;
}

void stage_begin_handover(struct stage *stage, uint64_t last)
{
    struct stage_header *const header = stage->header;
    if (stage->outdated) {
        header->used_descriptors = 0;
        stage_end_handover(stage);
    }
    stage->outdated = false;
    if (array_stage_is_of_run(header, stage->token))
        return;
    size_t place = 0;
    while (place < MOST_HEIRS && header->heirs[place])
        place++;
    if (place == MOST_HEIRS)
        place = header->heirs[0] == last;
    store_in_order(&header->heirs[place], stage->token);
}

void stage_end_handover(struct stage *stage)
{
    store_in_order(&stage->header->token, stage->token);
    memset(stage->header->heirs, 0, sizeof stage->header->heirs);
}

static bool slot_in_use(const struct stage *stage, uint32_t slot)
{
    return stage->slots_in_use[slot / 64] >> (slot % 64) & 1;
}

static void flip_slots(struct stage *stage, uint32_t first, uint32_t count)
{
    for (uint32_t slot = first; slot < first + count; slot++)
        stage->slots_in_use[slot / 64] ^= (uint64_t)1 << (slot % 64);
}

static uint32_t find_free_slots(const struct stage *stage, uint32_t from, uint32_t count)
{
    uint32_t found = 0;
    for (uint32_t slot = from; slot < stage->slot_count; slot++) {
        if (stage->slots_in_use[slot / 64] == UINT64_MAX) {
            slot |= 63;
            found = 0;
        } else {
            found = slot_in_use(stage, slot) ? 0 : found + 1;
        }
        if (found == count)
            return slot + 1 - count;
    }
    return NO_SLOT;
}

uint8_t *stage_reserve(struct stage *stage, uint32_t blocks)
{
    if (blocks > stage->free_slots)
        return NULL;
    /* An empty stage starts over, so that a light load stays in few pages. */
    uint32_t first =
        find_free_slots(stage, stage->free_slots == stage->slot_count ? 0 : stage->next_slot, blocks);
    if (first == NO_SLOT)
        first = find_free_slots(stage, 0, blocks);
    if (first == NO_SLOT)
        return NULL;
    flip_slots(stage, first, blocks);
    stage->free_slots -= blocks;
    stage->next_slot = first + blocks;
    return stage->slots + (size_t)first * BLOCK_BYTES;
}

static uint32_t slot_of(const struct stage *stage, const uint8_t *data)
{
    return (uint32_t)((size_t)(data - stage->slots) / BLOCK_BYTES);
}

void stage_unreserve(struct stage *stage, const uint8_t *data, uint32_t blocks)
{
    flip_slots(stage, slot_of(stage, data), blocks);
    stage->free_slots += blocks;
}

bool stage_has_room_for_zeroes(const struct stage *stage)
{
    return stage->zero_pieces < stage->slot_count;
}

static struct list *piece_bucket(const struct stage *stage, uint64_t stripe, uint32_t column)
{
    return &stage->piece_buckets[mix64(stripe * CODE_MAX_CELLS + column) & stage->bucket_mask];
}

static bool in_column(const struct piece *piece, uint64_t stripe, uint32_t column)
{
    return piece->span.stripe == stripe && piece->span.column == column;
}

bool stage_column_crowded(const struct stage *stage, const struct span *span)
{
    uint32_t count = 0;
    if (stage->piece_count >= MOST_COLUMN_PIECES)
        list_for_each (piece, piece_bucket(stage, span->stripe, span->column), struct piece, in_bucket)
            count += in_column(piece, span->stripe, span->column);
    return count >= MOST_COLUMN_PIECES;
}

struct staged_stripe *stage_find(const struct stage *stage, uint64_t stripe)
{
    list_for_each (staged, &stage->stripe_buckets[stripe & stage->bucket_mask], struct staged_stripe,
                   in_bucket)
        if (staged->stripe == stripe)
            return staged;
    return NULL;
}

static uint32_t piece_blocks(const struct piece *piece)
{
    return mask_count(span_mask(&piece->span));
}

static void remove_piece(struct stage *stage, struct piece *piece)
{
    store_in_order(&stage->descriptors[piece - stage->pieces].order, 0);
    if (piece->data)
        stage_unreserve(stage, piece->data, piece_blocks(piece));
    stage->zero_pieces -= !piece->data;
    stage->piece_count--;
    list_remove(&piece->in_bucket);
    list_remove(&piece->in_order);
    list_remove(&piece->in_stripe);
    list_append(&stage->free_pieces, &piece->in_stripe);
}

static struct staged_stripe *find_or_add_stripe(struct stage *stage, uint64_t stripe)
{
    struct staged_stripe *staged = stage_find(stage, stripe);
    if (!staged) {
        staged = xcalloc(1, sizeof *staged);
        staged->stripe = stripe;
        staged->alone = !stage_find(stage, stripe - 1);
        stage->stripes_alone += staged->alone;
        list_init(&staged->in_queue);
        list_init(&staged->pending);
        list_init(&staged->taken);
        list_append(&stage->stripe_buckets[stripe & stage->bucket_mask], &staged->in_bucket);
    }
    return staged;
}

static void index_piece(struct stage *stage, struct piece *piece, uint64_t now)
{
    const struct span *const span = &piece->span;
    struct staged_stripe *const staged = find_or_add_stripe(stage, span->stripe);
    if (list_empty(&staged->pending)) {
        staged->first_order = piece->order;
        staged->first_time = now;
        list_append(&stage->queue, &staged->in_queue);
    }
    staged->last_order = stage->last_order = piece->order;
    staged->last_time = now;

    struct list *const bucket = piece_bucket(stage, span->stripe, span->column);
    list_for_each (older, bucket, struct piece, in_bucket) {
        if (!older->taken && in_column(older, span->stripe, span->column) &&
            older->span.start >= span->start &&
            older->span.start + older->span.length <= span->start + span->length) {
            staged->pending_blocks -= piece_blocks(older);
            stage->pending_blocks -= piece_blocks(older);
            remove_piece(stage, older);
        }
    }
    list_append(bucket, &piece->in_bucket);
    list_append(&stage->by_order, &piece->in_order);
    list_append(&staged->pending, &piece->in_stripe);
    staged->pending_blocks += piece_blocks(piece);
    stage->pending_blocks += piece_blocks(piece);
    stage->zero_pieces += !piece->data;
    stage->piece_count++;
}

struct piece *stage_add(struct stage *stage, uint64_t offset, const struct span *span, uint8_t *data,
                        uint64_t now)
{
    struct piece *piece = list_last(&stage->free_pieces, struct piece, in_stripe);
    if (piece) {
        list_remove(&piece->in_stripe);
    } else {
        REQUIRE(stage->fresh_pieces < PIECES_PER_SLOT * stage->slot_count);
        piece = &stage->pieces[stage->fresh_pieces];
        store_in_order(&stage->descriptors[stage->fresh_pieces].order, 0);
        stage->header->used_descriptors = ++stage->fresh_pieces;
    }
    *piece = (struct piece){.span = *span, .order = stage->last_order + 1};
    piece->data = data;
    struct descriptor *const descriptor = &stage->descriptors[piece - stage->pieces];
    descriptor->offset = offset;
    descriptor->length = span->length;
    descriptor->slot = data ? slot_of(stage, data) : NO_SLOT;
    store_in_order(&descriptor->order, piece->order);
    index_piece(stage, piece, now);
    return piece;
}

static int compare_pieces(const void *left, const void *right)
{
    return order_u64((*(struct piece *const *)left)->order, (*(struct piece *const *)right)->order);
}

static bool claim_slots(struct stage *stage, struct piece *piece, uint32_t slot)
{
    const uint32_t blocks = piece_blocks(piece);
    if (slot == NO_SLOT)
        return true;
    if (find_free_slots(stage, slot, blocks) != slot)
        return false;
    flip_slots(stage, slot, blocks);
    stage->free_slots -= blocks;
    piece->data = stage->slots + (size_t)slot * BLOCK_BYTES + piece->span.start % BLOCK_BYTES;
    return true;
}

uint32_t stage_restore(struct stage *stage, uint64_t now,
                       bool (*locate)(void *context, uint64_t offset, uint64_t length, struct span *span),
                       void *context)
{
    stage->fresh_pieces = stage->header->used_descriptors;
    SCOPED struct piece **found = xcalloc(stage->fresh_pieces, sizeof(struct piece *));
    uint32_t count = 0;
    for (uint32_t i = 0; i < stage->fresh_pieces; i++) {
        struct descriptor *const descriptor = &stage->descriptors[i];
        struct piece *const piece = &stage->pieces[i];
        *piece = (struct piece){.order = descriptor->order};
        if (piece->order && locate(context, descriptor->offset, descriptor->length, &piece->span) &&
            claim_slots(stage, piece, descriptor->slot)) {
            found[count++] = piece;
        } else {
            descriptor->order = 0;
            list_append(&stage->free_pieces, &piece->in_stripe);
        }
    }
    qsort(found, count, sizeof(struct piece *), compare_pieces);
    for (uint32_t i = 0; i < count; i++)
        index_piece(stage, found[i], now);
    return count;
}

uint16_t piece_whole_blocks(const struct piece *piece)
{
    const uint32_t first = (uint32_t)div_round_up(piece->span.start, BLOCK_BYTES);
    const uint32_t end = (piece->span.start + piece->span.length) / BLOCK_BYTES;
    return end > first ? mask_range(first, end - first) : 0;
}

uint64_t piece_offset(const struct stage *stage, const struct piece *piece)
{
    return stage->descriptors[piece - stage->pieces].offset;
}

uint16_t stage_coverage(const struct stage *stage, uint64_t stripe, uint32_t column, uint16_t *whole)
{
    uint16_t touched = 0;
    *whole = 0;
    if (stage->piece_count == 0)
        return 0;
    list_for_each (piece, piece_bucket(stage, stripe, column), struct piece, in_bucket) {
        if (in_column(piece, stripe, column)) {
            touched |= span_mask(&piece->span);
            *whole |= piece_whole_blocks(piece);
        }
    }
    return touched;
}

uint16_t stage_zero_blocks(const struct stage *stage, const struct span *span, uint16_t zero)
{
    list_for_each (piece, piece_bucket(stage, span->stripe, span->column), struct piece, in_bucket)
        if (in_column(piece, span->stripe, span->column))
            zero = piece->data ? zero & ~span_mask(&piece->span) : zero | piece_whole_blocks(piece);
    return zero;
}

void piece_copy(const struct piece *piece, uint32_t start, uint32_t end, uint8_t *to)
{
    const uint64_t from = max_u64(start, piece->span.start);
    const uint64_t until = min_u64(end, piece->span.start + piece->span.length);
    if (from >= until)
        return;
    if (piece->data)
        memcpy(to + (from - start), piece->data + (from - piece->span.start), until - from);
    else
        memset(to + (from - start), 0, until - from);
}

void stage_overlay(const struct stage *stage, const struct span *span, uint8_t *blocks)
{
    const uint32_t start = span->start / BLOCK_BYTES * BLOCK_BYTES;
    list_for_each (piece, piece_bucket(stage, span->stripe, span->column), struct piece, in_bucket)
        if (in_column(piece, span->stripe, span->column))
            piece_copy(piece, start, span->start + span->length, blocks);
}

void stage_take(struct stage *stage, struct staged_stripe *staged, struct transaction *transaction)
{
    list_for_each (piece, &staged->pending, struct piece, in_stripe)
        piece->taken = true;
    list_splice(&staged->taken, &staged->pending);
    list_remove(&staged->in_queue);
    stage->pending_blocks -= staged->pending_blocks;
    staged->pending_blocks = 0;
    staged->taken_order = staged->first_order;
    staged->taken_until = staged->last_order;
    staged->transaction = transaction;
}

void stage_retire(struct stage *stage, struct staged_stripe *staged)
{
    list_for_each (piece, &staged->taken, struct piece, in_stripe)
        remove_piece(stage, piece);
    staged->transaction = NULL;
    if (list_empty(&staged->pending)) {
        stage->stripes_alone -= staged->alone;
        list_remove(&staged->in_bucket);
        free(staged);
    }
}

static int compare_stripes(const void *left, const void *right)
{
    return order_u64((*(struct staged_stripe *const *)left)->first_order,
                     (*(struct staged_stripe *const *)right)->first_order);
}

static void return_taken(struct stage *stage, struct staged_stripe *staged)
{
    if (list_empty(&staged->taken))
        return;
    list_for_each (piece, &staged->taken, struct piece, in_stripe) {
        piece->taken = false;
        staged->pending_blocks += piece_blocks(piece);
        stage->pending_blocks += piece_blocks(piece);
    }
    list_splice(&staged->taken, &staged->pending);
    list_splice(&staged->pending, &staged->taken);
    staged->first_order = staged->taken_order;
    staged->transaction = NULL;
}

void stage_take_back(struct stage *stage)
{
    SCOPED struct staged_stripe **all = xcalloc(stage->piece_count, sizeof(struct staged_stripe *));
    size_t count = 0;
    for (uint32_t i = 0; i <= stage->bucket_mask; i++) {
        list_for_each (staged, &stage->stripe_buckets[i], struct staged_stripe, in_bucket) {
            return_taken(stage, staged);
            list_remove(&staged->in_queue);
            all[count++] = staged;
        }
    }
    qsort(all, count, sizeof(struct staged_stripe *), compare_stripes);
    for (size_t i = 0; i < count; i++)
        list_append(&stage->queue, &all[i]->in_queue);
}

static void move_pieces(struct stage *stage, struct list *pieces, uint64_t stripe)
{
    list_for_each (piece, pieces, struct piece, in_stripe) {
        piece->span.stripe = stripe;
        list_remove(&piece->in_bucket);
        list_append(piece_bucket(stage, stripe, piece->span.column), &piece->in_bucket);
    }
}

bool stage_move_stripe(struct stage *stage, uint64_t from, uint64_t to)
{
    struct staged_stripe *const staged = stage_find(stage, from);
    if (!staged)
        return false;
    REQUIRE(!stage_find(stage, to));
    staged->stripe = to;
    list_remove(&staged->in_bucket);
    list_append(&stage->stripe_buckets[to & stage->bucket_mask], &staged->in_bucket);
    move_pieces(stage, &staged->taken, to);
    move_pieces(stage, &staged->pending, to);
    return true;
}

/* Its new stripe answers for all that the old one did, since the piece may have replaced older ones. */
static void rehouse(struct stage *stage, struct piece *piece, const struct staged_stripe *old)
{
    struct staged_stripe *const staged = find_or_add_stripe(stage, piece->span.stripe);
    REQUIRE(!staged->transaction);
    if (list_empty(&staged->pending)) {
        staged->first_order = staged->first_time = UINT64_MAX;
        list_append(&stage->queue, &staged->in_queue);
    }
    staged->first_order = min_u64(staged->first_order, old->first_order);
    staged->first_time = min_u64(staged->first_time, old->first_time);
    staged->last_order = max_u64(staged->last_order, old->last_order);
    staged->last_time = max_u64(staged->last_time, old->last_time);
    staged->pending_blocks += piece_blocks(piece);
    list_remove(&piece->in_stripe);
    list_append(&staged->pending, &piece->in_stripe);
    list_remove(&piece->in_bucket);
    list_append(piece_bucket(stage, piece->span.stripe, piece->span.column), &piece->in_bucket);
}

static void sort_queue(struct stage *stage)
{
    SCOPED struct staged_stripe **all = xcalloc(stage->piece_count, sizeof(struct staged_stripe *));
    size_t count = 0;
    list_for_each (staged, &stage->queue, struct staged_stripe, in_queue)
        list_remove(&(all[count++] = staged)->in_queue);
    qsort(all, count, sizeof(struct staged_stripe *), compare_stripes);
    for (size_t i = 0; i < count; i++)
        list_append(&stage->queue, &all[i]->in_queue);
}

void stage_relocate(struct stage *stage, uint64_t from, uint64_t to,
                    bool (*locate)(void *context, uint64_t offset, uint64_t length, struct span *span),
                    void *context)
{
    struct list leaving;
    list_init(&leaving);
    list_for_each (staged, &stage->queue, struct staged_stripe, in_queue) {
        if (staged->stripe < from || staged->stripe >= to)
            continue;
        REQUIRE(!staged->transaction);
        stage->stripes_alone -= staged->alone;
        list_remove(&staged->in_bucket);
        list_remove(&staged->in_queue);
        list_append(&leaving, &staged->in_queue);
    }
    if (list_empty(&leaving))
        return;
    list_for_each (old, &leaving, struct staged_stripe, in_queue) {
        list_for_each (piece, &old->pending, struct piece, in_stripe) {
            REQUIRE(locate(context, piece_offset(stage, piece), piece->span.length, &piece->span));
            rehouse(stage, piece, old);
        }
        free(old);
    }
    sort_queue(stage);
}
