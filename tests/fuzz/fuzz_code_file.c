/* The file of blocks that a "file:" spec names. */
#include "layout/erc/block_file.h"
#include "layout/erc/verify.h"
#include "tests/fuzz/target.h"

enum { VERIFY_STEPS = 20000 };

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error = {0};
    SCOPED_DESIGN struct design *design = parse_blocks((const char *)data, size, "blocks.txt", &error);
    if (!design) {
        require_explained(&error);
        return 0;
    }
    REQUIRE(design->count > 0 && design->k > 0 && design->k <= DESIGN_MAX_K);
    REQUIRE(design->points <= DESIGN_MAX_POINTS);
    for (uint32_t i = 0; i < design->count; i++) {
        const uint16_t *block = design_block(design, i);
        for (uint32_t j = 0; j < design->k; j++)
            REQUIRE(block[j] < (j + 1 < design->k ? block[j + 1] : design->points));
    }
    struct verdict verdict;
    verify_design(design, WITNESS_MAX, VERIFY_STEPS, &verdict);
    return 0;
}
