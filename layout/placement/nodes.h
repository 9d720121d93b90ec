/* A code seen by nodes, which are what a placement puts on members. */
#pragma once

#include "layout/code.h"

struct node_map {
    const struct code *code;
    uint32_t count, tolerates;
    uint32_t largest;                   /* cells in a node */
    uint16_t first[CODE_MAX_CELLS + 1]; /* where each node starts in `cells` */
    uint16_t cells[CODE_MAX_CELLS];
    uint16_t node_of[CODE_MAX_CELLS];
    uint16_t rank[CODE_MAX_CELLS]; /* of each cell within its node */
};

void node_map_init(struct node_map *map, const struct code *code);

static inline struct cell_list node_cells(const struct node_map *map, uint32_t node)
{
    return (struct cell_list){(uint32_t)(map->first[node + 1] - map->first[node]),
                              map->cells + map->first[node]};
}

static inline bool nodes_are_equal(const struct node_map *map)
{
    return map->first[map->count] == map->count * map->largest;
}

/* Whether a row can be decoded without these nodes, which are distinct. */
bool nodes_recoverable(const struct node_map *map, const uint16_t *lost, uint32_t count);

/* Whether any k nodes, and no fewer, hold the data: then all nodes are alike. */
bool nodes_are_mds(const struct node_map *map);

/* No more nodes than this can be lost together: the rest must have as many cells as there is data. */
uint32_t nodes_most_lost(const struct node_map *map);
