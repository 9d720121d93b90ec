/* A label: its header without the two names, then its body. The checksums are made to match, so
 * that the decoders behind them are reached. */
#include "daemon/array/format/label.h"
#include "daemon/array/state/address.h"
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/target.h"

#include <stdlib.h>

enum { NAMES_AT = 80, NAMES_END = 400, HEADER_FIELD_BYTES = 96, CHECKSUM_AT = LABEL_HEADER_BYTES - 8 };

static void require_permutations(const struct zone *zone, const uint16_t *order)
{
    for (uint32_t band = 0; order && band < zone->bands; band++) {
        struct bitset seen = {0};
        for (uint32_t column = 0; column < zone->columns; column++) {
            const uint16_t index = order[(size_t)band * zone->columns + column];
            REQUIRE(index < zone->columns && !bitset_has(&seen, index));
            bitset_add(&seen, index);
        }
    }
}

static void exercise_zone(const struct label *label, const struct zone *zone)
{
    const struct geometry *geometry = &label->geometry;
    exercise_layout(zone->layout);
    for (uint32_t cell = 0; cell < code_cells(zone->coding.code); cell++) {
        const struct place place = zone_locate(zone, zone->end_stripe - 1, cell);
        REQUIRE(place.member < label->members &&
                stripe_block(geometry, place.slot, zone->end_stripe - 1) < geometry->blocks);
    }
    require_permutations(zone, zone->order);
    require_permutations(zone, zone->target);
}

/* Each end of each run is in a live stripe, and that leads back to it. */
static void exercise_runs(const struct label *label, const struct run_list *list)
{
    for (uint32_t index = 0; index < list->count; index++) {
        const struct map_run *const run = &list->runs[index];
        const uint64_t ends[] = {run->start, run->start + run->chunks - 1};
        for (size_t i = 0; i < COUNT_OF(ends); i++) {
            const uint64_t offset = ends[i] * label->geometry.chunk_bytes;
            const struct span span = span_at(label, offset, 1);
            const struct zone *const zone = zone_of(label, span.stripe);
            REQUIRE(range_has(zone->live, span.stripe) && span.column < zone->columns);
            REQUIRE(column_offset(label, span.stripe, span.column) == offset);
            REQUIRE(bytes_in_region(label, offset) - 1 < label->size - offset);
        }
    }
}

static void exercise_label(const struct label *label)
{
    const struct geometry *geometry = &label->geometry;
    REQUIRE(label->size > 0 && label->size % BLOCK_BYTES == 0 && label->regions <= MAX_REGIONS);
    REQUIRE(geometry->mapped ||
            geometry_block_offset(geometry, geometry->blocks - 1) < geometry->member_bytes);
    zone_for_each (zone, label)
        exercise_zone(label, zone);
    exercise_runs(label, &label->map.runs);
    exercise_runs(label, &label->map.next);
    for (uint32_t id = 0; id < label->tenant_count; id++)
        REQUIRE(!label->tenants[id].used || label->tenants[id].member < label->members);

    struct writer body = {0};
    label_encode(label, &body);
    const struct label_header header = label_header_for(label, &body);
    struct label *copy = label_decode(&header, body.data, NULL);
    REQUIRE(copy && copy->size == label->size);
    label_free(copy);
    free(body.data);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size <= HEADER_FIELD_BYTES)
        return 0;
    uint8_t block[LABEL_HEADER_BYTES] = {0};
    memcpy(block, data, NAMES_AT);
    memcpy(block + NAMES_END, data + NAMES_AT, HEADER_FIELD_BYTES - NAMES_AT);
    put_le64(block + CHECKSUM_AT, codec_checksum(block, CHECKSUM_AT, 0));
    struct label_header header;
    struct error error = {0};
    if (label_header_decode(&header, block, &error) < 0) {
        require_explained(&error);
        return 0;
    }

    const uint8_t *body = data + HEADER_FIELD_BYTES;
    header.body_bytes = (uint32_t)(size - HEADER_FIELD_BYTES);
    header.body_checksum = codec_checksum(body, header.body_bytes, header.generation);
    struct label *label = label_decode(&header, body, &error);
    if (label)
        exercise_label(label);
    else
        require_explained(&error);
    label_free(label);
    return 0;
}
