/* Access balancing. An item is one column of one band. A read of it falls on one of its cell's copies, and a
 * write on its cell and on every cell that depends on that.
 *
 * The hottest items go first, as they do the most good for the bytes moved. Each trades places with the
 * column of its band that lowers the sum of the squared loads most, if the gain is worth a move. */
#include "layout/balance.h"

#include "common/rng.h"
#include "layout/placement/internal.h"

#include <math.h>
#include <stdlib.h>

enum {
    PARTNERS = 32,             /* columns tried for an item */
    SEARCH_WORK = 2500 * 1000, /* loads changed on trial */
    MOST_TRACED = 400 * 1000,  /* nodes of rows whose members we list */
};

static const double LEAST_GAP = 0.04;  /* between the loads that a move evens out, as a share of the higher */
static const double LEAST_HEAT = 0.1;  /* that a move shifts, as a share of the mean item where it leaves */
static const double LEAST_GAIN = 0.05; /* on the busiest member, for a balance to move anything */
static const double RANKED_GAIN = 0.01; /* for a labelling to be worth more moves */

struct balancer {
    const struct balance_input *input;
    const struct layout *layout;
    struct cell_list data;

    /* The members of each band's rows, at [band * band_stride + row * nodes + node]. */
    uint16_t *members;
    uint32_t rows, band_stride;

    double load[LAYOUT_MAX_MEMBERS];

    /* A change of the loads, on trial. */
    double change[LAYOUT_MAX_MEMBERS];
    struct bitset is_touched;
    uint16_t touched[LAYOUT_MAX_MEMBERS];
    uint32_t touched_count;

    int64_t work;
    struct rng rng;
};

/* Under the other placements a long band carries each cell around the members, whatever its order. */
static bool bands_are_long(const struct balance_input *input)
{
    const struct layout *const layout = input->layout;
    return layout->kind != PLACEMENT_FIXED &&
           input->rows_per_band > MOST_TRACED / layout->nodes.count / max_u64(input->bands, 1);
}

static struct balancer *balancer_new(const struct balance_input *input)
{
    struct balancer *const balancer = xcalloc(1, sizeof *balancer);
    const struct layout *const layout = input->layout;
    const uint32_t nodes = layout->nodes.count;
    const bool bands_differ = layout->kind != PLACEMENT_FIXED;

    balancer->input = input;
    balancer->layout = layout;
    balancer->data = code_data(layout->code);
    balancer->rows = bands_differ ? (uint32_t)max_u64(input->rows_per_band, 1) : 1;
    balancer->band_stride = bands_differ ? balancer->rows * nodes : 0;

    const uint32_t rows = bands_differ ? input->bands * balancer->rows : 1;
    balancer->members = xcalloc((size_t)rows * nodes + 1, sizeof *balancer->members);
    for (uint32_t row = 0; row < rows; row++)
        for (uint32_t node = 0; node < nodes; node++)
            balancer->members[row * nodes + node] = (uint16_t)layout_member_of(layout, row, node);
    return balancer;
}

static void balancer_free(struct balancer *balancer)
{
    free(balancer->members);
    free(balancer);
}

static void charge_cells(struct balancer *balancer, uint32_t band, struct cell_list cells, double load)
{
    const struct node_map *const nodes = &balancer->layout->nodes;
    const uint16_t *row = balancer->members + (size_t)band * balancer->band_stride;
    const double share = load / balancer->rows;

    balancer->work -= 1 + (int64_t)cells.count * balancer->rows;
    for (uint32_t i = 0; i < balancer->rows; i++, row += nodes->count)
        for (uint32_t j = 0; j < cells.count; j++) {
            const uint16_t member = row[nodes->node_of[cells.cells[j]]];
            if (!bitset_has(&balancer->is_touched, member)) {
                bitset_add(&balancer->is_touched, member);
                balancer->touched[balancer->touched_count++] = member;
            }
            balancer->change[member] += share;
        }
}

/* Adds to the change on trial some heat on one of a band's data cells. */
static void charge(struct balancer *balancer, uint32_t band, uint32_t data_index, double reads, double writes)
{
    const struct code *const code = balancer->layout->code;
    const uint16_t *const cell = &balancer->data.cells[data_index];

    if (reads != 0) {
        const struct cell_list copies = code_copies(code, *cell);
        charge_cells(balancer, band, copies, reads / copies.count);
    }
    if (writes != 0) {
        charge_cells(balancer, band, (struct cell_list){1, cell}, writes);
        charge_cells(balancer, band, code_dependents(code, *cell), writes);
    }
}

static void end_trial(struct balancer *balancer, bool keep)
{
    while (balancer->touched_count > 0) {
        const uint32_t member = balancer->touched[--balancer->touched_count];
        balancer->load[member] += keep ? balancer->change[member] : 0;
        balancer->change[member] = 0;
        bitset_remove(&balancer->is_touched, member);
    }
}

/* The heat of each data cell, summed over the bands. */
struct cell_heat {
    double reads[CODE_MAX_CELLS], writes[CODE_MAX_CELLS];
};

static void sum_bands(const struct balance_input *input, const uint16_t *order, struct cell_heat *heat)
{
    const size_t items = (size_t)input->bands * code_data(input->layout->code).count;

    *heat = (struct cell_heat){0};
    for (size_t item = 0; item < items; item++) {
        heat->reads[order[item]] += input->reads[item];
        heat->writes[order[item]] += input->writes[item];
    }
}

static void measure(struct balancer *balancer, const uint16_t *order)
{
    const struct balance_input *const input = balancer->input;
    const uint32_t columns = balancer->data.count;

    memset(balancer->load, 0, sizeof balancer->load);
    if (balancer->band_stride == 0) {
        struct cell_heat heat;
        sum_bands(input, order, &heat);
        for (uint32_t index = 0; index < columns; index++)
            charge(balancer, 0, index, heat.reads[index], heat.writes[index]);
    } else {
        for (uint32_t item = 0; item < input->bands * columns; item++)
            charge(balancer, item / columns, order[item], input->reads[item], input->writes[item]);
    }
    end_trial(balancer, true);
}

static void add_to_nodes(const struct node_map *nodes, struct cell_list cells, double load, double *node_load)
{
    for (uint32_t i = 0; i < cells.count; i++)
        node_load[nodes->node_of[cells.cells[i]]] += load;
}

/* The load over whole periods, in which the turns share out each entry of a base among its cycle. */
static void measure_long_bands(const struct balance_input *input, const uint16_t *order, double *member_load)
{
    const struct layout *const layout = input->layout;
    const struct pattern *const pattern = &layout->pattern;
    const struct cell_list data = code_data(layout->code);
    double node_load[CODE_MAX_CELLS] = {0}, cycle_load[LAYOUT_MAX_MEMBERS] = {0};
    struct cell_heat heat;

    sum_bands(input, order, &heat);
    for (uint32_t i = 0; i < data.count; i++) {
        const struct cell_list copies = code_copies(layout->code, data.cells[i]);
        add_to_nodes(&layout->nodes, copies, heat.reads[i] / copies.count, node_load);
        add_to_nodes(&layout->nodes, (struct cell_list){1, &data.cells[i]}, heat.writes[i], node_load);
        add_to_nodes(&layout->nodes, code_dependents(layout->code, data.cells[i]), heat.writes[i], node_load);
    }
    for (uint32_t base = 0; base < pattern->base_count; base++)
        for (uint32_t entry = 0; entry < pattern->rows * pattern->nodes; entry++)
            cycle_load[layout->cycles.of[pattern_row(pattern, base, 0)[entry]].start] +=
                node_load[entry % pattern->nodes];
    for (uint32_t member = 0; member < pattern->members; member++)
        member_load[member] = cycle_load[layout->cycles.of[member].start] / layout->cycles.of[member].length /
                              (pattern->base_count * pattern->rows);
}

void balance_load(const struct balance_input *input, const uint16_t *order, double *member_load)
{
    if (bands_are_long(input)) {
        measure_long_bands(input, order, member_load);
        return;
    }
    struct balancer *const balancer = balancer_new(input);
    measure(balancer, order);
    memcpy(member_load, balancer->load, layout_members(input->layout) * sizeof *member_load);
    balancer_free(balancer);
}

static void charge_swap(struct balancer *balancer, const uint16_t *order, uint32_t item, uint32_t other)
{
    const struct balance_input *const input = balancer->input;
    const uint32_t band = item / balancer->data.count;
    const double reads = (double)input->reads[item] - input->reads[other];
    const double writes = (double)input->writes[item] - input->writes[other];

    charge(balancer, band, order[item], -reads, -writes);
    charge(balancer, band, order[other], reads, writes);
}

/* By how much the change on trial lowers the sum of squares; 0 if that is not worth a move. */
static double trial_gain(const struct balancer *balancer)
{
    double gain = 0, relieved = 0, pressure = 0;

    for (uint32_t i = 0; i < balancer->touched_count; i++) {
        const double change = balancer->change[balancer->touched[i]],
                     load = balancer->load[balancer->touched[i]];
        gain -= change * (2 * load + change);
        relieved -= change < 0 ? change : 0;
        pressure -= change < 0 ? change * load : 0;
    }
    const bool worth_it = gain > 2 * LEAST_GAP * pressure &&
                          relieved * relieved * balancer->input->bands > LEAST_HEAT * pressure;
    return worth_it ? gain : 0;
}

static bool improve_item(struct balancer *balancer, uint16_t *order, uint32_t item)
{
    const uint32_t columns = balancer->data.count, first = item - item % columns;
    uint32_t best = item;
    double best_gain = 0;

    for (uint32_t i = 0; i < min_u64(columns, PARTNERS); i++) {
        const uint32_t other =
            first + (columns <= PARTNERS ? i : (uint32_t)rng_below(&balancer->rng, columns));
        balancer->work -= 4;
        charge_swap(balancer, order, item, other);
        const double gain = trial_gain(balancer);
        end_trial(balancer, false);
        if (gain > best_gain) {
            best_gain = gain;
            best = other;
        }
    }
    if (best == item)
        return false;
    charge_swap(balancer, order, item, best);
    end_trial(balancer, true);
    const uint16_t index = order[item];
    order[item] = order[best];
    order[best] = index;
    return true;
}

struct ranked_item {
    float heat;
    uint32_t item;
};

/* Ties fall in a scattered order, so that a search that is cut short has still seen every band. */
static int hottest_first(const void *left, const void *right)
{
    const struct ranked_item *const a = left, *const b = right;
    if (a->heat != b->heat)
        return a->heat > b->heat ? -1 : 1;
    const uint32_t scattered_a = a->item * 0x9e3779b1U, scattered_b = b->item * 0x9e3779b1U;
    return order_u64(scattered_a, scattered_b);
}

static struct ranked_item rank_of(const struct balance_input *input, uint32_t item)
{
    return (struct ranked_item){input->reads[item] + input->writes[item], item};
}

/* Starts from the loads of this order, and leaves those of the result. */
static void improve(struct balancer *balancer, uint16_t *order)
{
    const uint32_t items = balancer->input->bands * balancer->data.count;
    SCOPED struct ranked_item *ranking = xcalloc(items + 1, sizeof *ranking);
    uint32_t count = 0;

    for (uint32_t item = 0; item < items; item++) {
        ranking[count] = rank_of(balancer->input, item);
        count += ranking[count].heat > 0;
    }
    qsort(ranking, count, sizeof *ranking, hottest_first);

    balancer->work = SEARCH_WORK;
    for (bool moved = true; moved;) {
        moved = false;
        for (uint32_t i = 0; i < count && balancer->work > 0; i++)
            moved |= improve_item(balancer, order, ranking[i].item);
    }
}

/* The labelling of a ranked code: in each band that has heat, the i-th hottest column takes data cell i. */
static void label_by_popularity(const struct balance_input *input, uint32_t columns, uint16_t *order)
{
    struct ranked_item ranking[CODE_MAX_CELLS];

    for (uint32_t first = 0; first < input->bands * columns; first += columns) {
        for (uint32_t column = 0; column < columns; column++)
            ranking[column] = rank_of(input, first + column);
        qsort(ranking, columns, sizeof *ranking, hottest_first);
        for (uint32_t rank = 0; rank < columns; rank++)
            order[ranking[rank].item] =
                ranking[0].heat > 0 ? (uint16_t)rank : input->order[ranking[rank].item];
    }
}

/* Checks that are busiest whatever the order must not hide a gain among the members that hold data. */
struct peaks {
    double all, data;
};

static struct peaks find_peaks(const struct balancer *balancer)
{
    const struct layout *const layout = balancer->layout;
    struct peaks peaks = {0};

    for (uint32_t member = 0; member < layout->pattern.members; member++)
        peaks.all = fmax(peaks.all, balancer->load[member]);
    if (layout->kind != PLACEMENT_FIXED || code_ranked(layout->code))
        return (struct peaks){peaks.all, peaks.all};
    for (uint32_t i = 0; i < balancer->data.count; i++)
        peaks.data =
            fmax(peaks.data, balancer->load[layout_locate(layout, 0, balancer->data.cells[i]).member]);
    return peaks;
}

static uint32_t count_moves(const struct balancer *balancer, const uint16_t *order)
{
    uint32_t moves = 0;
    for (uint32_t item = 0; item < balancer->input->bands * balancer->data.count; item++)
        moves += order[item] != balancer->input->order[item];
    return moves;
}

/* Starts again from the code's labelling, and takes that if it ends more even, or as even with fewer moves.
 */
static void try_labelling(struct balancer *balancer, uint16_t *order, struct peaks *peaks)
{
    const size_t items = (size_t)balancer->input->bands * balancer->data.count;
    SCOPED uint16_t *labelled = xcalloc(items + 1, sizeof *labelled);

    label_by_popularity(balancer->input, balancer->data.count, labelled);
    measure(balancer, labelled);
    improve(balancer, labelled);
    const struct peaks found = find_peaks(balancer);
    const bool moves_less = count_moves(balancer, labelled) <= count_moves(balancer, order);
    if (found.all <= peaks->all * (moves_less ? 1 : 1 - RANKED_GAIN)) {
        memcpy(order, labelled, items * sizeof *order);
        *peaks = found;
    }
}

void balance_choose(const struct balance_input *input, uint16_t *order)
{
    const size_t items = (size_t)input->bands * code_data(input->layout->code).count;
    SCOPED uint16_t *better = xcalloc(items + 1, sizeof *better);

    memmove(order, input->order, items * sizeof *order);
    if (bands_are_long(input))
        return;

    struct balancer *const balancer = balancer_new(input);
    memcpy(better, order, items * sizeof *order);
    measure(balancer, better);
    const struct peaks before = find_peaks(balancer);
    improve(balancer, better);
    struct peaks after = find_peaks(balancer);
    if (code_ranked(input->layout->code))
        try_labelling(balancer, better, &after);
    balancer_free(balancer);

    if (after.all < before.all * (1 - LEAST_GAIN) || after.data < before.data * (1 - LEAST_GAIN))
        memcpy(order, better, items * sizeof *order);
}
