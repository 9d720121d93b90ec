/* Evens out the load of a rebuild. load(a, b) is what the loss of member a makes member b read and write;
 * both searches lower the sum of its squares. */
#include "layout/placement/declustered.h"
#include "layout/placement/slice.h"

#include <math.h>
#include <stdlib.h>

enum {
    SWAPS_PER_ENTRY = 150,
    BASES_WORK = 6 * 1000 * 1000,  /* swaps times width */
    STEPS_WORK = 16 * 1000 * 1000, /* pairs looked at */
};

float *repair_weights(const struct node_map *nodes)
{
    const struct code *const code = nodes->code;
    const uint32_t width = nodes->count;
    float *const weights = xcalloc((size_t)width * width, sizeof *weights);

    if (nodes_are_mds(nodes)) { /* any k of the others will do */
        for (uint32_t i = 0; i < width * width; i++)
            weights[i] = i / width == i % width ? 0 : (float)code_data(code).count / (float)(width - 1);
        return weights;
    }
    for (uint32_t cell = 0; cell < code_cells(code); cell++) {
        const uint32_t groups = code_group_count(code, cell), lost = nodes->node_of[cell];
        for (uint32_t index = 0; index < groups; index++) {
            const struct cell_list group = code_group(code, cell, index);
            for (uint32_t i = 0; i < group.count; i++)
                if (nodes->node_of[group.cells[i]] != lost)
                    weights[lost * width + nodes->node_of[group.cells[i]]] += 1 / (float)groups;
        }
        if (groups == 0 && code_globals(code) > 0) /* a global check is computed again from all the data */
            for (uint32_t i = 0; i < code_data(code).count; i++)
                weights[lost * width + nodes->node_of[code_data(code).cells[i]]] += 1;
    }
    return weights;
}

/* The turns carry an ordered pair of members through an orbit of pairs. Over a period they all bear the same
 * load, so one figure for each orbit is enough. */
struct orbits {
    uint32_t members;
    uint32_t *of; /* [a * members + b] */
    struct orbit {
        float load, share; /* the load of the bases in all; and 1 / the number of pairs that share it */
    } * list;
    const float *weights;
    double cost;
};

static void find_orbits(struct orbits *orbits, const struct pattern *pattern)
{
    const uint32_t members = pattern->members;
    uint32_t count = 0; /* orbit 0 stands for none yet */

    orbits->members = members;
    orbits->of = xcalloc((size_t)members * members, sizeof *orbits->of);
    orbits->list = xcalloc((size_t)members * members + 1, sizeof *orbits->list);
    for (uint32_t pair = 0; pair < members * members; pair++) {
        if (orbits->of[pair] != 0)
            continue;
        uint32_t size = 0;
        count++;
        for (uint32_t a = pair / members, b = pair % members; orbits->of[a * members + b] == 0; size++) {
            orbits->of[a * members + b] = count;
            a = pattern->turn[a];
            b = pattern->turn[b];
        }
        orbits->list[count].share = 1 / (float)size;
    }
}

static void add_load(struct orbits *orbits, uint32_t lost, uint32_t busy, float load)
{
    struct orbit *const orbit = &orbits->list[orbits->of[lost * orbits->members + busy]];
    orbits->cost += load * (2 * orbit->load + load) * orbit->share;
    orbit->load += load;
}

/* Adds, or with sign -1 takes away, the reads between an entry and the first `others` nodes of its row. */
static void count_entry(struct orbits *orbits, const struct slice *slice, uint32_t entry, uint32_t others,
                        float sign)
{
    const uint16_t *const row = slice_row_of(slice, entry);
    const uint32_t node = entry % slice->width;

    for (uint32_t other = 0; other < others; other++) {
        add_load(orbits, row[node], row[other], sign * orbits->weights[node * slice->width + other]);
        add_load(orbits, row[other], row[node], sign * orbits->weights[other * slice->width + node]);
    }
}

static void count_base(struct orbits *orbits, const struct slice *slice, uint32_t base)
{
    const struct placer *const placer = slice->placer;

    for (uint32_t entry = 0; entry < slice->rows * slice->width; entry++) {
        count_entry(orbits, slice, entry, entry % slice->width, 1);
        if (placer->pattern.spares > 0)
            add_load(orbits, slice->entries[entry], pattern_spares(&placer->pattern, base)[0],
                     (float)node_cells(&placer->nodes, entry % slice->width).count);
    }
}

static void apply_counted(struct orbits *orbits, struct slice *slice, struct change *change)
{
    for (uint32_t part = 0; part < change->count; part++) {
        count_entry(orbits, slice, change->entries[part], slice->width, -1);
        slice_apply_part(slice, change, part);
        count_entry(orbits, slice, change->entries[part], slice->width, 1);
    }
}

static bool plan_random_swap(const struct slice *slice, struct change *change)
{
    const uint64_t entries = (uint64_t)slice->rows * slice->width;
    const uint32_t first = (uint32_t)rng_below(&slice->placer->rng, entries);
    return slice_plan_swap(slice, first, (uint32_t)rng_below(&slice->placer->rng, entries), change);
}

/* Renames the members of a base at random within their classes, which keeps it safe. Spares that stood the
 * same distance apart in every base would never write to each other. */
static void rename_members(struct placer *placer, uint32_t base)
{
    const struct pattern *const pattern = &placer->pattern;
    uint16_t *const entries = pattern_row(pattern, base, 0);
    uint16_t names[LAYOUT_MAX_MEMBERS];

    for (uint32_t member = 0; member < pattern->members; member++) {
        uint32_t other;
        do
            other = (uint32_t)rng_below(&placer->rng, member + 1);
        while (placer->domains.class_of[other] != placer->domains.class_of[member]);
        names[member] = other == member ? (uint16_t)member : names[other];
        names[other] = (uint16_t)member;
    }
    for (uint32_t entry = 0; entry < pattern_base_length(pattern); entry++)
        entries[entry] = names[entries[entry]];
}

static void shuffle(struct slice *slice)
{
    for (uint32_t i = 0; i < 4 * slice->rows * slice->width; i++) {
        struct change change;
        if (!plan_random_swap(slice, &change))
            continue;
        slice_apply(slice, &change);
        if (!slice_change_is_safe(slice, &change))
            slice_apply(slice, &change);
    }
}

static void try_swap(struct orbits *orbits, struct slice *slice)
{
    struct change change;
    if (!plan_random_swap(slice, &change))
        return;
    orbits->cost = 0;
    apply_counted(orbits, slice, &change);
    /* Level moves are kept, rounding or not: they lead off plateaus. */
    if (orbits->cost > 1e-3 / orbits->members || !slice_change_is_safe(slice, &change))
        apply_counted(orbits, slice, &change);
}

void shuffle_bases(struct placer *placer, uint32_t depth)
{
    for (uint32_t base = 0; base < placer->pattern.base_count; base++) {
        struct slice slice;
        slice_open(&slice, placer, base, depth);
        shuffle(&slice);
    }
}

void spread_bases(struct placer *placer, uint32_t depth)
{
    const struct pattern *const pattern = &placer->pattern;
    SCOPED float *weights = repair_weights(&placer->nodes);
    SCOPED struct slice *slices = xcalloc(pattern->base_count, sizeof *slices);
    struct orbits orbits = {.weights = weights};

    find_orbits(&orbits, pattern);
    for (uint32_t base = 0; base < pattern->base_count; base++) {
        rename_members(placer, base);
        slice_open(&slices[base], placer, base, depth);
        shuffle(&slices[base]);
        count_base(&orbits, &slices[base], base);
    }
    const uint64_t entries = (uint64_t)pattern->base_count * pattern->rows * pattern->nodes;
    const uint64_t swaps = min_u64(SWAPS_PER_ENTRY * entries, BASES_WORK / (pattern->nodes + 8));
    for (uint64_t i = 0; i < swaps; i++)
        try_swap(&orbits, &slices[i % pattern->base_count]);
    free(orbits.of);
    free(orbits.list);
}

/* The load of one base, pair by pair, leaving out pairs that bear none. */
struct base_load {
    uint32_t count;
    float usual; /* the mean load of those */
    struct pair_load {
        uint16_t lost, busy;
        float load;
    } * pairs;
};

static struct base_load list_loads(const struct placer *placer, const float *weights, uint32_t base)
{
    const struct pattern *const pattern = &placer->pattern;
    const uint32_t members = pattern->members, width = pattern->nodes;
    SCOPED float *loads = xcalloc((size_t)members * members, sizeof *loads);

    for (uint32_t entry = 0; entry < pattern->rows * width; entry++) {
        const uint16_t *const row = pattern_row(pattern, base, entry / width);
        const uint32_t node = entry % width;
        float *const from_lost = loads + (size_t)row[node] * members;
        for (uint32_t other = 0; other < width; other++)
            from_lost[row[other]] += weights[node * width + other];
        if (pattern->spares > 0)
            from_lost[pattern_spares(pattern, base)[0]] += (float)node_cells(&placer->nodes, node).count;
    }
    struct base_load list = {.pairs = xcalloc((size_t)members * members, sizeof *list.pairs)};
    for (uint32_t pair = 0; pair < members * members; pair++)
        if (loads[pair] > 0)
            list.pairs[list.count++] =
                (struct pair_load){(uint16_t)(pair / members), (uint16_t)(pair % members), loads[pair]};
    for (uint32_t i = 0; i < list.count; i++)
        list.usual += list.pairs[i].load / (float)list.count;
    return list;
}

struct schedule {
    uint32_t members;
    struct cycles cycles;
    struct base_load bases[PATTERN_MAX_BASES];
    float *loads; /* [lost * members + busy], of the steps so far */
};

static void turn_members(const struct schedule *schedule, struct step step, uint16_t *turned)
{
    for (uint32_t member = 0; member < schedule->members; member++)
        turned[member] = (uint16_t)cycles_forward(&schedule->cycles, member, step.turns);
}

/* How much of the step's load falls on pairs that are ahead. Those far ahead count extra: the busiest
 * member sets the pace. */
static float step_cost(const struct schedule *schedule, struct step step, float mean)
{
    const struct base_load *const base = &schedule->bases[step.base];
    uint16_t turned[LAYOUT_MAX_MEMBERS];
    float cost = 0;

    turn_members(schedule, step, turned);
    for (uint32_t i = 0; i < base->count; i++) {
        const struct pair_load pair = base->pairs[i];
        const float ahead = schedule->loads[turned[pair.lost] * schedule->members + turned[pair.busy]] - mean;
        cost += pair.load * exp2f(3 * fminf(ahead / base->usual, 20));
    }
    return cost;
}

/* Returns the load added, per pair. */
static float take_step(struct schedule *schedule, struct step step)
{
    const struct base_load *const base = &schedule->bases[step.base];
    uint16_t turned[LAYOUT_MAX_MEMBERS];
    float total = 0;

    turn_members(schedule, step, turned);
    for (uint32_t i = 0; i < base->count; i++) {
        const struct pair_load pair = base->pairs[i];
        schedule->loads[turned[pair.lost] * schedule->members + turned[pair.busy]] += pair.load;
        total += pair.load;
    }
    return total / (float)(schedule->members * (schedule->members - 1));
}

/* Each next step is the best of the first few that are left. */
static void order_steps(struct schedule *schedule, struct pattern *pattern, uint64_t choices)
{
    struct step *const steps = pattern->steps;
    float mean = 0;

    for (uint32_t next = 0; next < pattern->step_count; next++) {
        uint32_t best = next;
        float least = INFINITY;
        for (uint32_t i = next; i < min_u64(pattern->step_count, next + choices); i++) {
            const float cost = step_cost(schedule, steps[i], mean);
            if (cost < least) {
                least = cost;
                best = i;
            }
        }
        const struct step chosen = steps[best];
        memmove(steps + next + 1, steps + next, (best - next) * sizeof *steps);
        steps[next] = chosen;
        mean += take_step(schedule, chosen);
    }
}

void spread_steps(struct placer *placer)
{
    struct pattern *const pattern = &placer->pattern;
    const uint64_t all_pairs = (uint64_t)pattern->members * pattern->members;
    const uint64_t pairs = min_u64((uint64_t)pattern->rows * pattern->nodes * pattern->nodes, all_pairs);
    const uint64_t choices = STEPS_WORK / (pattern->step_count * (pairs + 4 * (uint64_t)pattern->members));
    if (choices < 2)
        return;

    SCOPED float *weights = repair_weights(&placer->nodes);
    SCOPED float *loads = xcalloc(all_pairs, sizeof *loads);
    SCOPED struct schedule *schedule = xcalloc(1, sizeof *schedule);
    schedule->members = pattern->members;
    schedule->loads = loads;
    cycles_init(&schedule->cycles, pattern->turn, pattern->members);
    for (uint32_t base = 0; base < pattern->base_count; base++)
        schedule->bases[base] = list_loads(placer, weights, base);
    order_steps(schedule, pattern, choices);
    for (uint32_t base = 0; base < pattern->base_count; base++)
        free(schedule->bases[base].pairs);
}
