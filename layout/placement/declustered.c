/* Declustered placement: rows narrower than the array, spread so that every member shares about as many
 * rows with every other. Each slice leaves its spare members empty, and the turns move that role around. */
#include "layout/placement/declustered.h"
#include "layout/placement/slice.h"

#include <errno.h>
#include <math.h>

enum {
    MOST_BASES = 8,
    MOST_STEPS = 4096,
    WANTED_OVERLAP = 24, /* reads per pair of members in a period: then one more or less hardly shows */
    MOST_DEPTH = 64,     /* in nodes */
    FIT_ATTEMPTS = 4,
};

/* A slot of depth weighs as much as this share of unused space: a deep slice sends a long run of rebuild
 * writes to one spare. */
static const double DEPTH_COST = 0.0005;
/* The share of its rows that a slice must keep when domains leave no room for all. */
static const double LEAST_FILL = 0.75;

static uint32_t rows_that_fit(const struct placer *placer, uint32_t depth)
{
    return depth * (placer->pattern.members - placer->pattern.spares) / code_cells(placer->nodes.code);
}

/* Spares come from the largest domains, which are the hardest to fill safely. `room` gets the members that
 * each domain has left. */
static void choose_spares(const struct placer *placer, uint16_t *spares, uint16_t *room)
{
    const struct domains *const domains = &placer->domains;
    uint16_t class_room[LAYOUT_MAX_MEMBERS];

    for (uint32_t i = 0; i < domains->count; i++)
        room[i] = (uint16_t)bitset_count(&domains->list[i].members);
    for (uint32_t i = 0; i < domains->class_count; i++)
        class_room[i] = domains->classes[i].size;
    for (uint32_t spare = 0; spare < placer->pattern.spares; spare++) {
        uint32_t best_weight = 0;
        for (uint32_t member = 0; member < domains->members; member++) {
            const struct domain_class *const class = domain_class_of(domains, member);
            uint32_t weight = 1;
            for (uint32_t i = 0; i < class->domain_count; i++)
                weight += room[class->domains[i]];
            if (domains->rank[member] + 1U == class_room[domains->class_of[member]] && weight > best_weight) {
                best_weight = weight;
                spares[spare] = (uint16_t)member;
            }
        }
        const struct domain_class *const chosen = domain_class_of(domains, spares[spare]);
        class_room[domains->class_of[spares[spare]]]--;
        for (uint32_t i = 0; i < chosen->domain_count; i++)
            room[chosen->domains[i]]--;
    }
}

/* A domain can take no more of a row than the row's redundancy. Is there room for the rows even so? */
static bool domains_have_room(const struct placer *placer, const uint16_t *room, uint32_t depth,
                              uint32_t rows)
{
    const struct domains *const domains = &placer->domains;
    const uint64_t cells = code_cells(placer->nodes.code),
                   redundancy = cells - code_data(placer->nodes.code).count;
    const uint64_t slots = (uint64_t)(placer->pattern.members - placer->pattern.spares) * depth;

    for (uint32_t kind = 0; kind < domains->kind_count; kind++) {
        uint64_t usable = slots;
        for (uint32_t i = 0; i < domains->count; i++)
            if (domains->kind_of[i] == kind && (uint64_t)room[i] * depth > rows * redundancy)
                usable -= (uint64_t)room[i] * depth - rows * redundancy;
        if (usable < rows * cells)
            return false;
    }
    return slots >= rows * cells;
}

static uint32_t largest_domain(const struct domains *domains)
{
    uint32_t largest = 0;
    for (uint32_t i = 1; i < domains->count; i++)
        if (bitset_count(&domains->list[i].members) > bitset_count(&domains->list[largest].members))
            largest = i;
    return largest;
}

static bool deal_rows(struct placer *placer, uint32_t depth, uint32_t rows, struct slice *slice)
{
    uint16_t room[MAX_DOMAINS];

    pattern_make_bases(&placer->pattern, 1, rows);
    choose_spares(placer, pattern_spares(&placer->pattern, 0), room);
    return domains_have_room(placer, room, depth, rows) && slice_deal(slice, placer, depth);
}

static uint32_t choose_depth(struct placer *placer)
{
    const uint32_t unit = placer->nodes.largest, holders = placer->pattern.members - placer->pattern.spares;
    /* Nodes of several sizes do not always pack as tightly as a count of their cells says. */
    const bool must_try = !nodes_are_equal(&placer->nodes) && placer->domains.count == 0;
    uint32_t best = unit;
    double least = INFINITY;

    for (uint32_t depth = unit; depth <= MOST_DEPTH * unit; depth += unit) {
        const uint32_t rows = rows_that_fit(placer, depth);
        const double unused = 1 - (double)rows * code_cells(placer->nodes.code) / (depth * holders);
        const double cost = unused + DEPTH_COST * depth / unit;
        struct slice slice;
        if (rows * placer->nodes.count <= SLICE_MAX_ENTRIES && cost < least &&
            (!must_try || deal_rows(placer, depth, rows, &slice))) {
            least = cost;
            best = depth;
        }
    }
    return best;
}

/* Fills in one base with as many rows as can be placed safely. */
static int fill_first_base(struct placer *placer, uint32_t depth, struct error *error)
{
    const struct pattern *const pattern = &placer->pattern;
    const uint32_t most = rows_that_fit(placer, depth);
    const uint32_t least = placer->domains.count > 0 ? (uint32_t)ceil(most * LEAST_FILL) : 1;
    uint32_t unsafe = largest_domain(&placer->domains), attempts = 0;

    for (uint32_t rows = most; rows >= least && attempts < FIT_ATTEMPTS; rows--) {
        struct slice slice;
        if (!deal_rows(placer, depth, rows, &slice))
            continue;
        if (slice_fit_domains(&slice, &unsafe))
            return 0;
        rows -= (uint32_t)min_u64(rows - 1, (most - least) * attempts++ / (2 * FIT_ATTEMPTS - 2));
    }
    REQUIRE(placer->domains.count > 0); /* one row always fits */
    return fail(
        error, EDOM,
        "use more domains of equal size, or a code with more checks; code = \"auto\" looks for one",
        "found no way to spread %s so that each domain can be lost: domain \"%s\", with %u of the %u disks, "
        "would hold more of a row than the others can rebuild",
        code_spec(placer->nodes.code), placer->domains.list[unsafe].name,
        bitset_count(&placer->domains.list[unsafe].members), pattern->members);
}

static uint64_t room_for_bases(const struct pattern *pattern)
{
    const uint64_t most =
        min_u64(MOST_STEPS / pattern_turn_count(pattern), SLICE_MAX_ENTRIES / pattern_base_length(pattern));
    return clamp_u64(most, 1, PATTERN_MAX_BASES);
}

/* Before each is repeated by the shifts. */
static uint32_t choose_base_count(const struct placer *placer, uint32_t shifts)
{
    const struct pattern *const pattern = &placer->pattern;
    SCOPED float *weights = repair_weights(&placer->nodes);
    double reads = 0;

    for (uint32_t i = 0; i < pattern->nodes * pattern->nodes; i++)
        reads += weights[i];
    const double overlap = fmax(reads, 1) * pattern->rows / (pattern->members - 1) / placer->nodes.largest;
    return (uint32_t)clamp_u64((uint64_t)ceil(WANTED_OVERLAP / (overlap * shifts)), 1,
                               min_u64(room_for_bases(pattern) / shifts, MOST_BASES));
}

static int search_bases(struct placer *placer, struct error *error)
{
    const uint32_t depth = choose_depth(placer);
    const int result = fill_first_base(placer, depth, error);
    if (result < 0)
        return result;
    const uint32_t shifts = (uint32_t)min_u64(placer->shift.count, room_for_bases(&placer->pattern));
    pattern_repeat_bases(&placer->pattern, choose_base_count(placer, shifts), NULL);
    if (!placer->sketch)
        spread_bases(placer, depth);
    else if (placer->domains.count > 0)
        shuffle_bases(placer, depth);
    pattern_repeat_bases(&placer->pattern, shifts, placer->shift.to);
    return 0;
}

int place_declustered(struct placer *placer, struct error *error)
{
    struct pattern *const pattern = &placer->pattern;

    if (pattern->members == pattern->nodes)
        return place_rotated(placer, error);

    /* A design makes all pairs of members alike, which is right only if all pairs of nodes are. */
    const bool by_design =
        placer->domains.count == 0 && nodes_are_mds(&placer->nodes) && design_fill(pattern, &placer->rng);
    const int result = by_design ? 0 : search_bases(placer, error);
    if (result < 0)
        return result;
    pattern_make_steps(pattern, pattern_turn_count(pattern));
    if (!placer->sketch)
        spread_steps(placer);
    return 0;
}
