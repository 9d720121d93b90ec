/* The map from (row, cell) to (member, slot), and the tables that make it O(1). */
#include "layout/placement/internal.h"

#include <stdlib.h>

/* Gives each node of a base the next free slots of its member. `used` gets the slots taken on each. */
static void assign_slots(struct layout *layout, uint32_t base, uint32_t *used)
{
    const struct pattern *const pattern = &layout->pattern;
    uint32_t fullest = 0;

    memset(used, 0, pattern->members * sizeof *used);
    for (uint32_t row = 0; row < pattern->rows; row++) {
        const uint16_t *const members = pattern_row(pattern, base, row);
        uint32_t *const offsets = layout->offsets + (members - pattern->bases);
        for (uint32_t node = 0; node < pattern->nodes; node++) {
            offsets[node] = used[members[node]];
            layout->row_starts[row] = (uint32_t)min_u64(layout->row_starts[row], offsets[node]);
            used[members[node]] += node_cells(&layout->nodes, node).count;
            fullest = (uint32_t)max_u64(fullest, used[members[node]]);
        }
        layout->row_ends[row] = (uint32_t)max_u64(layout->row_ends[row], fullest);
    }
}

static void index_slots(struct layout *layout)
{
    const struct pattern *const pattern = &layout->pattern;

    layout->offsets = xcalloc((size_t)pattern->base_count * pattern_base_length(pattern), sizeof(uint32_t));
    layout->row_ends = xcalloc(pattern->rows, sizeof(uint32_t));
    layout->row_starts =
        memset(xcalloc(pattern->rows, sizeof(uint32_t)), 0xff, pattern->rows * sizeof(uint32_t));
    for (uint32_t base = 0; base < pattern->base_count; base++)
        assign_slots(layout, base, layout->stride);
    layout->depth = layout->row_ends[pattern->rows - 1];
    for (uint32_t row = pattern->rows - 1; row > 0; row--)
        layout->row_starts[row - 1] = (uint32_t)min_u64(layout->row_starts[row - 1], layout->row_starts[row]);

    /* On a fixed array a member with a small node packs its chunks tightly. */
    if (layout->kind != PLACEMENT_FIXED)
        for (uint32_t member = 0; member < pattern->members; member++)
            layout->stride[member] = layout->depth;
}

/* Inverts the bases, by a counting sort: which nodes of which rows each member holds. */
static void index_members(struct layout *layout)
{
    const struct pattern *const pattern = &layout->pattern;
    const uint32_t keys = pattern->base_count * pattern->members;
    const uint32_t entries = pattern->rows * pattern->nodes;
    uint32_t *const starts = xcalloc(keys + 1, sizeof *starts);

    for (uint32_t base = 0; base < pattern->base_count; base++)
        for (uint32_t entry = 0; entry < entries; entry++)
            starts[base * pattern->members + pattern_row(pattern, base, 0)[entry]]++;
    for (uint32_t key = 1; key <= keys; key++)
        starts[key] += starts[key - 1];

    layout->held = xcalloc(starts[keys], sizeof *layout->held);
    for (uint32_t base = 0; base < pattern->base_count; base++)
        for (uint32_t entry = 0; entry < entries; entry++) {
            const uint32_t key = base * pattern->members + pattern_row(pattern, base, 0)[entry];
            layout->held[--starts[key]] =
                (struct held_node){(uint16_t)(entry / pattern->nodes), (uint16_t)(entry % pattern->nodes)};
        }
    layout->held_starts = starts;
}

struct layout *layout_assemble(struct code *code, enum placement_kind kind, const struct pattern *pattern)
{
    struct layout *const layout = xcalloc(1, sizeof *layout);
    layout->code = code;
    layout->kind = kind;
    layout->pattern = *pattern;
    node_map_init(&layout->nodes, code);
    cycles_init(&layout->cycles, pattern->turn, pattern->members);
    index_slots(layout);
    index_members(layout);
    return layout;
}

void layout_free(struct layout *layout)
{
    if (!layout)
        return;
    code_free(layout->code);
    pattern_free(&layout->pattern);
    free(layout->offsets);
    free(layout->row_ends);
    free(layout->row_starts);
    free(layout->held_starts);
    free(layout->held);
    free(layout);
}

const struct code *layout_code(const struct layout *layout)
{
    return layout->code;
}

enum placement_kind layout_placement(const struct layout *layout)
{
    return layout->kind;
}

const char *placement_name(enum placement_kind kind)
{
    static const char *const names[] = {[PLACEMENT_FIXED] = "fixed",
                                        [PLACEMENT_ROTATED] = "rotated",
                                        [PLACEMENT_DECLUSTERED] = "declustered"};
    REQUIRE(kind < COUNT_OF(names));
    return names[kind];
}

uint32_t layout_members(const struct layout *layout)
{
    return layout->pattern.members;
}

uint32_t layout_spares(const struct layout *layout)
{
    return layout->pattern.spares;
}

uint64_t layout_period(const struct layout *layout)
{
    return (uint64_t)layout->pattern.step_count * layout->pattern.rows;
}

const struct node_map *layout_nodes(const struct layout *layout)
{
    return &layout->nodes;
}

double layout_rows_per_slot(const struct layout *layout)
{
    return (double)layout->pattern.rows / layout->depth;
}

uint64_t layout_rows(const struct layout *layout, uint64_t slots)
{
    uint32_t extra = 0;
    while (layout->row_ends[extra] <= slots % layout->depth)
        extra++;
    return slots / layout->depth * layout->pattern.rows + extra;
}

uint64_t layout_slots_before(const struct layout *layout, uint32_t member, uint64_t row)
{
    const uint32_t rest = (uint32_t)(row % layout->pattern.rows);
    return row / layout->pattern.rows * layout->stride[member] + (rest ? layout->row_ends[rest - 1] : 0);
}

uint64_t layout_slots_from(const struct layout *layout, uint32_t member, uint64_t row)
{
    return row / layout->pattern.rows * layout->stride[member] +
           layout->row_starts[row % layout->pattern.rows];
}

struct place layout_locate(const struct layout *layout, uint64_t row, uint32_t cell)
{
    const struct pattern *const pattern = &layout->pattern;
    const uint32_t node = layout->nodes.node_of[cell];

    if (layout->kind == PLACEMENT_FIXED) { /* the same answer without a division */
        const uint32_t member = pattern->bases[node];
        return (struct place){member, row * layout->stride[member] + layout->nodes.rank[cell]};
    }
    const uint64_t slice = row / pattern->rows;
    const struct step step = pattern->steps[slice % pattern->step_count];
    const uint16_t *const entry = pattern_row(pattern, step.base, (uint32_t)(row % pattern->rows)) + node;
    return (struct place){
        .member = cycles_forward(&layout->cycles, *entry, step.turns),
        .slot = slice * layout->depth + layout->offsets[entry - pattern->bases] + layout->nodes.rank[cell],
    };
}

uint32_t layout_slot_skew(const struct layout *layout)
{
    return layout->pattern.rows > 1 ? layout->depth : 0;
}

uint32_t layout_member_of(const struct layout *layout, uint64_t row, uint32_t node)
{
    return layout_locate(layout, row, node_cells(&layout->nodes, node).cells[0]).member;
}

uint32_t layout_spare_member(const struct layout *layout, uint64_t slot, uint32_t spare)
{
    const struct pattern *const pattern = &layout->pattern;
    REQUIRE(spare < pattern->spares);
    const struct step step = pattern->steps[slot / layout->depth % pattern->step_count];
    return cycles_forward(&layout->cycles, pattern_spares(pattern, step.base)[spare], step.turns);
}
