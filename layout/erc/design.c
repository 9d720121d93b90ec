#include "layout/erc/design.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct design *design_new(uint32_t points, uint32_t k)
{
    REQUIRE(k >= 1 && k <= DESIGN_MAX_K && points <= DESIGN_MAX_POINTS);
    struct design *design = xcalloc(1, sizeof *design);
    design->points = points;
    design->k = k;
    return design;
}

struct design *design_copy(const struct design *design)
{
    struct design *copy = design_new(design->points, design->k);
    for (uint32_t i = 0; i < design->count; i++)
        design_add(copy, design_block(design, i));
    design_describe(copy, "%s", design->origin);
    return copy;
}

void design_free(struct design *design)
{
    if (design)
        free(design->blocks);
    free(design);
}

void design_drop(struct design **design)
{
    design_free(*design);
}

struct design *design_take(struct design **design)
{
    struct design *taken = *design;
    *design = NULL;
    return taken;
}

void design_describe(struct design *design, const char *format, ...)
{
    char origin[sizeof design->origin]; /* the arguments may include the old text */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(origin, sizeof origin, format, arguments);
    va_end(arguments);
    memcpy(design->origin, origin, strlen(origin) + 1);
}

void design_add(struct design *design, const uint16_t *points)
{
    REQUIRE(design->count < DESIGN_MAX_BLOCKS);
    if (design->count == design->capacity) {
        design->capacity = design->capacity * 2 + 16;
        design->blocks = xrealloc(design->blocks, design->capacity, design->k * sizeof *design->blocks);
    }
    uint16_t *block = design->blocks + (size_t)design->count++ * design->k;
    for (uint32_t i = 0; i < design->k; i++) {
        uint32_t at = i;
        for (; at && block[at - 1] > points[i]; at--)
            block[at] = block[at - 1];
        REQUIRE(points[i] < design->points && (!at || block[at - 1] != points[i]));
        block[at] = points[i];
    }
}

void design_add_orbit(struct design *design, const uint16_t *points, uint32_t step)
{
    const uint32_t first = design->count;
    for (uint32_t shift = 0; shift < design->points; shift += step) {
        uint16_t block[DESIGN_MAX_K] = {0};
        for (uint32_t i = 0; i < design->k; i++)
            block[i] = (uint16_t)((points[i] + shift) % design->points);
        design_add(design, block);
        if (shift && memcmp(design_block(design, first), design_block(design, design->count - 1),
                            design->k * sizeof *block) == 0) {
            design->count--;
            return;
        }
    }
}

void design_permute(struct design *design, const uint32_t *order)
{
    SCOPED_DESIGN struct design *old = design_copy(design);
    design->count = design->suspect_count = 0;
    for (uint32_t i = 0; i < old->count; i++)
        design_add(design, design_block(old, order[i]));
}

void design_delete_last_point(struct design *design)
{
    SCOPED_DESIGN struct design *old = design_copy(design);
    design->count = 0;
    design->points--;
    for (uint32_t i = 0; i < old->count; i++) {
        if (design_block(old, i)[old->k - 1] != design->points)
            design_add(design, design_block(old, i));
    }
}

uint32_t *design_degrees(const struct design *design)
{
    uint32_t *degrees = xcalloc(design->points, sizeof *degrees);
    for (size_t i = 0; i < (size_t)design->count * design->k; i++)
        degrees[design->blocks[i]]++;
    return degrees;
}

uint32_t design_class_size(const struct design *design)
{
    if (design->points % design->k || design->count % (design->points / design->k))
        return 0;
    SCOPED uint32_t *seen = xcalloc(design->points, sizeof *seen);
    for (size_t i = 0; i < (size_t)design->count * design->k; i++) {
        if (seen[design->blocks[i]]++ != i / design->points)
            return 0;
    }
    return design->points / design->k;
}

uint64_t binomial(uint32_t n, uint32_t k)
{
    if (k > n)
        return 0;
    unsigned __int128 value = 1;
    for (uint32_t i = 0; i < min_u64(k, n - k); i++) {
        value = value * (n - i) / (i + 1);
        if (value >= UINT64_MAX)
            return UINT64_MAX;
    }
    return (uint64_t)value;
}

bool next_subset(uint16_t *subset, uint32_t k, uint32_t n)
{
    uint32_t at = k;
    while (at && subset[at - 1] == n - k + at - 1)
        at--;
    if (!at)
        return false;
    subset[at - 1]++;
    for (; at < k; at++)
        subset[at] = subset[at - 1] + 1;
    return true;
}
