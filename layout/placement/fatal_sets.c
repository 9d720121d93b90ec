#include "layout/placement/fatal_sets.h"

#include "common/rng.h"
#include "layout/erc/design.h"

#include <stdlib.h>

enum { MOST_TRIED = 60000 };

uint64_t necklace_hash(uint16_t *positions, uint32_t count, uint32_t circle)
{
    for (uint32_t i = 1; i < count; i++)
        for (uint32_t j = i; j > 0 && positions[j - 1] > positions[j]; j--) {
            const uint16_t larger = positions[j - 1];
            positions[j - 1] = positions[j];
            positions[j] = larger;
        }
    uint64_t sum = 0;
    for (uint32_t origin = 0; origin < count; origin++) {
        uint64_t seen_from_origin = 0;
        for (uint32_t i = origin + 1; i < count; i++)
            seen_from_origin = seen_from_origin * 1031 + positions[i] - positions[origin];
        for (uint32_t i = 0; i < origin; i++)
            seen_from_origin = seen_from_origin * 1031 + positions[i] + circle - positions[origin];
        sum += mix64(seen_from_origin);
    }
    return sum;
}

static void append_set(struct fatal_sets *sets, const uint16_t *nodes)
{
    if ((sets->count & (sets->count + 1)) == 0) /* 0, 1, 3, 7, ... */
        sets->nodes = xrealloc(sets->nodes, (size_t)(2 * sets->count + 1) * sets->size, sizeof *nodes);
    memcpy(sets->nodes + (size_t)sets->count++ * sets->size, nodes, sets->size * sizeof *nodes);
}

static void try_all(struct fatal_sets *sets, const struct node_map *nodes)
{
    uint16_t lost[CODE_MAX_CELLS];

    for (uint32_t i = 0; i < sets->size; i++)
        lost[i] = (uint16_t)i;
    do
        if (!nodes_recoverable(nodes, lost, sets->size))
            append_set(sets, lost);
    while (next_subset(lost, sets->size, nodes->count));
}

static uint32_t update_set(const struct node_map *nodes, uint32_t data_cell, uint16_t *list)
{
    const struct cell_list dependents = code_dependents(nodes->code, data_cell);
    struct bitset set = {0};
    uint32_t count = 0;

    bitset_add(&set, nodes->node_of[data_cell]);
    for (uint32_t i = 0; i < dependents.count; i++)
        bitset_add(&set, nodes->node_of[dependents.cells[i]]);
    bitset_for_each (node, &set)
        list[count++] = (uint16_t)node;
    return count;
}

static void take_update_sets(struct fatal_sets *sets, const struct node_map *nodes)
{
    const struct cell_list data = code_data(nodes->code);
    uint16_t list[CODE_MAX_CELLS];

    sets->size = nodes->count;
    for (uint32_t i = 0; i < data.count; i++)
        sets->size = (uint32_t)min_u64(sets->size, update_set(nodes, data.cells[i], list));
    for (uint32_t i = 0; i < data.count; i++)
        if (update_set(nodes, data.cells[i], list) == sets->size)
            append_set(sets, list);
}

void fatal_sets_find(struct fatal_sets *sets, const struct node_map *nodes)
{
    *sets = (struct fatal_sets){.size = nodes->tolerates + 1};
    if (sets->size <= nodes->count && binomial(nodes->count, sets->size) <= MOST_TRIED)
        try_all(sets, nodes);
    sets->complete = sets->count > 0;
    if (!sets->complete)
        take_update_sets(sets, nodes);
}

/* The number of different rotations of some ascending positions. */
static uint32_t orbit_length(const uint16_t *positions, uint32_t count, uint32_t circle)
{
    for (uint32_t shift = 1; shift < count; shift++) {
        const uint32_t turn = positions[shift] - positions[0];
        uint32_t matched = 0;
        while (matched < count &&
               (positions[matched] + turn) % circle == positions[(matched + shift) % count])
            matched++;
        if (matched == count)
            return turn;
    }
    return circle;
}

struct necklace {
    uint64_t hash;
    uint32_t rotations;
};

static int by_hash(const void *left, const void *right)
{
    const struct necklace *const a = left, *const b = right;
    return order_u64(a->hash, b->hash);
}

uint32_t fatal_sets_count_rotations(const struct fatal_sets *sets, const uint16_t *position_of,
                                    uint32_t circle)
{
    SCOPED struct necklace *necklaces = xcalloc(sets->count, sizeof *necklaces);
    uint16_t positions[CODE_MAX_CELLS] = {0};
    uint32_t total = 0;

    for (uint32_t set = 0; set < sets->count; set++) {
        for (uint32_t i = 0; i < sets->size; i++)
            positions[i] = position_of[sets->nodes[set * sets->size + i]];
        necklaces[set].hash = necklace_hash(positions, sets->size, circle);
        necklaces[set].rotations = orbit_length(positions, sets->size, circle);
    }
    qsort(necklaces, sets->count, sizeof *necklaces, by_hash);
    for (uint32_t set = 0; set < sets->count; set++)
        if (set == 0 || necklaces[set].hash != necklaces[set - 1].hash)
            total += necklaces[set].rotations;
    return total;
}
