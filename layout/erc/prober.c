/* A fatal set leaves no point odd. So the search takes one odd point and tries each cell that could cancel
 * it: its own check, or a block through it. A cell that has been tried is barred from the later branches. */
#include "layout/erc/prober.h"

#include <stdlib.h>
#include <string.h>

enum { NO_BLOCK = UINT16_MAX };

struct prober {
    const struct design *design;
    int64_t *budget;
    uint32_t known;
    struct block_list *through; /* for each point */
    uint16_t *joining;          /* for each pair of points, the first block through both */
    uint8_t *shared;            /* for each block; zero between calls */

    uint32_t overlap;
    uint32_t chosen[WITNESS_MAX], chosen_count;
    uint8_t odd[DESIGN_MAX_POINTS];
    uint32_t odd_count;
    bool check_barred[DESIGN_MAX_POINTS];
    bool *barred;      /* for each block */
    uint16_t *barring; /* the barred blocks, in the order of barring */
    uint32_t barred_count;
};

struct prober *prober_new(const struct design *design, int64_t *budget)
{
    struct prober *prober = xcalloc(1, sizeof *prober);
    const size_t pairs = (size_t)design->points * design->points;
    prober->design = design;
    prober->budget = budget;
    prober->through = xcalloc(design->points, sizeof *prober->through);
    prober->joining = xcalloc(pairs, sizeof *prober->joining);
    memset(prober->joining, 0xff, pairs * sizeof *prober->joining);
    prober->shared = xcalloc(DESIGN_MAX_BLOCKS, sizeof *prober->shared);
    prober->barred = xcalloc(DESIGN_MAX_BLOCKS, sizeof *prober->barred);
    prober->barring = xcalloc(DESIGN_MAX_BLOCKS, sizeof *prober->barring);
    return prober;
}

void prober_free(struct prober *prober)
{
    for (uint32_t point = 0; point < prober->design->points; point++)
        free(prober->through[point].blocks);
    free(prober->through);
    free(prober->joining);
    free(prober->shared);
    free(prober->barred);
    free(prober->barring);
    free(prober);
}

/* Replaces `old` by `new` wherever it is recorded as joining two points of this block. */
static void rejoin(struct prober *prober, const uint16_t *block, uint32_t old, uint32_t new)
{
    const struct design *design = prober->design;
    for (uint32_t i = 0; i < design->k; i++) {
        uint16_t *row = prober->joining + (size_t)block[i] * design->points;
        for (uint32_t j = 0; j < design->k; j++) {
            if (i != j && row[block[j]] == old)
                row[block[j]] = (uint16_t) new;
        }
    }
    *prober->budget -= design->k * design->k;
}

void prober_push(struct prober *prober)
{
    const uint32_t index = prober->known++;
    const uint16_t *block = design_block(prober->design, index);
    for (uint32_t i = 0; i < prober->design->k; i++) {
        struct block_list *list = &prober->through[block[i]];
        if (list->count == list->capacity) {
            list->capacity = list->capacity * 2 + 8;
            list->blocks = xrealloc(list->blocks, list->capacity, sizeof *list->blocks);
        }
        list->blocks[list->count++] = (uint16_t)index;
    }
    rejoin(prober, block, NO_BLOCK, index);
}

void prober_pop(struct prober *prober)
{
    const uint32_t index = --prober->known;
    const uint16_t *block = design_block(prober->design, index);
    for (uint32_t i = 0; i < prober->design->k; i++)
        prober->through[block[i]].count--;
    rejoin(prober, block, index, NO_BLOCK);
}

const struct block_list *prober_through(const struct prober *prober, uint32_t point)
{
    return &prober->through[point];
}

uint32_t prober_overlap(struct prober *prober, uint32_t *other)
{
    const uint16_t *block = design_block(prober->design, prober->known - 1);
    uint32_t most = 0;
    for (uint32_t i = 0; i < prober->design->k; i++) {
        const struct block_list *list = &prober->through[block[i]];
        for (uint32_t j = 0; j + 1 < list->count; j++) {
            if (++prober->shared[list->blocks[j]] > most) {
                most++;
                *other = list->blocks[j];
            }
        }
        *prober->budget -= list->count;
    }
    for (uint32_t i = 0; i < prober->design->k; i++) {
        const struct block_list *list = &prober->through[block[i]];
        for (uint32_t j = 0; j + 1 < list->count; j++)
            prober->shared[list->blocks[j]] = 0;
    }
    return most;
}

static uint32_t odd_points_in(const struct prober *prober, uint32_t index)
{
    const uint16_t *block = design_block(prober->design, index);
    uint32_t count = 0;
    for (uint32_t i = 0; i < prober->design->k; i++)
        count += prober->odd[block[i]];
    return count;
}

static void flip_point(struct prober *prober, uint32_t point)
{
    prober->odd_count += 1 - 2 * prober->odd[point];
    prober->odd[point] ^= 1;
}

static void flip_block(struct prober *prober, uint32_t index)
{
    const uint16_t *block = design_block(prober->design, index);
    for (uint32_t i = 0; i < prober->design->k; i++)
        flip_point(prober, block[i]);
}

static bool extend(struct prober *prober, uint32_t left);

/* Leaves the block barred, and also chosen if that led to a fatal set. */
static bool try_block(struct prober *prober, uint32_t index, uint32_t left)
{
    prober->barred[index] = true;
    prober->barring[prober->barred_count++] = (uint16_t)index;
    prober->chosen[prober->chosen_count++] = index;
    flip_block(prober, index);
    const bool found = extend(prober, left - 1);
    flip_block(prober, index);
    prober->chosen_count -= !found;
    return found;
}

static void unbar_down_to(struct prober *prober, uint32_t count)
{
    while (prober->barred_count > count)
        prober->barred[prober->barring[--prober->barred_count]] = false;
}

/* How many odd points the next block must cancel, for the cells after it to be able to finish. They cancel at
 * most k points each, and at most `overlap` of the points of that block. */
static uint32_t least_cancelled(const struct prober *prober, uint32_t left)
{
    const int k = (int)prober->design->k, after = (int)left - 1;
    const int for_all = ((int)prober->odd_count + k - k * after + 1) / 2;
    const int for_itself = k - (int)prober->overlap * after;
    const int least = for_all > for_itself ? for_all : for_itself;
    return least > 1 ? (uint32_t)least : 1;
}

static bool consider_block(struct prober *prober, uint32_t index, uint32_t least, uint32_t left)
{
    return !prober->barred[index] && odd_points_in(prober, index) >= least && try_block(prober, index, left);
}

/* In a packing, a block that cancels a second point is the one that joins the two. */
static bool try_joining_blocks(struct prober *prober, uint32_t point, uint32_t least, uint32_t left)
{
    const struct design *design = prober->design;
    const uint16_t *joining = prober->joining + (size_t)point * design->points;
    *prober->budget -= prober->odd_count * design->k;
    for (uint32_t i = 0; i < prober->chosen_count; i++) {
        const uint16_t *block = design_block(design, prober->chosen[i]);
        for (uint32_t j = 0; j < design->k; j++) {
            if (prober->odd[block[j]] && joining[block[j]] != NO_BLOCK &&
                consider_block(prober, joining[block[j]], least, left))
                return true;
        }
    }
    return false;
}

static bool try_blocks_through(struct prober *prober, uint32_t point, uint32_t left)
{
    const uint32_t least = least_cancelled(prober, left);
    const struct block_list *list = &prober->through[point];
    if (least > 1 && prober->overlap == 1 && prober->odd_count < list->count)
        return try_joining_blocks(prober, point, least, left);
    *prober->budget -= list->count * prober->design->k;
    for (uint32_t i = 0; i < list->count; i++) {
        if (consider_block(prober, list->blocks[i], least, left))
            return true;
    }
    return false;
}

static bool try_check(struct prober *prober, uint32_t point, uint32_t left)
{
    if (prober->check_barred[point])
        return false;
    prober->check_barred[point] = true;
    flip_point(prober, point);
    const bool found = extend(prober, left - 1);
    flip_point(prober, point);
    prober->check_barred[point] = false;
    return found;
}

/* An odd point of the chosen block that has the most, or -1 if `left` cells cannot cancel them all. */
static int hardest_point(const struct prober *prober, uint32_t left)
{
    uint32_t most = 0, hardest = 0;
    for (uint32_t i = 0; i < prober->chosen_count; i++) {
        const uint32_t count = odd_points_in(prober, prober->chosen[i]);
        if (count > most) {
            most = count;
            hardest = prober->chosen[i];
        }
    }
    if (!most || most > left * prober->overlap || prober->odd_count > left * prober->design->k)
        return -1;
    const uint16_t *point = design_block(prober->design, hardest);
    while (!prober->odd[*point])
        point++;
    return *point;
}

static bool extend(struct prober *prober, uint32_t left)
{
    if (prober->chosen_count >= 2 && prober->odd_count <= left)
        return true;
    *prober->budget -= (prober->chosen_count + 4) * prober->design->k;
    const int point = *prober->budget > 0 ? hardest_point(prober, left) : -1;
    if (point < 0)
        return false;
    const uint32_t barred_before = prober->barred_count;
    const bool found =
        try_blocks_through(prober, (uint32_t)point, left) || try_check(prober, (uint32_t)point, left);
    unbar_down_to(prober, barred_before);
    return found;
}

enum probe_result prober_search(struct prober *prober, uint32_t size, uint32_t overlap)
{
    REQUIRE(prober->known && size >= 1 && size <= WITNESS_MAX);
    prober->overlap = overlap ? overlap : 1; /* a check cancels one point */
    prober->chosen_count = 0;
    const bool found = try_block(prober, prober->known - 1, size);
    unbar_down_to(prober, 0);
    if (found)
        return PROBE_FOUND;
    return *prober->budget > 0 ? PROBE_CLEAR : PROBE_SPENT;
}

void prober_witness(const struct prober *prober, struct witness *witness)
{
    witness->block_count = prober->chosen_count;
    memcpy(witness->blocks, prober->chosen, sizeof witness->blocks);
    witness_complete(prober->design, witness);
}

static int compare_indexes(const void *a, const void *b)
{
    return (int)*(const uint32_t *)a - (int)*(const uint32_t *)b;
}

void witness_complete(const struct design *design, struct witness *witness)
{
    qsort(witness->blocks, witness->block_count, sizeof *witness->blocks, compare_indexes);
    uint8_t odd[DESIGN_MAX_POINTS] = {0};
    for (uint32_t i = 0; i < witness->block_count; i++) {
        for (uint32_t j = 0; j < design->k; j++)
            odd[design_block(design, witness->blocks[i])[j]] ^= 1;
    }
    witness->check_count = 0;
    for (uint32_t point = 0; point < design->points; point++) {
        if (odd[point]) {
            REQUIRE(witness->check_count < WITNESS_MAX);
            witness->checks[witness->check_count++] = point;
        }
    }
}
