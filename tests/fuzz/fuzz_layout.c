/* A stored code and placement, as a label holds them. */
#include "tests/fuzz/exercise.h"
#include "tests/fuzz/target.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error = {0};
    struct layout *layout = layout_read(&(struct reader){.data = data, .left = size}, &error);
    if (!layout) {
        require_explained(&error);
        return 0;
    }
    exercise_layout(layout);
    layout_free(layout);
    return 0;
}
