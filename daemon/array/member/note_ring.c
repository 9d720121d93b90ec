#include "daemon/array/member/note_ring.h"

#include "daemon/array/member/log.h"
#include "daemon/array/state/parts.h"

static uint64_t half_blocks(const struct tenant *tenant)
{
    return tenant->array->label->geometry.note_blocks / 2;
}

bool note_ring_crowded(const struct tenant *tenant, uint64_t settled)
{
    return tenant->notes.until[!tenant->notes.half] > settled;
}

bool note_ring_has_room(const struct tenant *tenant, uint64_t blocks, uint64_t settled)
{
    return tenant->notes.head + blocks <= half_blocks(tenant) ||
           (blocks <= half_blocks(tenant) && !note_ring_crowded(tenant, settled));
}

uint64_t note_ring_take(struct tenant *tenant, uint64_t blocks, uint64_t until)
{
    struct note_ring *const ring = &tenant->notes;
    if (ring->head + blocks > half_blocks(tenant)) {
        ring->half = !ring->half;
        ring->head = 0;
    }
    ring->until[ring->half] = until;
    ring->head += blocks;
    return ring->half * half_blocks(tenant) + ring->head - blocks;
}

void note_ring_write(struct tenant *tenant, uint64_t block, struct writer *record)
{
    const struct label *const label = tenant->array->label;
    const size_t count = div_round_up(record->length, BLOCK_BYTES);
    struct arena *const memory = arena_new();
    record_seal(record->data, record->length, notes_seed(tenant->seed, label->note_key, block));
    uint8_t *const blocks = memcpy(arena_zeroed_blocks(memory, count), record->data, record->length);
    struct batch batch;
    struct run run;
    run_begin_durable(&run, tenant->drive, &batch, memory);
    for (size_t i = 0; i < count; i++)
        run_add(&run, label->geometry.note_offset + (block + i) * BLOCK_BYTES, blocks + i * BLOCK_BYTES,
                BLOCK_BYTES);
    run_make_durable(&run);
    arena_release(memory);
}

bool note_ring_read(struct tenant *tenant, void (*found)(void *context, const struct note *note),
                    void *context)
{
    const struct label *const label = tenant->array->label;
    struct ring_area ring = {label->geometry.note_offset, label->geometry.note_blocks, false};
    struct arena *const memory = arena_new();
    const uint8_t *const blocks = ring_read(tenant, &ring, 0, (uint32_t)ring.blocks, memory);
    for (uint64_t block = 0; block < ring.blocks;) {
        struct reader record = notes_open(blocks + block * BLOCK_BYTES, (ring.blocks - block) * BLOCK_BYTES,
                                          notes_seed(tenant->seed, label->note_key, block));
        block += div_round_up(RECORD_SEAL_BYTES + record.left, BLOCK_BYTES);
        for (struct note note; record.left && notes_next(&record, &note);)
            found(context, &note);
    }
    arena_release(memory);
    return !ring.unreadable;
}
