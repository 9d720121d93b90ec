/* Turns a block design into the base of a declustered pattern. */
#include "layout/placement/declustered.h"
#include "layout/placement/designs.h"

#include "layout/erc/field.h"

enum {
    /* A design is exact only once it is whole, so it must not take many slots; and with spares all the
     * rebuild writes of a slice go to one member. */
    MOST_DEGREE = 64,
    MOST_DEGREE_WITH_SPARES = 8,
    CHOICES = 48, /* blocks considered for each row */
};

/* The share of a slice's slots that a design must fill. */
static const double LEAST_FILL = 0.98;

/* On a prime number of members with one spare, the cosets of a multiplicative subgroup cover all but member
 * 0. Their shifts are a near-resolvable design: in a period each two members share width - 1 rows, and each
 * is once the other's spare. */
static bool fill_with_cosets(struct pattern *pattern)
{
    const uint32_t members = pattern->members, width = pattern->nodes;
    if (pattern->spares != 1 || prime_of_power(members) != members || (members - 1) % width != 0)
        return false;

    struct field *const field = field_new(members);
    pattern_make_bases(pattern, 1, (members - 1) / width);
    for (uint32_t row = 0; row < pattern->rows; row++)
        for (uint32_t node = 0; node < width; node++)
            pattern_row(pattern, 0, row)[node] =
                (uint16_t)field_primitive_power(field, row + node * pattern->rows);
    pattern_spares(pattern, 0)[0] = 0;
    field_free(field);
    return true;
}

struct dealer {
    const struct design *design;
    uint32_t depth;
    uint32_t load[LAYOUT_MAX_MEMBERS];
    uint16_t *roles; /* [point * k + node]: how often the point has held that node */
};

/* UINT32_MAX if the block no longer fits. */
static uint32_t block_cost(const struct dealer *dealer, uint32_t block)
{
    uint32_t cost = 0;
    for (uint32_t i = 0; i < dealer->design->k; i++) {
        const uint32_t load = dealer->load[design_block(dealer->design, block)[i]];
        if (load == dealer->depth)
            return UINT32_MAX;
        cost += load * load;
    }
    return cost;
}

/* Gives the nodes to the block's points in the rotation that they have had least, to spread the checks. */
static void write_row(struct dealer *dealer, uint32_t block, uint16_t *row)
{
    const uint32_t width = dealer->design->k;
    const uint16_t *const points = design_block(dealer->design, block);
    uint32_t best = 0, least = UINT32_MAX;

    for (uint32_t shift = 0; shift < width; shift++) {
        uint32_t repeats = 0;
        for (uint32_t node = 0; node < width; node++)
            repeats += dealer->roles[points[(node + shift) % width] * width + node];
        if (repeats < least) {
            least = repeats;
            best = shift;
        }
    }
    for (uint32_t node = 0; node < width; node++) {
        row[node] = points[(node + best) % width];
        dealer->roles[row[node] * width + node]++;
        dealer->load[row[node]]++;
    }
}

/* Lists the blocks as rows so that members fill evenly, and a slice that is cut short wastes little. Blocks
 * that would take a point past the mean degree are left out. Returns the number of rows. */
static uint32_t deal_blocks(const struct design *design, struct rng *rng, uint16_t *rows)
{
    SCOPED uint16_t *roles = xcalloc((size_t)design->points * design->k, sizeof *roles);
    SCOPED uint32_t *left = xcalloc(design->count, sizeof *left);
    struct dealer dealer = {
        .design = design, .depth = design->count * design->k / design->points, .roles = roles};
    uint32_t row_count = 0;

    for (uint32_t block = 0; block < design->count; block++)
        left[block] = block;
    for (uint32_t count = design->count; count > 0; count--) {
        uint32_t best = 0;
        for (uint32_t choice = 1; choice < min_u64(count, CHOICES); choice++) {
            const uint32_t other = count <= CHOICES ? choice : (uint32_t)rng_below(rng, count);
            if (block_cost(&dealer, left[other]) < block_cost(&dealer, left[best]))
                best = other;
        }
        if (block_cost(&dealer, left[best]) != UINT32_MAX)
            write_row(&dealer, left[best], rows + (size_t)row_count++ * design->k);
        left[best] = left[count - 1];
    }
    return row_count;
}

static bool fill_with_design(struct pattern *pattern, const struct design *design, struct rng *rng)
{
    const uint32_t entries = design->count * design->k;
    if (entries > SLICE_MAX_ENTRIES)
        return false;

    SCOPED uint16_t *rows = xcalloc(entries, sizeof *rows);
    const uint32_t row_count = deal_blocks(design, rng, rows);
    if (row_count * design->k < LEAST_FILL * (entries - entries % design->points))
        return false;
    pattern_make_bases(pattern, 1, row_count);
    memcpy(pattern->bases, rows, (size_t)row_count * design->k * sizeof *rows);
    for (uint32_t spare = 0; spare < pattern->spares; spare++)
        pattern_spares(pattern, 0)[spare] = (uint16_t)(design->points + spare);
    return true;
}

bool design_fill(struct pattern *pattern, struct rng *rng)
{
    static struct design *(*const makers[])(uint32_t, uint32_t, uint32_t) = {steiner_system, zero_sum_packing,
                                                                             two_halves_packing};
    const uint32_t most_degree = pattern->spares > 0 ? MOST_DEGREE_WITH_SPARES : MOST_DEGREE;
    /* The packings are even only at degrees too high for a slice with spares. */
    const size_t maker_count = pattern->spares > 0 ? 1 : COUNT_OF(makers);

    if (fill_with_cosets(pattern))
        return true;
    for (size_t i = 0; i < maker_count; i++) {
        SCOPED_DESIGN struct design *design =
            makers[i](pattern->members - pattern->spares, pattern->nodes, most_degree);
        if (design && fill_with_design(pattern, design, rng))
            return true;
    }
    return false;
}
