/* The header of a log record. It is sealed first, so that the decoder behind the checksum is reached. */
#include "daemon/array/format/record.h"
#include "tests/fuzz/target.h"

#include <stdlib.h>

enum { SEAL_BYTES = 16, SEED = 99 };

static void require_within(const struct record *record, const struct record_limits *limits)
{
    for (uint32_t i = 0; i < record->participant_count; i++)
        REQUIRE(record->participants[i] < limits->tenants);
    uint32_t logged = 0;
    for (uint32_t i = 0; i < record->extent_count; i++) {
        const struct extent *extent = &record->extents[i];
        REQUIRE(extent->stripe < limits->stripes && extent->cell < limits->cells);
        REQUIRE(extent->block <= limits->blocks - limits->width);
        REQUIRE(extent->mask >> limits->width == 0 && (extent->logged & ~extent->mask) == 0);
        logged += mask_count(extent->logged);
    }
    REQUIRE(record->payload_blocks == logged);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size <= SEAL_BYTES)
        return 0;
    const struct record_limits limits = {
        .stripes = 1 << 20, .blocks = 1 << 24, .width = 1U << data[0] % 5, .cells = 21, .tenants = 22};
    SCOPED uint8_t *header = memcpy(xcalloc(size, 1), data, size);
    struct record record;
    record_seal(header, size, SEED);
    REQUIRE(!record_decode(&record, header, size, SEED + 1, &limits));
    if (!record_decode(&record, header, size, SEED, &limits))
        return 0;
    require_within(&record, &limits);

    struct writer again = {0};
    record_encode(&record, SEED, &again);
    REQUIRE(again.length <= size &&
            memcmp(again.data + SEAL_BYTES, data + SEAL_BYTES, again.length - SEAL_BYTES) == 0);
    free(again.data);
    record_free(&record);
    return 0;
}
