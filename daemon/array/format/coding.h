/* What the engine has worked out about a zone's code. */
#pragma once

#include "layout/plan.h"

struct coding {
    const struct code *code;
    struct plan_cache *plans;
    struct bitset check_cells;
    uint32_t most_dependents, cells_per_member;
    bool has_copies;
};

/* The code must last until coding_end. */
void coding_begin(struct coding *coding, const struct code *code);
void coding_end(struct coding *coding); /* begun or zeroed */
