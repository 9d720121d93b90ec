#include "layout/placement/pattern.h"

#include <stdlib.h>

void pattern_make_bases(struct pattern *pattern, uint32_t base_count, uint32_t rows)
{
    free(pattern->bases);
    pattern->base_count = base_count;
    pattern->rows = rows;
    pattern->bases = xcalloc((size_t)base_count * pattern_base_length(pattern), sizeof *pattern->bases);
}

void pattern_repeat_bases(struct pattern *pattern, uint32_t times, const uint16_t *shift)
{
    const size_t length = (size_t)pattern->base_count * pattern_base_length(pattern);

    pattern->bases = xrealloc(pattern->bases, times * length, sizeof *pattern->bases);
    pattern->base_count *= times;
    for (size_t entry = length; entry < times * length; entry++)
        pattern->bases[entry] =
            shift ? shift[pattern->bases[entry - length]] : pattern->bases[entry - length];
}

void pattern_make_steps(struct pattern *pattern, uint32_t turn_count)
{
    free(pattern->steps);
    pattern->step_count = turn_count * pattern->base_count;
    pattern->steps = xcalloc(pattern->step_count, sizeof *pattern->steps);
    for (uint32_t i = 0; i < pattern->step_count; i++)
        pattern->steps[i] =
            (struct step){(uint16_t)(i % pattern->base_count), (uint16_t)(i / pattern->base_count)};
}

void pattern_stand_still(struct pattern *pattern)
{
    for (uint32_t member = 0; member < pattern->members; member++)
        pattern->turn[member] = (uint16_t)member;
}

void pattern_free(struct pattern *pattern)
{
    free(pattern->bases);
    free(pattern->steps);
    pattern->bases = NULL;
    pattern->steps = NULL;
}

void cycles_init(struct cycles *cycles, const uint16_t *permutation, uint32_t count)
{
    struct bitset seen = {0};
    uint16_t end = 0;
    for (uint32_t first = 0; first < count; first++) {
        const uint16_t start = end;
        for (uint32_t member = first; !bitset_has(&seen, member); member = permutation[member]) {
            bitset_add(&seen, member);
            cycles->list[end++] = (uint16_t)member;
        }
        for (uint16_t i = start; i < end; i++) {
            cycles->of[cycles->list[i]].start = start;
            cycles->of[cycles->list[i]].length = end - start;
            cycles->of[cycles->list[i]].position = i - start;
        }
    }
}

uint32_t cycles_order(const struct cycles *cycles, uint32_t count, uint32_t limit)
{
    uint32_t order = 1;
    for (uint32_t member = 0; member < count; member++) {
        const uint32_t before = order;
        while (order < limit && order % cycles->of[member].length != 0)
            order += before;
    }
    return (uint32_t)min_u64(order, limit);
}

uint32_t pattern_turn_count(const struct pattern *pattern)
{
    struct cycles cycles;
    cycles_init(&cycles, pattern->turn, pattern->members);
    return cycles_order(&cycles, pattern->members, LAYOUT_MAX_MEMBERS);
}
