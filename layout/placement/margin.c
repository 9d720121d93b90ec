/* Further losses that spare one repair group of each lost cell are harmless: those cells are repaired, and
 * what remains is within the code's tolerance. So the search branches only on the nodes of such groups. */
#include "layout/placement/margin.h"

enum { DECODE_WORK = 64 };

static void push_node(struct margin *margin, uint32_t node)
{
    const struct cell_list cells = node_cells(margin->nodes, node);
    margin->lost[margin->count++] = (uint16_t)node;
    for (uint32_t i = 0; i < cells.count; i++)
        bitset_add(&margin->lost_cells, cells.cells[i]);
}

static void pop_node(struct margin *margin)
{
    const struct cell_list cells = node_cells(margin->nodes, margin->lost[--margin->count]);
    for (uint32_t i = 0; i < cells.count; i++)
        bitset_remove(&margin->lost_cells, cells.cells[i]);
}

void margin_start(struct margin *margin, struct cell_list lost_nodes)
{
    margin->count = 0;
    margin->lost_cells = (struct bitset){0};
    for (uint32_t i = 0; i < lost_nodes.count; i++)
        push_node(margin, lost_nodes.cells[i]);
}

static bool group_is_whole(struct margin *margin, struct cell_list group, const struct bitset *lost_cells)
{
    margin->work -= group.count + 1;
    for (uint32_t i = 0; i < group.count; i++)
        if (bitset_has(lost_cells, group.cells[i]))
            return false;
    return true;
}

static bool group_meets(const struct node_map *nodes, struct cell_list group, const struct bitset *set)
{
    for (uint32_t i = 0; i < group.count; i++)
        if (bitset_has(set, nodes->node_of[group.cells[i]]))
            return true;
    return false;
}

static void add_group(const struct node_map *nodes, struct cell_list group, struct bitset *set)
{
    for (uint32_t i = 0; i < group.count; i++)
        bitset_add(set, nodes->node_of[group.cells[i]]);
}

/* Adds the nodes that could cost a lost cell its last whole group. False if it has none now. */
static bool add_cell_suspects(struct margin *margin, uint32_t cell, uint32_t more, struct bitset *suspects)
{
    const struct code *const code = margin->nodes->code;
    struct cell_list first = {0};
    struct bitset used = {0};
    uint32_t disjoint = 0;

    for (uint32_t index = 0; index < code_group_count(code, cell) && disjoint <= more; index++) {
        const struct cell_list group = code_group(code, cell, index);
        if (!group_is_whole(margin, group, &margin->lost_cells) || group_meets(margin->nodes, group, &used))
            continue;
        margin->work -= 2 * (int64_t)group.count;
        add_group(margin->nodes, group, &used);
        if (disjoint++ == 0)
            first = group;
    }
    if (disjoint <= more)
        add_group(margin->nodes, first, suspects);
    return disjoint > 0;
}

void margin_suspects(struct margin *margin, uint32_t more, struct bitset *suspects)
{
    bool narrowed = more <= margin->nodes->tolerates;

    *suspects = (struct bitset){0};
    bitset_for_each (cell, &margin->lost_cells)
        narrowed = narrowed && add_cell_suspects(margin, cell, more, suspects);
    if (narrowed)
        return;
    margin->work -= margin->nodes->count;
    for (uint32_t node = 0; node < margin->nodes->count; node++)
        bitset_add(suspects, node);
    for (uint32_t i = 0; i < margin->count; i++)
        bitset_remove(suspects, margin->lost[i]);
}

static bool has_whole_group(struct margin *margin, uint32_t cell)
{
    const struct code *const code = margin->nodes->code;
    for (uint32_t index = 0; index < code_group_count(code, cell); index++)
        if (group_is_whole(margin, code_group(code, cell, index), &margin->lost_cells))
            return true;
    return false;
}

bool margin_is_fatal_with(struct margin *margin, uint32_t node)
{
    const struct cell_list cells = node_cells(margin->nodes, node);
    bool repairable = true;

    push_node(margin, node);
    for (uint32_t i = 0; i < cells.count && repairable; i++)
        repairable = has_whole_group(margin, cells.cells[i]);
    if (!repairable)
        margin->work -= DECODE_WORK * (int64_t)margin->count * cells.count;
    const bool fatal = !repairable && !nodes_recoverable(margin->nodes, margin->lost, margin->count);
    pop_node(margin);
    return fatal;
}

/* Every set with a node of `tried` has been looked at already. The depth is at most the code's tolerance. */
static bool survives_without(struct margin *margin, uint32_t more,
                             struct bitset tried) // NOLINT(misc-no-recursion)
{
    struct bitset suspects;

    margin_suspects(margin, more, &suspects);
    bitset_for_each (node, &suspects) {
        if (bitset_has(&tried, node))
            continue;
        if (margin->work < 0 || margin_is_fatal_with(margin, node))
            return false;
        bitset_add(&tried, node);
        if (more == 1)
            continue;
        push_node(margin, node);
        const bool survives = survives_without(margin, more - 1, tried);
        pop_node(margin);
        if (!survives)
            return false;
    }
    return true;
}

bool margin_survives(struct margin *margin, uint32_t more)
{
    return margin->work >= 0 && survives_without(margin, more, (struct bitset){0});
}
