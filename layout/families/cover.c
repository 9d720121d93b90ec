/* Branch and bound. A point's gain is the number of its blocks that are not met yet; the search takes the
 * open point of least gain, and then tries leaving it. */
#include "layout/families/cover.h"

#include <stdlib.h>

enum { EXACT_POINTS = 27, BUDGET = 60000 };

enum choice { OPEN, TAKEN, LEFT };

struct cover {
    const struct design *design;
    uint32_t groups, degree;
    uint16_t blocks_of[COVER_MAX_POINTS][COVER_MAX_DEGREE];
    bool known[COVER_MAX_POINTS + 1];
    struct bounds answers[COVER_MAX_POINTS + 1];

    /* The search in progress. */
    uint8_t choice[COVER_MAX_POINTS], gain[COVER_MAX_POINTS];
    uint8_t hits[COVER_MAX_BLOCKS];
    uint32_t k, met;
    struct bounds found;
    int64_t budget;
};

struct cover *cover_new(const struct design *design, uint32_t groups)
{
    struct cover *cover = xcalloc(1, sizeof *cover);
    cover->design = design;
    cover->groups = groups;
    cover->degree = design->count * design->k / design->points;
    REQUIRE(design->points <= COVER_MAX_POINTS && design->count <= COVER_MAX_BLOCKS);
    REQUIRE(cover->degree <= COVER_MAX_DEGREE);
    for (uint32_t block = 0; block < design->count; block++)
        for (uint32_t i = 0; i < design->k; i++) {
            const uint32_t point = design_block(design, block)[i];
            REQUIRE(cover->gain[point] < cover->degree);
            cover->blocks_of[point][cover->gain[point]++] = (uint16_t)block;
        }
    return cover;
}

void cover_free(struct cover *cover)
{
    free(cover);
}

/* The most pairs, among `count` points, that can share a block: those in different groups. */
static uint32_t joined_pairs(const struct cover *cover, uint32_t count)
{
    const uint32_t each = count / cover->groups, larger = count % cover->groups;
    return count * (count - 1) / 2 - cover->groups * (each * (each - 1) / 2) - larger * each;
}

/* The fewest blocks that can hold this many incidences and no more than this many pairs. A block with h of
 * the points has (h - m)(h - m - 1) >= 0 for any m; summing that over the blocks gives a bound. */
static uint32_t blocks_needed(uint32_t incidences, uint32_t pairs, uint32_t block_size)
{
    uint64_t needed = div_round_up(incidences, block_size);
    for (uint32_t m = 1; m < block_size; m++)
        if (m * incidences > pairs)
            needed = max_u64(needed, div_round_up(2 * (m * incidences - pairs), m * (m + 1)));
    return (uint32_t)needed;
}

/* A lower bound on the result of taking `wanted` more points. `next` gets the open point of least gain. */
static uint32_t bound(const struct cover *cover, uint32_t wanted, uint32_t *next)
{
    const struct design *design = cover->design;
    const uint32_t spared = design->points - cover->k;
    const uint32_t most_among_spared = spared ? (spared - 1) / (design->k - 1) : 0; /* blocks through one */
    uint8_t open_with_gain[COVER_MAX_DEGREE + 1] = {0};
    uint32_t least_gain = UINT32_MAX, gains = 0, spared_incidences = 0;
    for (uint32_t point = 0; point < design->points; point++) {
        const uint32_t gain = cover->gain[point];
        if (cover->choice[point] == LEFT)
            spared_incidences += (uint32_t)min_u64(gain, most_among_spared);
        if (cover->choice[point] != OPEN)
            continue;
        open_with_gain[gain]++;
        if (gain < least_gain) {
            least_gain = gain;
            *next = point;
        }
    }
    uint32_t missing = wanted;
    for (uint32_t gain = least_gain; gain <= cover->degree; gain++) {
        const uint32_t taken = (uint32_t)min_u64(missing, open_with_gain[gain]);
        missing -= taken;
        gains += taken * gain;
        spared_incidences += (open_with_gain[gain] - taken) * (uint32_t)min_u64(gain, most_among_spared);
    }
    if (missing)
        return UINT32_MAX;
    const uint32_t most_spared_blocks = (uint32_t)min_u64(spared_incidences / design->k, design->count);
    return (uint32_t)max_u64(cover->met + blocks_needed(gains, joined_pairs(cover, wanted), design->k),
                             design->count - most_spared_blocks);
}

/* Takes the point if `step` is 1, and puts it back if it is -1. */
static void move(struct cover *cover, uint32_t point, int step)
{
    const struct design *design = cover->design;
    for (uint32_t i = 0; i < cover->degree; i++) {
        const uint32_t block = cover->blocks_of[point][i];
        cover->hits[block] += step;
        if (cover->hits[block] != (step > 0))
            continue;
        cover->met += step;
        for (uint32_t j = 0; j < design->k; j++)
            cover->gain[design_block(design, block)[j]] -= step;
    }
}

static void search(struct cover *cover, uint32_t wanted)
{
    if (wanted == 0) {
        cover->found.most = (uint32_t)min_u64(cover->found.most, cover->met);
        return;
    }
    uint32_t point = 0;
    if (cover->found.least == cover->found.most || bound(cover, wanted, &point) >= cover->found.most ||
        --cover->budget < 0)
        return;
    cover->choice[point] = TAKEN;
    move(cover, point, 1);
    search(cover, wanted - 1);
    move(cover, point, -1);
    cover->choice[point] = LEFT;
    if (cover->gain[point]) /* else taking it was free */
        search(cover, wanted);
    cover->choice[point] = OPEN;
}

struct bounds cover_least(struct cover *cover, uint32_t k)
{
    const struct design *design = cover->design;
    REQUIRE(k <= design->points);
    if (cover->known[k])
        return cover->answers[k];
    uint32_t unused;
    cover->k = k;
    cover->found = (struct bounds){.least = bound(cover, k, &unused), .most = design->count};
    cover->budget = design->points <= EXACT_POINTS ? INT64_MAX : BUDGET;
    search(cover, k);
    if (cover->budget >= 0)
        cover->found.least = cover->found.most;
    cover->known[k] = true;
    return cover->answers[k] = cover->found;
}
