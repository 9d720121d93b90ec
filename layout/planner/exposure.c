#include "layout/planner/exposure.h"

#include "common/rng.h"
#include "layout/erc/fatal.h"
#include "layout/placement/fatal_sets.h"
#include "layout/placement/placement.h"

#include <math.h>
#include <stdlib.h>

enum {
    COUNTED_SIZES = 4,               /* past the tolerance; larger sets are extrapolated */
    COUNT_BUDGET = 12 * 1000 * 1000, /* in the verifier's steps */
    ROTATION_ROWS = 200 * 1000,      /* rows decoded to count the fatal sets of a rotation */
    DOMAIN_SAMPLES = 1000,           /* rows, each without a domain */
    MOST_AFTER_DOMAIN = 6,           /* further failures that are sampled; more count as fatal */
    LEAST_HITS = 30,                 /* for a sample to be believed */
};

/* Makes the chances grow at least as the number of smallest fatal sets within a set does, up to certainty
 * at `hopeless`. Sizes up to `settled` stay as they are. */
static void extrapolate(struct exposure *exposure, uint32_t smallest, uint32_t settled, uint32_t hopeless)
{
    double *const fatal = exposure->fatal;

    for (uint32_t size = (uint32_t)max_u64(smallest, settled) + 1; size <= exposure->disks + 1; size++) {
        const double grown = -expm1(log1p(-fatal[size - 1]) * size / (size - smallest));
        fatal[size] = size >= hopeless ? 1 : fmax(fatal[size], grown);
    }
}

/* A surviving node is critical if its loss would be fatal too. */
static void find_critical_nodes(struct exposure *row)
{
    for (uint32_t size = 0; size <= row->disks; size++)
        row->critical[size] = (row->disks - size) * (row->fatal[size + 1] - row->fatal[size]);
}

void exposure_of_mds(struct exposure *exposure, uint32_t disks, uint32_t tolerates)
{
    *exposure = (struct exposure){.disks = disks};
    for (uint32_t size = tolerates + 1; size <= disks + 1; size++)
        exposure->fatal[size] = 1;
    find_critical_nodes(exposure);
}

/* Takes the counts that are exact or well sampled. Returns the size up to which all are exact. */
static uint32_t take_counts(struct exposure *exposure, const struct fatal_count *counts, uint32_t most,
                            uint32_t least_hits)
{
    uint32_t settled = 0;

    for (uint32_t size = 1; size <= most; size++) {
        const double share = (double)(counts[size].fatal / counts[size].sets);
        if (counts[size].exact || share * (double)counts[size].samples >= least_hits)
            exposure->fatal[size] = share;
        settled += counts[size].exact && settled == size - 1;
    }
    return settled;
}

static void count_erc(const struct code *code, uint32_t l, uint32_t most, struct fatal_count *counts)
{
    const struct cell_list data = code_data(code);
    const uint32_t k = code_dependents(code, data.cells[0]).count;
    SCOPED_DESIGN struct design *design = design_new(code_cells(code) - data.count, k);

    for (uint32_t i = 0; i < data.count; i++) {
        uint16_t points[DESIGN_MAX_K];
        for (uint32_t j = 0; j < k; j++)
            points[j] = (uint16_t)(code_dependents(code, data.cells[i]).cells[j] - data.count);
        design_add(design, points);
    }
    count_design_fatal(design, l, most, COUNT_BUDGET, counts);
}

/* Sets too rare for a sample are at least those that we can list. A cyclic code has their rotations too. */
static void add_known_sets(struct exposure *exposure, const struct node_map *nodes, uint32_t settled)
{
    const struct cell_list cycle = code_cycle(nodes->code);
    uint16_t position_of[CODE_MAX_CELLS];
    struct fatal_sets sets;

    for (uint32_t i = 0; i < cycle.count; i++)
        position_of[cycle.cells[i]] = (uint16_t)i;
    fatal_sets_find(&sets, nodes);
    const uint32_t known =
        cycle.count > 0 ? fatal_sets_count_rotations(&sets, position_of, cycle.count) : sets.count;
    const double share = known / exp(log_choose(nodes->count, sets.size));
    if (sets.size > settled)
        exposure->fatal[sets.size] = sets.complete ? share : fmax(exposure->fatal[sets.size], share);
    exposure->estimated = !sets.complete;
    free(sets.nodes);
}

static uint32_t smallest_fatal_size(const struct exposure *exposure)
{
    uint32_t size = 1;
    while (size < exposure->disks && exposure->fatal[size] == 0)
        size++;
    return size;
}

void exposure_of_code(struct exposure *exposure, const struct node_map *nodes, uint32_t l)
{
    if (nodes_are_mds(nodes)) {
        exposure_of_mds(exposure, nodes->count, nodes->tolerates);
        return;
    }
    const uint32_t most =
        (uint32_t)min_u64(nodes->tolerates + COUNTED_SIZES, min_u64(nodes->count, FATAL_MAX_SIZE));
    struct fatal_count counts[FATAL_MAX_SIZE + 1];
    if (l > 0)
        count_erc(nodes->code, l, most, counts);
    else
        count_code_fatal(nodes->code, most, COUNT_BUDGET, counts);

    *exposure = (struct exposure){.disks = nodes->count};
    const uint32_t settled = take_counts(exposure, counts, most, 0);
    exposure->estimated = settled < smallest_fatal_size(exposure);
    if (exposure->estimated)
        add_known_sets(exposure, nodes, settled);
    extrapolate(exposure, smallest_fatal_size(exposure), settled, nodes_most_lost(nodes) + 1);
    find_critical_nodes(exposure);
}

double mean_over_row(const double *figures, uint32_t width, uint32_t members, uint32_t down)
{
    const uint32_t least = down > members - width ? down - (members - width) : 0;
    double mean = 0;

    for (uint32_t inside = least; inside <= min_u64(down, width); inside++)
        if (figures[inside] > 0)
            mean +=
                figures[inside] * exp(log_choose(width, inside) + log_choose(members - width, down - inside) -
                                      log_choose(members, down));
    return mean;
}

static bool layout_survives_set(const void *layout, const struct bitset *lost)
{
    return layout_survives(layout, &(struct losses){.members = *lost});
}

/* The smallest sets are listed. Larger ones are counted or sampled where they are common enough, and
 * otherwise taken to multiply as the smallest do. */
static void rotate(struct exposure *exposure, const struct layout *layout, const struct exposure *row)
{
    const uint32_t smallest = smallest_fatal_size(row), disks = row->disks;
    const uint32_t most = (uint32_t)min_u64(smallest - 1 + COUNTED_SIZES, min_u64(disks, FATAL_MAX_SIZE));
    const struct fatal_question question = {disks, layout_nodes(layout)->tolerates,
                                            nodes_most_lost(layout_nodes(layout)) + 1, layout_survives_set,
                                            layout};
    struct fatal_count counts[FATAL_MAX_SIZE + 1];
    bool complete;
    const double factor = layout_rotation_factor(layout, &complete);

    for (uint32_t size = smallest; size <= disks + 1; size++)
        exposure->fatal[size] = -expm1(factor * log1p(-row->fatal[size]));
    count_fatal(&question, most, ROTATION_ROWS / layout_period(layout), counts);
    const uint32_t settled = take_counts(exposure, counts, most, LEAST_HITS);
    if (complete)
        exposure->fatal[smallest] = factor * row->fatal[smallest];
    exposure->estimated = !complete && settled < smallest;
    extrapolate(exposure, smallest, settled, question.hopeless);
}

/* The rows of a period are spread to overlap little, so their chances nearly add up; they never exceed that.
 */
static void decluster(struct exposure *exposure, const struct layout *layout, const struct exposure *row)
{
    for (uint32_t down = 1; down <= exposure->disks; down++)
        exposure->fatal[down] =
            exposure->fatal[down - 1] == 1
                ? 1
                : fmin(1, (double)layout_period(layout) *
                              mean_over_row(row->fatal, row->disks, exposure->disks, down));
    exposure->fatal[exposure->disks + 1] = 1;
    exposure->estimated = true;
}

static void find_critical_disks(struct exposure *exposure, const struct layout *layout,
                                const struct exposure *row)
{
    const uint32_t members = exposure->disks;
    /* A node of every row, in disks. */
    const double node_size = layout_rows_per_slot(layout) * code_cells(layout_code(layout)) / row->disks;
    for (uint32_t down = 0; down <= members; down++)
        exposure->critical[down] = exposure->fatal[down] < 1
                                       ? node_size * mean_over_row(row->critical, row->disks, members, down)
                                       : 0;
}

void exposure_of_layout(struct exposure *exposure, const struct layout *layout, const struct exposure *row)
{
    const uint32_t members = layout_members(layout);

    *exposure = (struct exposure){.disks = members};
    if (members > row->disks)
        decluster(exposure, layout, row);
    else if (layout_placement(layout) == PLACEMENT_FIXED || layout_rotates_freely(layout))
        *exposure = *row;
    else
        rotate(exposure, layout, row);
    find_critical_disks(exposure, layout, row);
}

/* Takes a domain from a row, and then nodes at random, lost or not. Returns how many of those it survives. */
static uint32_t sample_after_domain(const struct layout *layout, const struct layout_domain *domain,
                                    struct rng *rng)
{
    const struct node_map *const nodes = layout_nodes(layout);
    const uint64_t row = rng_below(rng, layout_period(layout));
    uint16_t lost[CODE_MAX_CELLS];
    struct bitset in_domain = {0}, drawn = {0};
    uint32_t count = 0, more = 0;

    for (uint32_t node = 0; node < nodes->count; node++)
        if (bitset_has(&domain->members, layout_member_of(layout, row, node))) {
            bitset_add(&in_domain, node);
            lost[count++] = (uint16_t)node;
        }
    while (more < MOST_AFTER_DOMAIN) {
        const uint32_t node = (uint32_t)rng_below(rng, nodes->count);
        if (bitset_has(&drawn, node))
            continue;
        bitset_add(&drawn, node);
        if (!bitset_has(&in_domain, node))
            lost[count++] = (uint16_t)node;
        if (!nodes_recoverable(nodes, lost, count))
            break;
        more++;
    }
    return more;
}

void exposure_after_domain(struct exposure *exposure, const struct layout *layout,
                           const struct layout_request *request)
{
    struct exposure row = {.disks = layout_nodes(layout)->count};
    uint32_t ended[MOST_AFTER_DOMAIN + 1] = {0}, fatal = 0;
    struct rng rng = {1};

    for (uint32_t i = 0; i < DOMAIN_SAMPLES; i++)
        ended[sample_after_domain(layout, &request->domains[i * request->domain_count / DOMAIN_SAMPLES],
                                  &rng)]++;
    for (uint32_t size = 1; size <= row.disks + 1; size++) {
        fatal += size <= COUNT_OF(ended) ? ended[size - 1] : 0;
        row.fatal[size] = (double)fatal / DOMAIN_SAMPLES;
    }
    find_critical_nodes(&row);
    *exposure = (struct exposure){.disks = layout_members(layout)};
    decluster(exposure, layout, &row);
    find_critical_disks(exposure, layout, &row);
}
