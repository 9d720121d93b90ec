/* Searches a design for small fatal sets that are not bad: two or more blocks, together with the checks that
 * they cover an odd number of times. Work is counted in steps of a few nanoseconds, never by the clock. */
#pragma once

#include "layout/erc/design.h"

/* Two blocks that meet make a fatal set of at most 2k cells, so no search goes deeper. */
enum { WITNESS_MAX = 2 * DESIGN_MAX_K };

struct witness {
    uint32_t block_count, check_count;
    uint32_t blocks[WITNESS_MAX], checks[WITNESS_MAX]; /* ascending */
};

enum probe_result { PROBE_CLEAR, PROBE_FOUND, PROBE_SPENT };

struct block_list {
    uint16_t *blocks;
    uint32_t count, capacity;
};

struct prober;

/* Starts knowing none of the design's blocks. Steps are taken from `budget`, which may end below zero. */
struct prober *prober_new(const struct design *design, int64_t *budget);
void prober_free(struct prober *prober);

/* The known blocks are always the design's first ones. These learn the next one, and forget the last. */
void prober_push(struct prober *prober);
void prober_pop(struct prober *prober);

/* The known blocks through a point. */
const struct block_list *prober_through(const struct prober *prober, uint32_t point);

/* The most points that the last known block shares with an earlier one, which goes in `other`. */
uint32_t prober_overlap(struct prober *prober, uint32_t *other);

/* Looks for a set of at most `size` cells among the known blocks that includes the last of them. No two
 * known blocks may share more than `overlap` points. */
enum probe_result prober_search(struct prober *prober, uint32_t size, uint32_t overlap);

/* What the last search found. */
void prober_witness(const struct prober *prober, struct witness *witness);

/* Completes a witness whose blocks are set. */
void witness_complete(const struct design *design, struct witness *witness);
