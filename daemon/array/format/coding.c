#include "daemon/array/format/coding.h"

#include "daemon/array/format/geometry.h"

void coding_begin(struct coding *coding, const struct code *code)
{
    *coding = (struct coding){
        .code = code, .plans = plan_cache_new(code), .cells_per_member = cells_per_member(code)};
    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        if (!code_is_data(code, cell)) {
            bitset_add(&coding->check_cells, cell);
            continue;
        }
        coding->most_dependents =
            (uint32_t)max_u64(coding->most_dependents, code_dependents(code, cell).count);
        coding->has_copies |= code_copies(code, cell).count > 1;
    }
}

void coding_end(struct coding *coding)
{
    if (coding->plans)
        plan_cache_free(coding->plans);
    coding->plans = NULL;
}
