/* A label: its header without the two names, then its body. The checksums are made to match, so
 * that the decoders behind them are reached. */
#include "daemon/array/format/label.h"
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/target.h"

#include <stdlib.h>

enum { NAMES_AT = 80, NAMES_END = 400, HEADER_FIELD_BYTES = 96, CHECKSUM_AT = LABEL_HEADER_BYTES - 8 };

static void require_permutations(const struct label *label, const uint16_t *order)
{
    for (uint32_t band = 0; order && band < label->bands; band++) {
        struct bitset seen = {0};
        for (uint32_t column = 0; column < label->columns; column++) {
            const uint16_t index = order[(size_t)band * label->columns + column];
            REQUIRE(index < label->columns && !bitset_has(&seen, index));
            bitset_add(&seen, index);
        }
    }
}

static void exercise_label(const struct label *label)
{
    const struct geometry *geometry = &label->geometry;
    exercise_layout(label->layout);
    REQUIRE(label->size > 0 && label->size % BLOCK_BYTES == 0 && label->regions <= MAX_REGIONS);
    REQUIRE(geometry_block_offset(geometry, geometry->blocks - 1) < geometry->member_bytes);
    for (uint32_t cell = 0; cell < code_cells(layout_code(label->layout)); cell++)
        REQUIRE(layout_locate(label->layout, label->rows - 1, cell).slot < geometry->slots);
    for (uint32_t id = 0; id < label->tenant_count; id++)
        REQUIRE(!label->tenants[id].used || label->tenants[id].member < layout_members(label->layout));
    require_permutations(label, label->order);
    require_permutations(label, label->target);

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
