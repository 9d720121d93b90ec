/* Rotated placement: row r is the first row turned r times, so checks fall on every member alike.
 *
 * Each fatal set of the code then occurs in every rotation. Sets that are rotations of each other cost no
 * more than one does, so we anneal the order of the nodes to leave few such classes. A cyclic code, in its
 * own order, has no new fatal sets at all. */
#include "layout/placement/fatal_sets.h"
#include "layout/placement/internal.h"
#include "layout/placement/slice.h"

#include <errno.h>
#include <math.h>
#include <stdlib.h>

enum {
    ANNEAL_WORK = 1500 * 1000, /* sets classified */
    ANNEAL_ROUNDS = 4,
    MOST_SETS = 2048,
    MOST_BASES = 64,
    MOST_ORDERED_IN_SKETCH = 128, /* nodes; on more, the search is dear and about halves the risk */
};
static const double HOT = 0.22, COLD = 0.13;

struct annealer {
    struct slice slice;
    struct cycles cycles;
    struct fatal_sets sets;
    uint32_t starts[CODE_MAX_CELLS + 1];
    uint16_t *sets_of; /* from starts[node]: the sets that hold it */
    uint64_t *class_of;
    uint64_t *class_before; /* beside sets_of */
    struct class_count {
        uint64_t hash;
        uint32_t sets;
    } * table; /* open addressing; an entry with no sets is free */
    uint32_t table_mask;
    uint32_t classes;
    double energy; /* the sum over classes of the root of their size: it also rewards steps towards a merge */
    int64_t work;
};

static uint32_t table_find(const struct annealer *annealer, uint64_t hash)
{
    uint32_t at = hash & annealer->table_mask;
    while (annealer->table[at].sets > 0 && annealer->table[at].hash != hash)
        at = (at + 1) & annealer->table_mask;
    return at;
}

static void join_class(struct annealer *annealer, uint64_t hash)
{
    struct class_count *const class = &annealer->table[table_find(annealer, hash)];
    annealer->classes += class->sets == 0;
    annealer->energy += sqrt(class->sets + 1) - sqrt(class->sets);
    *class = (struct class_count){hash, class->sets + 1};
}

static void leave_class(struct annealer *annealer, uint64_t hash)
{
    uint32_t at = table_find(annealer, hash);
    const uint32_t left = --annealer->table[at].sets;

    annealer->energy -= sqrt(left + 1) - sqrt(left);
    if (left > 0)
        return;
    annealer->classes--;
    /* Close the gap, or the entries behind it could not be found. */
    while (annealer->table[at = (at + 1) & annealer->table_mask].sets > 0) {
        const struct class_count moved = annealer->table[at];
        annealer->table[at].sets = 0;
        annealer->table[table_find(annealer, moved.hash)] = moved;
    }
}

static uint64_t classify(struct annealer *annealer, uint32_t set)
{
    const uint16_t *const nodes = annealer->sets.nodes + (size_t)set * annealer->sets.size;
    uint16_t positions[CODE_MAX_CELLS];

    annealer->work -= 1 + annealer->sets.size / 6;
    for (uint32_t i = 0; i < annealer->sets.size; i++)
        positions[i] = annealer->cycles.of[annealer->slice.entries[nodes[i]]].position;
    return necklace_hash(positions, annealer->sets.size, annealer->slice.width);
}

/* Puts each set that holds a swapped node in its new class; or, to undo that, back in its old one. */
static void reclassify(struct annealer *annealer, const struct change *change, bool undo)
{
    for (uint32_t i = 0; i < change->count; i++) {
        const uint32_t node = change->entries[undo ? change->count - 1 - i : i];
        for (uint32_t at = annealer->starts[node]; at < annealer->starts[node + 1]; at++) {
            const uint32_t set = annealer->sets_of[at];
            const uint64_t old = annealer->class_of[set];
            leave_class(annealer, old);
            annealer->class_of[set] = undo ? annealer->class_before[at] : classify(annealer, set);
            annealer->class_before[at] = old;
            join_class(annealer, annealer->class_of[set]);
        }
    }
}

static void index_sets(struct annealer *annealer)
{
    const struct fatal_sets *const sets = &annealer->sets;
    const uint32_t total = sets->count * sets->size;

    for (uint32_t i = 0; i < total; i++)
        annealer->starts[sets->nodes[i]]++;
    for (uint32_t node = 1; node <= annealer->slice.width; node++)
        annealer->starts[node] += annealer->starts[node - 1];
    annealer->class_before = xcalloc(total, sizeof *annealer->class_before);
    annealer->sets_of = xcalloc(total, sizeof *annealer->sets_of);
    for (uint32_t i = 0; i < total; i++)
        annealer->sets_of[--annealer->starts[sets->nodes[i]]] = (uint16_t)(i / sets->size);

    annealer->table_mask = 8 * MOST_SETS - 1;
    annealer->table = xcalloc(annealer->table_mask + 1, sizeof *annealer->table);
    annealer->class_of = xcalloc(sets->count, sizeof *annealer->class_of);
    for (uint32_t set = 0; set < sets->count; set++) {
        annealer->class_of[set] = classify(annealer, set);
        join_class(annealer, annealer->class_of[set]);
    }
}

static void try_swap(struct annealer *annealer, double temperature)
{
    struct slice *const slice = &annealer->slice;
    struct rng *const rng = &slice->placer->rng;
    const uint32_t first = (uint32_t)rng_below(rng, slice->width),
                   second = (uint32_t)rng_below(rng, slice->width);
    const double before = annealer->energy;
    struct change change;

    annealer->work--;
    if (!slice_plan_swap(slice, first, second, &change))
        return;
    slice_apply(slice, &change);
    reclassify(annealer, &change, false);
    bool keep = annealer->energy - before <= -temperature * log(1 - rng_unit(rng));
    if (keep && slice->placer->domains.count > 0) {
        annealer->work -= slice->width;
        keep = slice_change_is_safe(slice, &change);
    }
    if (!keep) {
        slice_apply(slice, &change);
        reclassify(annealer, &change, true);
    }
}

static void anneal(struct annealer *annealer)
{
    const uint32_t width = annealer->slice.width;
    /* Few nodes have few orders. */
    const int64_t round_work =
        (int64_t)min_u64(ANNEAL_WORK, (uint64_t)width * width * width * width * 8) / ANNEAL_ROUNDS;
    uint16_t best[CODE_MAX_CELLS];
    uint32_t fewest = annealer->classes;

    memcpy(best, annealer->slice.entries, width * sizeof *best);
    for (uint32_t round = 0; round < ANNEAL_ROUNDS; round++)
        for (annealer->work = round_work; annealer->work > 0 && fewest > 1;) {
            try_swap(annealer, COLD + (HOT - COLD) * (double)annealer->work / (double)round_work);
            if (annealer->classes < fewest) {
                fewest = annealer->classes;
                memcpy(best, annealer->slice.entries, width * sizeof *best);
            }
        }
    memcpy(annealer->slice.entries, best, width * sizeof *best);
}

static void search_order(struct placer *placer, const struct cycles *cycles)
{
    SCOPED struct annealer *annealer = xcalloc(1, sizeof *annealer);

    annealer->cycles = *cycles;
    slice_open(&annealer->slice, placer, 0, placer->nodes.largest);
    fatal_sets_find(&annealer->sets, &placer->nodes);
    if (annealer->sets.count <= MOST_SETS) {
        index_sets(annealer);
        anneal(annealer);
    }
    free(annealer->sets.nodes);
    free(annealer->sets_of);
    free(annealer->class_of);
    free(annealer->class_before);
    free(annealer->table);
}

static bool take_cyclic_order(struct placer *placer, const struct cycles *cycles)
{
    const struct cell_list cycle = code_cycle(placer->nodes.code);
    uint16_t row[CODE_MAX_CELLS];

    for (uint32_t i = 0; i < cycle.count; i++)
        row[cycle.cells[i]] = cycles->list[i];
    if (cycle.count == 0 || !domains_safe(&placer->domains, &placer->nodes, row))
        return false;
    memcpy(placer->pattern.bases, row, cycle.count * sizeof *row);
    return true;
}

/* With nodes of several sizes only a whole rotation fills the members evenly, so that becomes the slice. */
static int unroll(struct placer *placer, const struct cycles *cycles, uint32_t turns, struct error *error)
{
    struct pattern *const pattern = &placer->pattern;
    const uint32_t base_count = pattern->base_count;

    if (turns * base_count * pattern->nodes > PATTERN_MAX_ENTRIES)
        return fail(error, E2BIG, "use fixed placement", "%s is too wide to rotate",
                    code_spec(placer->nodes.code));
    SCOPED uint16_t *first = pattern->bases;
    pattern->bases = NULL;
    pattern_make_bases(pattern, 1, turns * base_count);
    for (uint32_t row = 0; row < pattern->rows; row++)
        for (uint32_t node = 0; node < pattern->nodes; node++)
            pattern_row(pattern, 0, row)[node] = (uint16_t)cycles_forward(
                cycles, first[row % base_count * pattern->nodes + node], row / base_count);
    return 0;
}

int place_rotated(struct placer *placer, struct error *error)
{
    struct pattern *const pattern = &placer->pattern;
    struct cycles cycles;

    const int result = place_fixed(placer, error);
    if (result < 0)
        return result;
    cycles_init(&cycles, pattern->turn, pattern->members);
    const bool one_cycle = cycles.of[0].length == pattern->members;
    if (one_cycle && !nodes_are_mds(&placer->nodes) && !take_cyclic_order(placer, &cycles) &&
        !(placer->sketch && pattern->nodes > MOST_ORDERED_IN_SKETCH))
        search_order(placer, &cycles);

    const uint64_t most = min_u64(PATTERN_MAX_STEPS / pattern_turn_count(pattern), MOST_BASES);
    pattern_repeat_bases(pattern, (uint32_t)min_u64(placer->shift.count, most), placer->shift.to);
    if (!nodes_are_equal(&placer->nodes))
        return unroll(placer, &cycles, pattern_turn_count(pattern), error);
    pattern_make_steps(pattern, pattern_turn_count(pattern));
    return 0;
}

double layout_rotation_factor(const struct layout *layout, bool *complete)
{
    uint16_t position_of[CODE_MAX_CELLS];
    struct fatal_sets sets;

    *complete = false;
    if (layout->cycles.of[0].length != layout->pattern.members)
        return (double)layout_period(layout);
    for (uint32_t node = 0; node < layout->nodes.count; node++)
        position_of[node] = layout->cycles.of[layout_member_of(layout, 0, node)].position;
    fatal_sets_find(&sets, &layout->nodes);
    const double factor =
        (double)fatal_sets_count_rotations(&sets, position_of, layout->pattern.members) / sets.count;
    *complete = sets.complete;
    free(sets.nodes);
    return factor;
}

bool layout_rotates_freely(const struct layout *layout)
{
    const struct cell_list cycle = code_cycle(layout->code);

    for (uint32_t i = 0; i < cycle.count; i++)
        if (layout->pattern.turn[layout_member_of(layout, 0, cycle.cells[i])] !=
            layout_member_of(layout, 0, cycle.cells[(i + 1) % cycle.count]))
            return false;
    return cycle.count > 0 || nodes_are_mds(&layout->nodes);
}
