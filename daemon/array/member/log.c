#include "daemon/array/member/log.h"

#include "daemon/array/member/sounding.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"

#include <stdlib.h>

void log_write(struct tenant *tenant, uint64_t position, const struct record *record,
               const uint8_t *const *payload, struct arena *memory)
{
    const struct geometry *const geometry = &tenant->array->label->geometry;
    struct writer encoded = {0};
    record_encode(record, record_seed(tenant->seed, position), &encoded);
    REQUIRE(div_round_up(encoded.length, BLOCK_BYTES) == record->header_blocks);
    uint8_t *const header = arena_zeroed_blocks(memory, record->header_blocks);
    memcpy(header, encoded.data, encoded.length);
    free(encoded.data);

    struct batch batch;
    struct run run;
    run_begin_durable(&run, tenant->drive, &batch, memory);
    for (size_t i = 0; i < record->header_blocks; i++)
        run_add(&run, geometry_log_offset(geometry, position++), header + i * BLOCK_BYTES, BLOCK_BYTES);
    for (size_t i = 0; i < record->payload_blocks; i++)
        run_add(&run, geometry_log_offset(geometry, position++), payload[i], BLOCK_BYTES);
    run_make_durable(&run);
}

uint8_t *ring_read(struct tenant *tenant, struct ring_area *ring, uint64_t position, uint32_t count,
                   struct arena *memory)
{
    uint8_t *blocks = arena_blocks(memory, count);
    struct batch batch;
    struct run run;
    batch_init(&batch);
    run_begin(&run, tenant->drive, &batch, memory, DISK_READ, IO_METADATA);
    for (size_t i = 0; i < count; i++)
        run_add(&run, ring->offset + (position + i) % ring->blocks * BLOCK_BYTES, blocks + i * BLOCK_BYTES,
                BLOCK_BYTES);
    run_end(&run);
    if (batch_wait(&batch) == 0)
        return blocks;
    tenant_test(tenant);
    blocks = arena_zeroed_blocks(memory, count);
    for (uint32_t i = 0; i < count && tenant->drive; i++) {
        uint8_t *const block = arena_blocks(memory, 1);
        const uint64_t offset = ring->offset + (position + i) % ring->blocks * BLOCK_BYTES;
        if (drive_retry(tenant->drive, IO_METADATA, memory, offset, block) == 0)
            memcpy(blocks + (size_t)i * BLOCK_BYTES, block, BLOCK_BYTES);
        else
            ring->unreadable = true;
    }
    return blocks;
}

static bool names_real_cells(const struct label *label, const struct record *record)
{
    for (const struct extent *extent = record->extents; extent < record->extents + record->extent_count;
         extent++) {
        const struct zone *const zone = zone_of(label, extent->stripe);
        if (extent->stripe < zone->first_stripe || extent->cell >= code_cells(zone->coding.code))
            return false;
    }
    return true;
}

uint8_t *log_read_blocks(struct tenant *tenant, uint64_t position, uint32_t count, struct arena *memory)
{
    const struct geometry *const geometry = &tenant->array->label->geometry;
    return ring_read(tenant, &(struct ring_area){geometry->log_offset, geometry->log_blocks, false}, position,
                     count, memory);
}

bool log_read_record(struct tenant *tenant, uint64_t position, struct record *record)
{
    const struct array *const array = tenant->array;
    const struct geometry *const geometry = &array->label->geometry;
    const uint64_t room = tenant->record.log_tail + geometry->log_blocks - position;
    if (room == 0)
        return false;
    struct arena *const memory = arena_new();
    const uint8_t *header = log_read_blocks(tenant, position, 1, memory);
    const uint32_t length = record_header_bytes(header);
    const uint64_t blocks = div_round_up(length, BLOCK_BYTES);
    bool sound = length && blocks <= min_u64(room, RECORD_MAX_HEADER_BLOCKS);
    if (sound && blocks > 1)
        header = log_read_blocks(tenant, position, (uint32_t)blocks, memory);
    const struct record_limits limits = {array->label->stripes, geometry->blocks, geometry->width,
                                         CODE_MAX_CELLS, MAX_TENANTS};
    sound = sound && record_decode(record, header, length, record_seed(tenant->seed, position), &limits);
    arena_release(memory);
    if (sound && (blocks + record->payload_blocks > room || !names_real_cells(array->label, record))) {
        record_free(record);
        return false;
    }
    return sound;
}

void log_resume(struct tenant *tenant)
{
    const uint64_t tail = tenant->record.log_tail;
    tenant->log = (struct log_ring){tail, tail, tail};
}

void log_note_end(struct tenant *tenant, uint64_t end)
{
    tenant->log.head = max_u64(tenant->log.head, end);
}

void log_restart(struct tenant *tenant)
{
    const uint64_t ring = tenant->array->label->geometry.log_blocks;
    /* A random number of laps, because the disk may have run on from the same tail after a forced start. */
    uint16_t laps;
    array_random(tenant->array, &laps, sizeof laps);
    const uint64_t end = max_u64(tenant->log.head, tenant->record.log_tail);
    /* A server may yet store a record where the old log ended, so the new one starts across the ring. */
    const bool remote = tenant->drive && !tenant->drive->disk->exclusive;
    const uint64_t position =
        round_up(end, ring) + (laps + 1ULL) * ring + (remote ? (end + ring / 2) % ring : 0);
    tenant->log.head = tenant->log.retired = position;
}

void log_start_afresh(struct tenant *tenant)
{
    log_restart(tenant);
    tenant->record.log_tail = tenant->log.head;
    tenant->record.log_from = sequence_last(tenant->array) + 1;
}

bool log_has_room(const struct tenant *tenant, uint64_t blocks)
{
    return tenant->log.head + blocks <= tenant->log.reusable + tenant->array->label->geometry.log_blocks;
}

uint64_t log_take(struct tenant *tenant, uint64_t blocks)
{
    tenant->log.head += blocks;
    return tenant->log.head - blocks;
}

void log_retire(struct tenant *tenant, uint64_t end)
{
    tenant->log.retired = end;
}

uint64_t log_retired(const struct tenant *tenant)
{
    return tenant->log.retired;
}

uint64_t log_reclaimable(const struct tenant *tenant)
{
    return tenant->log.retired - tenant->log.reusable;
}

void log_reclaim(struct tenant *tenant, uint64_t tail)
{
    tenant->log.reusable = max_u64(tenant->log.reusable, tail);
}
