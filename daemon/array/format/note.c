#include "daemon/array/format/note.h"

#include "common/rng.h"
#include "daemon/array/format/record.h"

static bool bit_set(const struct settled_notes *settled, uint64_t number)
{
    return settled->bits[number % NOTE_WINDOW / 8] >> number % 8 & 1;
}

bool note_settled(const struct settled_notes *settled, uint64_t number)
{
    return number < settled->base || (number - settled->base < NOTE_WINDOW && bit_set(settled, number));
}

void note_settle(struct settled_notes *settled, uint64_t number)
{
    if (number < settled->base)
        return;
    REQUIRE(number - settled->base < NOTE_WINDOW);
    settled->bits[number % NOTE_WINDOW / 8] |= (uint8_t)(1U << number % 8);
    for (; bit_set(settled, settled->base); settled->base++)
        settled->bits[settled->base % NOTE_WINDOW / 8] &= (uint8_t) ~(1U << settled->base % 8);
}

void settled_merge(struct settled_notes *settled, const struct settled_notes *other)
{
    const struct settled_notes earlier = other->base < settled->base ? *other : *settled;
    if (other->base >= settled->base)
        *settled = *other;
    for (uint64_t number = settled->base; number - earlier.base < NOTE_WINDOW; number++)
        if (bit_set(&earlier, number))
            note_settle(settled, number);
}

void settled_write(const struct settled_notes *settled, struct writer *out)
{
    write_u64(out, settled->base);
    write_bytes(out, settled->bits, sizeof settled->bits);
}

bool settled_read(struct settled_notes *settled, struct reader *in)
{
    settled->base = read_u64(in);
    read_bytes(in, settled->bits, sizeof settled->bits);
    return !in->failed && settled->base <= INT64_MAX && !bit_set(settled, settled->base);
}

uint64_t notes_seed(uint64_t tenant_seed, uint64_t key, uint64_t block)
{
    return mix64((tenant_seed ^ key) + block);
}

void notes_append(struct writer *record, const struct note *note)
{
    while (record->length < RECORD_SEAL_BYTES)
        write_u64(record, 0);
    write_u64(record, note->number);
    write_u64(record, note->offset);
    write_u32(record, note->length);
    write_u32(record, note->data != NULL);
    if (note->data)
        write_bytes(record, note->data, note->length);
}

struct reader notes_open(const uint8_t *bytes, size_t room, uint64_t seed)
{
    const uint32_t length = record_header_bytes(bytes);
    if (length > min_u64(room, NOTES_LONGEST) || !record_sealed(bytes, length, seed))
        return (struct reader){0};
    return (struct reader){.data = bytes + RECORD_SEAL_BYTES, .left = length - RECORD_SEAL_BYTES};
}

bool notes_next(struct reader *record, struct note *note)
{
    note->number = read_u64(record);
    note->offset = read_u64(record);
    note->length = read_u32(record);
    const size_t stored = read_u32(record) ? note->length : 0;
    if (record->failed || stored > record->left || note->length == 0 ||
        note->length > STRIPE_MAX_WIDTH * BLOCK_BYTES)
        return false;
    note->data = stored ? record->data : NULL;
    record->data += stored;
    record->left -= stored;
    return true;
}
