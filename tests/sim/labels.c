#include "tests/sim/labels.h"

#include "common/rng.h"
#include "daemon/array/format/label.h"

uint64_t label_offset(uint64_t disk_bytes, uint32_t end)
{
    return geometry_label_offset(disk_bytes, end);
}

uint64_t digest_of_log_tails(const uint8_t *bytes, size_t length)
{
    struct label_header header;
    REQUIRE(label_header_decode(&header, bytes, NULL) == 0 && BLOCK_BYTES + header.body_bytes <= length);
    struct label *const label = label_decode(&header, bytes + BLOCK_BYTES, NULL);
    REQUIRE(label);
    uint64_t digest = 0;
    for (uint32_t id = 0; id < label->tenant_count; id++)
        digest = mix64(digest + label->tenants[id].log_tail);
    label_free(label);
    return digest;
}

bool label_lacks_features(const uint8_t *header_page)
{
    struct label_header header;
    return label_header_decode(&header, header_page, NULL) < 0 || features_lacking(header_features(&header));
}
