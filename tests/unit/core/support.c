#include "tests/unit/core/support.h"

#include <stdio.h>
#include <stdlib.h>

void code_drop(struct code **code)
{
    code_free(*code);
}

struct code *must_build(const char *spec)
{
    struct error error = {0};
    struct code *code = code_from_spec(spec, &error);
    cr_assert(code, "%s: %s", spec, error.cause);
    return code;
}

struct rng seeded_rng(void)
{
    const char *text = getenv("KIRKMAN_SEED");
    const uint64_t seed = text ? strtoull(text, NULL, 0) : 1;
    fprintf(stderr, "%s: KIRKMAN_SEED=%llu\n", criterion_current_test->name, (unsigned long long)seed);
    return (struct rng){seed};
}

struct bitset set_of(const uint16_t *numbers, size_t count)
{
    struct bitset set = {0};
    for (size_t i = 0; i < count; i++)
        bitset_add(&set, numbers[i]);
    return set;
}

struct bitset random_set(struct rng *rng, uint32_t count, uint32_t limit)
{
    struct bitset set = {0};
    for (uint32_t top = limit - (uint32_t)min_u64(count, limit); top < limit; top++) {
        const uint32_t number = (uint32_t)rng_below(rng, top + 1);
        bitset_add(&set, bitset_has(&set, number) ? top : number);
    }
    return set;
}

struct bitset cells_on_nodes(const struct code *code, const struct bitset *nodes)
{
    if (code_nodes(code) == code_cells(code))
        return *nodes;
    struct bitset cells = {0};
    for (uint32_t cell = 0; cell < code_cells(code); cell++)
        if (bitset_has(nodes, code_node_of(code, cell)))
            bitset_add(&cells, cell);
    return cells;
}

bool first_subset(uint16_t *chosen, uint32_t size)
{
    for (uint32_t i = 0; i < size; i++)
        chosen[i] = (uint16_t)i;
    return true;
}

uint64_t count_fatal(const struct code *code, uint32_t size)
{
    uint64_t fatal = 0;
    subset_for_each (chosen, size, code_nodes(code)) {
        const struct bitset nodes = set_of(chosen, size), lost = cells_on_nodes(code, &nodes);
        fatal += !code_recoverable(code, &lost);
    }
    return fatal;
}

static bool has_whole_group(const struct code *code, uint32_t cell, const struct bitset *lost)
{
    const uint32_t groups = code_group_count(code, cell);
    for (uint32_t i = 0; i < groups; i++) {
        const struct cell_list group = code_group(code, cell, i);
        uint32_t present = 0;
        while (present < group.count && !bitset_has(lost, group.cells[present]))
            present++;
        if (present == group.count)
            return true;
    }
    return false;
}

bool peels(const struct code *code, struct bitset lost)
{
    for (bool progress = true; progress;) {
        progress = false;
        bitset_for_each (cell, &lost)
            if (has_whole_group(code, cell, &lost)) {
                bitset_remove(&lost, cell);
                progress = true;
            }
    }
    return bitset_count(&lost) == 0;
}
