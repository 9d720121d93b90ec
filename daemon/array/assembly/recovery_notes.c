#include "daemon/array/assembly/recovery_notes.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/member/note_ring.h"
#include "daemon/array/member/presence.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/dispatch.h"

#include <stdlib.h>

enum { READING_CREW = 8 }; /* each has a whole ring in memory */

struct finds {
    struct array *array;
    struct note *notes; /* by number, with copies of their data */
    size_t count;
    bool unread[MAX_TENANTS]; /* in part */
};

/* The stage has its own memory, which is no process's but this one's. */
struct noted {
    struct stage stage;
    struct arena *memory;
};

static void keep_note(void *context, const struct note *note)
{
    struct finds *const finds = context;
    const struct label *const label = finds->array->label;
    if (note_settled(&label->settled, note->number) || note->offset >= label->size ||
        note->length > label->size - note->offset)
        return;
    size_t place = finds->count;
    while (place && finds->notes[place - 1].number > note->number)
        place--;
    if (place && finds->notes[place - 1].number == note->number)
        return;
    finds->notes = xrealloc(finds->notes, finds->count + 1, sizeof *finds->notes);
    memmove(finds->notes + place + 1, finds->notes + place, (finds->count++ - place) * sizeof *finds->notes);
    finds->notes[place] = *note;
    if (note->data)
        finds->notes[place].data = memcpy(xrealloc(NULL, note->length, 1), note->data, note->length);
}

/* Even a disk that is behind may have the only copy at hand. */
static void read_ring(void *context, size_t id)
{
    struct finds *const finds = context;
    struct tenant *const tenant = tenant_at(finds->array, id);
    finds->unread[id] = tenant->drive && !note_ring_read(tenant, keep_note, finds);
}

/* If the others may lack a note that these have, its block must give an error, and not its old content. */
static void drop_if_indispensable(const struct finds *finds)
{
    struct array *const array = finds->array;
    struct losses losses = array_losses(array);
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (finds->unread[id] && tenant_current(tenant_at(array, id)))
            bitset_add(&losses.members, tenant_at(array, id)->record.member);
    if (array_forced(array) || zones_survive(array->label, &losses))
        return;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (finds->unread[id] && tenant_at(array, id)->drive)
            tenant_drop(tenant_at(array, id), "its flush log cannot be read, and too few others are here; "
                                              "--force starts without what it holds");
}

static void stage_note(struct array *array, const struct note *note)
{
    for (uint64_t done = 0; done < note->length;) {
        const struct span span = span_at(array->label, note->offset + done, note->length - done);
        uint8_t *data = NULL;
        if (note->data) {
            data = stage_reserve(array->noted, mask_count(span_mask(&span)));
            REQUIRE(data != NULL);
            data = memcpy(data + span.start % BLOCK_BYTES, note->data + done, span.length);
        }
        stage_add(array->noted, note->offset + done, &span, data, 0);
        done += span.length;
    }
}

void noted_load(struct array *array)
{
    if (!array->label->note_key)
        return;
    struct finds finds = {.array = array};
    fiber_each(tenant_count(array), READING_CREW, read_ring, &finds);
    drop_if_indispensable(&finds);
    size_t blocks = 0;
    for (size_t i = 0; i < finds.count; i++)
        blocks += finds.notes[i].length / BLOCK_BYTES + 2;
    if (finds.count) {
        const size_t bytes = (blocks + blocks / 32) * BLOCK_BYTES + array_stage_bytes(0);
        struct noted *const noted = xcalloc(1, sizeof *noted);
        noted->memory = arena_new();
        stage_open(&noted->stage, arena_zeroed_blocks(noted->memory, bytes / BLOCK_BYTES), bytes, 1);
        array->noted = &noted->stage;
    }
    for (size_t i = 0; i < finds.count; i++) {
        stage_note(array, &finds.notes[i]);
        free((void *)finds.notes[i].data);
    }
    free(finds.notes);
}

void noted_free(struct array *array)
{
    if (!array->noted)
        return;
    struct noted *const noted = CONTAINER_OF(array->noted, struct noted, stage);
    stage_close(&noted->stage);
    drive_set_keep(&array->drives, noted->memory);
    arena_release(noted->memory);
    free(noted);
    array->noted = NULL;
}

/* Nothing else is written until the key is void, so a crash in between only has them all replayed again. */
void noted_commit(struct array *array)
{
    if (array->noted)
        log_info("writing %ju KiB from the flush log",
                 (uintmax_t)stage_pending(array->noted) * (BLOCK_BYTES / KIB));
    while (array->noted && stage_oldest(array->noted) && !array_halted(array)) {
        dispatch_from(array, array->noted);
        if (tables_crowded(array))
            checkpoint(array);
    }
    if (!array->label->note_key || array_halted(array))
        return;
    noted_free(array);
    array->label->note_key = 0;
    array->label->settled = (struct settled_notes){0};
    checkpoint(array);
}
