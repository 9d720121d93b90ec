/* The set system of a (k,l)-erasure-resilient code. Each block is a data cell and its k points are the checks
 * that include it; a check is the XOR of its data cells. The order of the blocks is the order of the cells.
 */
#pragma once

#include "common/util.h"

enum { DESIGN_MAX_POINTS = 1024, DESIGN_MAX_BLOCKS = 32768, DESIGN_MAX_K = 32 };

struct design {
    uint32_t points, k, count;
    uint16_t *blocks; /* `count` runs of k ascending points */
    uint32_t capacity;
    char origin[96]; /* the construction, for people */

    /* Blocks that the construction expects to make a small fatal set. The verifier checks, and does not
     * trust. */
    uint32_t suspects[DESIGN_MAX_K + 1], suspect_count;
};

struct design *design_new(uint32_t points, uint32_t k);
struct design *design_copy(const struct design *design);
void design_free(struct design *design);

#define SCOPED_DESIGN __attribute__((cleanup(design_drop)))
void design_drop(struct design **design);

/* Empties a scoped variable and returns what it held. */
struct design *design_take(struct design **design);

void design_describe(struct design *design, const char *format, ...) PRINTF_LIKE(2, 3);

static inline const uint16_t *design_block(const struct design *design, uint32_t index)
{
    return design->blocks + (size_t)index * design->k;
}

/* Appends a block of k distinct points, given in any order. */
void design_add(struct design *design, const uint16_t *points);
#define DESIGN_ADD(design, ...) design_add(design, (const uint16_t[]){__VA_ARGS__})

/* Appends a block and its shifts by multiples of `step` modulo the number of points, each once. */
void design_add_orbit(struct design *design, const uint16_t *points, uint32_t step);

/* Block i becomes what block order[i] was. */
void design_permute(struct design *design, const uint32_t *order);

/* Drops the highest point and the blocks through it. */
void design_delete_last_point(struct design *design);

/* How many blocks pass through each point: one less than its group's size. Allocated. */
uint32_t *design_degrees(const struct design *design);

/* The length of the classes, if the blocks stand in runs that each cover every point once; else 0. */
uint32_t design_class_size(const struct design *design);

/* C(n, k), or UINT64_MAX if it is that large. */
uint64_t binomial(uint32_t n, uint32_t k);

/* Steps `subset` to the next ascending k-subset of 0 to n - 1. False after the last. */
bool next_subset(uint16_t *subset, uint32_t k, uint32_t n);
