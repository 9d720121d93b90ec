/* Every placement is a pattern: rows are laid in slices, and the slices repeat.
 *
 * A slice is `rows` rows, and takes the same run of slots on every member. A base says which member holds
 * each node of each row of a slice, and which members are its spares. A step is a base with every member
 * moved on by a permutation, the turn, some number of times. Slice i follows step i mod step_count.
 *
 * Slots are not stored: in a slice, each cell takes the next free slot of its member. So no pattern can
 * give two cells one place. Patterns are part of the disk format: see docs/format-layout.md. */
#pragma once

#include "layout/layout.h"

enum {
    PATTERN_MAX_BASES = 256,
    PATTERN_MAX_STEPS = 8192,
    PATTERN_MAX_ENTRIES = 100000,          /* in all bases */
    PATTERN_MAX_PERIOD = 64 * 1024 * 1024, /* entries in all steps; bounds a walk over the period */
};

struct step {
    uint16_t base, turns;
};

struct pattern {
    uint32_t members, spares, nodes, rows;
    uint32_t base_count, step_count;
    uint16_t *bases; /* each: the member of [row * nodes + node], then the spares */
    struct step *steps;
    uint16_t turn[LAYOUT_MAX_MEMBERS];
};

static inline uint32_t pattern_base_length(const struct pattern *pattern)
{
    return pattern->rows * pattern->nodes + pattern->spares;
}

static inline uint16_t *pattern_row(const struct pattern *pattern, uint32_t base, uint32_t row)
{
    return pattern->bases + (size_t)base * pattern_base_length(pattern) + (size_t)row * pattern->nodes;
}

static inline uint16_t *pattern_spares(const struct pattern *pattern, uint32_t base)
{
    return pattern_row(pattern, base, pattern->rows);
}

/* Allocates zeroed bases; members, spares and nodes must be set. */
void pattern_make_bases(struct pattern *pattern, uint32_t base_count, uint32_t rows);
/* Makes `times` as many bases. Each copy is the one before with its members moved by `shift`, if not NULL. */
void pattern_repeat_bases(struct pattern *pattern, uint32_t times, const uint16_t *shift);
/* Sets the steps: every base at 0 turns, then every base at 1, and so on up to turn_count - 1. */
void pattern_make_steps(struct pattern *pattern, uint32_t turn_count);
/* Sets the turn that moves no member. */
void pattern_stand_still(struct pattern *pattern);
/* After how many turns every member is back, or as many as a pattern has room for. */
uint32_t pattern_turn_count(const struct pattern *pattern);
void pattern_free(struct pattern *pattern);

/* A permutation as its cycles, so that any power of it takes O(1). */
struct cycles {
    uint16_t list[LAYOUT_MAX_MEMBERS]; /* cycle after cycle */
    struct {
        uint16_t start, length, position;
    } of[LAYOUT_MAX_MEMBERS];
};

void cycles_init(struct cycles *cycles, const uint16_t *permutation, uint32_t count);
/* The turns after which every member is back, or `limit` if that is fewer. */
uint32_t cycles_order(const struct cycles *cycles, uint32_t count, uint32_t limit);

static inline uint32_t cycles_forward(const struct cycles *cycles, uint32_t member, uint32_t turns)
{
    const uint32_t position = (cycles->of[member].position + turns) % cycles->of[member].length;
    return cycles->list[cycles->of[member].start + position];
}

static inline uint32_t cycles_back(const struct cycles *cycles, uint32_t member, uint32_t turns)
{
    const uint32_t length = cycles->of[member].length;
    return cycles_forward(cycles, member, length - turns % length);
}
