#include "daemon/array/format/record.h"

#include "common/rng.h"

#include <stdlib.h>

static const char MAGIC[4] = {'K', 'L', 'O', 'G'};

enum { LENGTH_AT = 4, CHECKSUM_AT = 8, FIELDS_AT = RECORD_SEAL_BYTES, FIXED_BYTES = 40, EXTENT_BYTES = 22 };
/* What may follow the extents. */
enum { TAG_SETTLED = 1, TAG_MOVE, MOVE_BYTES = 25, SETTLED_BYTES = 9 + NOTE_WINDOW / 8 };

void record_measure(struct record *record)
{
    uint64_t bytes = FIXED_BYTES + 2ULL * record->participant_count + (record->settles ? SETTLED_BYTES : 0);
    bytes += (uint64_t)record->move_count * MOVE_BYTES;
    record->payload_blocks = 0;
    for (uint32_t i = 0; i < record->extent_count; i++) {
        bytes += EXTENT_BYTES + 8ULL * mask_count(record->extents[i].mask);
        record->payload_blocks += mask_count(record->extents[i].logged);
    }
    record->header_blocks = (uint32_t)div_round_up(bytes, BLOCK_BYTES);
}

uint64_t record_seed(uint64_t tenant_seed, uint64_t position)
{
    return mix64(tenant_seed + position);
}

void record_seal(uint8_t *header, size_t length, uint64_t seed)
{
    const uint32_t stored_length = htole32((uint32_t)length);
    memcpy(header, MAGIC, sizeof MAGIC);
    memcpy(header + LENGTH_AT, &stored_length, sizeof stored_length);
    put_le64(header + CHECKSUM_AT, codec_checksum(header + FIELDS_AT, length - FIELDS_AT, seed));
}

void record_encode(const struct record *record, uint64_t seed, struct writer *out)
{
    write_u64(out, 0);
    write_u64(out, 0);
    write_u64(out, record->sequence);
    write_u64(out, record->moved);
    write_u32(out, record->participant_count);
    write_u32(out, record->extent_count);
    for (uint32_t i = 0; i < record->participant_count; i++)
        write_u16(out, record->participants[i]);
    for (uint32_t i = 0; i < record->extent_count; i++) {
        const struct extent *const extent = &record->extents[i];
        write_u64(out, extent->stripe);
        write_u64(out, extent->block);
        write_u16(out, extent->cell);
        write_u16(out, extent->mask);
        write_u16(out, extent->logged);
        mask_for_each (block, extent->mask)
            write_u64(out, extent->entries[block]);
    }
    if (record->settles) {
        write_u8(out, TAG_SETTLED);
        settled_write(&record->settled, out);
    }
    for (uint32_t index = 0; index < record->move_count; index++) {
        const struct move *const move = &record->moves[index];
        write_u8(out, TAG_MOVE);
        write_u64(out, move->from);
        write_u64(out, move->to);
        write_u64(out, move->count);
    }
    record_seal(out->data, out->length, seed);
}

uint32_t record_header_bytes(const uint8_t block[BLOCK_BYTES])
{
    const uint32_t length = (uint32_t)(get_le64(block) >> 32);
    return memcmp(block, MAGIC, sizeof MAGIC) == 0 && length >= FIXED_BYTES ? length : 0;
}

bool record_sealed(const uint8_t *header, size_t length, uint64_t seed)
{
    return length >= FIXED_BYTES && record_header_bytes(header) == length &&
           get_le64(header + CHECKSUM_AT) == codec_checksum(header + FIELDS_AT, length - FIELDS_AT, seed);
}

static bool decode_move(struct record *record, struct reader *in)
{
    if (!record->moves)
        record->moves = xcalloc(in->left / (MOVE_BYTES - 1) + 1, sizeof *record->moves);
    struct move *const move = &record->moves[record->move_count++];
    move->from = read_u64(in);
    move->to = read_u64(in);
    move->count = read_u64(in);
    return move->count != 0;
}

static bool decode_item(struct record *record, struct reader *in)
{
    switch (read_u8(in)) {
    case TAG_SETTLED:
        record->settles = true;
        return !record->moves && settled_read(&record->settled, in);
    case TAG_MOVE:
        return decode_move(record, in);
    default:
        return false;
    }
}

static bool decode_extent(struct extent *extent, struct reader *in, const struct record_limits *limits)
{
    extent->stripe = read_u64(in);
    extent->block = read_u64(in);
    extent->cell = read_u16(in);
    extent->mask = read_u16(in);
    extent->logged = read_u16(in);
    mask_for_each (block, extent->mask)
        extent->entries[block] = read_u64(in);
    return extent->stripe < limits->stripes && extent->block < limits->blocks &&
           extent->block % limits->width == 0 && extent->cell < limits->cells &&
           !(extent->mask & ~mask_range(0, limits->width)) && !(extent->logged & ~extent->mask);
}

bool record_decode(struct record *record, const uint8_t *header, size_t length, uint64_t seed,
                   const struct record_limits *limits)
{
    *record = (struct record){0};
    if (!record_sealed(header, length, seed))
        return false;
    struct reader in = {.data = header + FIELDS_AT, .left = length - FIELDS_AT};
    record->header_blocks = (uint32_t)div_round_up(length, BLOCK_BYTES);
    record->sequence = read_u64(&in);
    record->moved = read_u64(&in);
    record->participant_count = read_u32(&in);
    record->extent_count = read_u32(&in);
    if (record->participant_count > limits->tenants || record->extent_count > in.left / EXTENT_BYTES)
        return false;

    bool sound = true;
    record->participants = xcalloc(record->participant_count, sizeof *record->participants);
    record->extents = xcalloc(record->extent_count, sizeof *record->extents);
    for (uint32_t i = 0; i < record->participant_count; i++) {
        record->participants[i] = read_u16(&in);
        sound = sound && record->participants[i] < limits->tenants;
    }
    for (uint32_t i = 0; sound && i < record->extent_count; i++) {
        sound = decode_extent(&record->extents[i], &in, limits);
        record->payload_blocks += mask_count(record->extents[i].logged);
    }
    while (sound && in.left && !in.failed)
        sound = decode_item(record, &in);
    if (sound && !in.failed)
        return true;
    record_free(record);
    return false;
}

void record_free(struct record *record)
{
    free(record->participants);
    free(record->extents);
    free(record->moves);
    *record = (struct record){0};
}
