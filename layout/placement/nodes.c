#include "layout/placement/nodes.h"

void node_map_init(struct node_map *map, const struct code *code)
{
    const uint32_t cells = code_cells(code);
    uint16_t sizes[CODE_MAX_CELLS] = {0};

    *map = (struct node_map){.code = code, .count = code_nodes(code), .tolerates = code_tolerates(code)};
    for (uint32_t cell = 0; cell < cells; cell++) {
        map->node_of[cell] = (uint16_t)code_node_of(code, cell);
        map->rank[cell] = sizes[map->node_of[cell]]++;
    }
    for (uint32_t node = 0; node < map->count; node++) {
        map->first[node + 1] = map->first[node] + sizes[node];
        map->largest = (uint32_t)max_u64(map->largest, sizes[node]);
    }
    for (uint32_t cell = 0; cell < cells; cell++)
        map->cells[map->first[map->node_of[cell]] + map->rank[cell]] = (uint16_t)cell;
}

bool nodes_recoverable(const struct node_map *map, const uint16_t *lost, uint32_t count)
{
    if (count <= map->tolerates)
        return true;
    struct bitset cells = {0};
    for (uint32_t i = 0; i < count; i++) {
        const struct cell_list held = node_cells(map, lost[i]);
        for (uint32_t j = 0; j < held.count; j++)
            bitset_add(&cells, held.cells[j]);
    }
    return code_recoverable(map->code, &cells);
}

bool nodes_are_mds(const struct node_map *map)
{
    return map->largest == 1 && map->tolerates + code_data(map->code).count == map->count;
}

uint32_t nodes_most_lost(const struct node_map *map)
{
    return map->count - (uint32_t)div_round_up(code_data(map->code).count, map->largest);
}
