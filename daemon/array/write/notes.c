#include "daemon/array/write/notes.h"

#include "daemon/array/member/latency.h"
#include "daemon/array/member/note_ring.h"
#include "daemon/array/member/spare.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/durable.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"
#include "daemon/array/write/dispatch.h"
#include "daemon/array/write/labels.h"

#include <stdlib.h>

enum { MOST_BLOCKS = 256 }; /* for one flush: more are quicker to write where they belong */

/* Which write a note is of. */
struct origin {
    uint64_t offset, order;
};

struct notes {
    struct origin origins[NOTE_WINDOW]; /* by number, modulo the window */
    uint64_t next;                      /* number */
    struct settled_notes recorded;
    uint64_t noted_order; /* staged writes up to this one are durable, if only as notes */
    uint64_t wanted_order;
    bool serving;      /* a fiber is */
    uint32_t awaiting; /* fibers that want none outstanding, and would never see that if more were made */
};

/* The notes that one tenant is to write. */
struct sheet {
    struct tenant *tenant;
    uint32_t epoch;
    struct writer record;
    uint64_t until, block;
};

/* The notes for one flush, or for all that came while the last was being written. */
struct round {
    struct array *array;
    const struct piece *pieces[MOST_BLOCKS]; /* the newest first; not to be used after a wait */
    uint64_t offsets[MOST_BLOCKS];
    uint32_t count;
    struct sheet *sheets; /* by tenant */
    uint32_t sheet_count;
};

void notes_init(struct array *array)
{
    array->notes = state_new(array, sizeof *array->notes);
}

/* The numbers go on, so that what the rings remember of earlier ones stays true. */
void notes_restart(struct array *array)
{
    array->notes->noted_order = array->notes->wanted_order = 0;
    array->notes->recorded = (struct settled_notes){.base = array->notes->next};
}

uint64_t first_unflushed(const struct array *array)
{
    return max_u64(first_undurable(array), array->notes->noted_order + 1);
}

/* Those that an assembly has found are its own concern. */
static bool in_use(const struct array *array)
{
    return array->label->note_key && !array_assembling(array) && !array_halted(array);
}

bool notes_outstanding(const struct array *array)
{
    return in_use(array) && array->label->settled.base < array->notes->next;
}

void notes_await_settled(struct array *array)
{
    array->notes->awaiting++;
    while (notes_outstanding(array) && !array_paused(array)) {
        dispatch_drain(array);
        signal_wait_until(&array->changed, array_now(array) + SECOND);
    }
    array->notes->awaiting--;
}

bool notes_settled_by(const struct transaction *transaction, struct settled_notes *settled)
{
    const struct array *const array = transaction->array;
    if (!in_use(array))
        return false;
    for (uint64_t number = settled->base; number < array->notes->next; number++) {
        const struct origin *const origin = &array->notes->origins[number % NOTE_WINDOW];
        if (note_settled(settled, number))
            continue;
        const struct staged_stripe *const staged =
            stage_find(&array->stage, span_at(array->label, origin->offset, 1).stripe);
        if (staged->transaction == transaction && origin->order <= staged->taken_until)
            note_settle(settled, number);
    }
    return memcmp(settled, &array->notes->recorded, sizeof *settled) != 0;
}

void notes_recorded(struct array *array, const struct settled_notes *settled)
{
    if (in_use(array))
        settled_merge(&array->notes->recorded, settled);
}

/* A rebuild that has reached its end waits for the notes that its disk lacks, and must not be kept waiting.
 */
static bool rebuild_is_ending(const struct array *array)
{
    bool ending = false;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        ending |= tenant_rebuilding(tenant_at(array, id)) &&
                  tenant_at(array, id)->rebuild.cursor == array->label->stripes;
    for (uint32_t spare = 0; spare < LAYOUT_MAX_SPARES; spare++)
        ending |= spare_filling(array, spare) && spare_cursor(array, spare) == array->label->stripes;
    return ending;
}

/* While blocks are lost, a flush is what says whether a write has healed one or has been lost with it. */
static bool notes_allowed(const struct array *array)
{
    return array_seeks(array) && durable_has_feature(array, FEATURE_FLUSH_LOG) && !array_halted(array) &&
           !array_paused(array) && !array_assembling(array) && !array_out_of_space(array) &&
           !array->label->lost_count && !array->notes->awaiting && !rebuild_is_ending(array) &&
           !map_reshape_done(array->label);
}

static bool collect_pieces(struct round *round)
{
    const struct array *const array = round->array;
    const struct stage *const stage = &array->stage;
    const uint64_t first = first_unflushed(array);
    uint32_t blocks = 0;
    for (const struct piece *piece = stage_older_piece(stage, NULL); piece && piece->order >= first;
         piece = stage_older_piece(stage, piece)) {
        blocks += piece->data ? mask_count(span_mask(&piece->span)) : 1;
        if (blocks > MOST_BLOCKS)
            return false;
        if (piece->taken && stage_find(stage, piece->span.stripe)->transaction->committed)
            continue;
        round->offsets[round->count] = piece_offset(stage, piece);
        round->pieces[round->count++] = piece;
    }
    return !array->label->note_key ||
           array->notes->next + round->count <= array->label->settled.base + NOTE_WINDOW;
}

static void note_at_homes(struct round *round, uint64_t stripe, uint32_t cell, const struct note *note)
{
    struct home homes[MAX_HOMES];
    const uint32_t count = valid_homes(round->array, stripe, cell, homes);
    for (const struct home *home = homes; home < homes + count && home->live; home++) {
        struct sheet *const sheet = &round->sheets[home->tenant->id];
        if (sheet->until <= note->number)
            notes_append(&sheet->record, note);
        sheet->tenant = home->tenant;
        sheet->epoch = home->tenant->epoch;
        sheet->until = note->number + 1;
    }
}

/* Whoever loses all the members that get a note has lost its block in any case. */
static void fill_sheets(struct round *round)
{
    const struct array *const array = round->array;
    for (uint32_t i = round->count; i-- > 0;) {
        const struct piece *const piece = round->pieces[i];
        const struct note note = {array->notes->next + round->count - 1 - i, round->offsets[i],
                                  piece->span.length, piece->data};
        const uint32_t cell = column_cell(array->label, piece->span.stripe, piece->span.column);
        const struct cell_list dependents = code_dependents(coding_of(array, piece->span.stripe)->code, cell);
        note_at_homes(round, piece->span.stripe, cell, &note);
        for (uint32_t j = 0; j < dependents.count; j++)
            note_at_homes(round, piece->span.stripe, dependents.cells[j], &note);
    }
}

static uint64_t sheet_blocks(const struct sheet *sheet)
{
    return div_round_up(sheet->record.length, BLOCK_BYTES);
}

static bool sheets_fit(const struct round *round)
{
    for (const struct sheet *sheet = round->sheets; sheet < round->sheets + round->sheet_count; sheet++)
        if (sheet->tenant &&
            !note_ring_has_room(sheet->tenant, sheet_blocks(sheet), round->array->notes->recorded.base))
            return false;
    return true;
}

static void draw_key(struct array *array)
{
    array_random(array, &array->label->note_key, sizeof array->label->note_key);
    array->label->note_key |= 1;
    array->label->settled = array->notes->recorded = (struct settled_notes){.base = array->notes->next};
    label_changed_now(array);
}

/* From here on the notes are outstanding. Returns whether it is time to settle some. */
static bool issue_numbers(struct round *round)
{
    struct array *const array = round->array;
    struct notes *const notes = array->notes;
    if (!array->label->note_key)
        draw_key(array);
    for (uint32_t i = round->count; i-- > 0;)
        notes->origins[notes->next++ % NOTE_WINDOW] =
            (struct origin){round->offsets[i], round->pieces[i]->order};
    bool crowded = notes->next - array->label->settled.base > NOTE_WINDOW / 2;
    for (struct sheet *sheet = round->sheets; sheet < round->sheets + round->sheet_count; sheet++) {
        if (!sheet->tenant)
            continue;
        sheet->block = note_ring_take(sheet->tenant, sheet_blocks(sheet), sheet->until);
        crowded |= note_ring_crowded(sheet->tenant, notes->recorded.base);
    }
    array->counters.noted_writes += round->count;
    return crowded;
}

static void write_sheet(void *context, size_t index)
{
    const struct round *const round = context;
    struct sheet *const sheet = &round->sheets[index];
    if (sheet->tenant->drive && sheet->tenant->epoch == sheet->epoch && !array_halted(round->array))
        note_ring_write(sheet->tenant, sheet->block, &sheet->record);
}

static void write_sheets(struct round *round)
{
    struct array *const array = round->array;
    uint32_t used = 0;
    for (uint32_t i = 0; i < round->sheet_count; i++)
        if (round->sheets[i].tenant)
            round->sheets[used++] = round->sheets[i];
    round->sheet_count = used;
    fiber_each(used, TENANT_CREW, write_sheet, round);
    /* Who is missing these writes must be on record before they count, even if it left only just now. */
    const uint64_t unmissed = latest_departure(array);
    for (uint32_t i = 0; i < round->count; i++)
        stamp_region(array, region_of(array, span_at(array->label, round->offsets[i], 1).stripe), unmissed);
    progress_made(array);
    label_commit(array);
}

static bool note_staged_writes(struct array *array)
{
    const uint64_t order = stage_last_order(&array->stage);
    SCOPED struct round *round = xcalloc(1, sizeof *round);
    round->array = array;
    if (!notes_allowed(array) || !collect_pieces(round))
        return false;
    SCOPED struct sheet *sheets = round->sheets = xcalloc(tenant_count(array), sizeof *sheets);
    round->sheet_count = tenant_count(array);
    fill_sheets(round);
    const bool fit = sheets_fit(round);
    if (fit) {
        activity_begin_now(array);
        if (issue_numbers(round))
            dispatch_drain(array);
        write_sheets(round);
        array->notes->noted_order = array_halted(array) ? array->notes->noted_order : order;
        activity_end(array);
    }
    for (uint32_t i = 0; i < round->sheet_count; i++)
        free(sheets[i].record.data);
    return fit && !array_halted(array);
}

static void serve_flushes(void *context)
{
    struct array *const array = context;
    while (first_unflushed(array) <= array->notes->wanted_order) {
        if (!note_staged_writes(array)) {
            dispatch_drain(array);
            break;
        }
        array->observer->committed(array, false);
    }
    array->notes->serving = false;
}

void notes_flush(struct array *array)
{
    if (!notes_allowed(array)) {
        dispatch_drain(array);
        return;
    }
    array->notes->wanted_order = stage_last_order(&array->stage);
    if (!array->notes->serving)
        fiber_spawn(&array->scheduler, serve_flushes, array);
    array->notes->serving = true;
}
