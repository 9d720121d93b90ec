/* A code spec. Every input is parsed; only small codes are built, since large ones take seconds. */
#include "layout/families/families.h"
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/target.h"

static bool is_small(const struct spec *spec)
{
    uint64_t product = 1;
    for (size_t i = 0; i < SPEC_MAX_KEYS; i++) {
        if (!spec->given[i])
            continue;
        if (strcmp(spec->family->keys[i].name, "q") == 0 && spec->values[i] > 5)
            return false;
        product = min_u64(product * max_u64(spec->values[i], 1), UINT32_MAX);
    }
    return product <= 50;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    SCOPED char *text = memcpy(xcalloc(size + 1, 1), data, size);
    struct spec spec;
    struct error error = {0};
    if (spec_parse(text, &spec, &error) < 0) {
        require_explained(&error);
        return 0;
    }
    if (spec.family->takes_path)
        return 0; /* the path is the fuzzer's, and is never opened */

    SCOPED char *canonical = spec_text(&spec);
    REQUIRE(spec_parse(canonical, &spec, NULL) == 0);
    SCOPED char *again = spec_text(&spec);
    REQUIRE(strcmp(canonical, again) == 0);
    if (!is_small(&spec))
        return 0;

    struct code *code = code_from_spec(text, &error);
    if (code) {
        exercise_code(code);
        code_free(code);
    } else {
        require_explained(&error);
    }
    return 0;
}
