/* No repair group meets a knot in just one cell. So while a group does, the set must grow by another cell of
 * that group, and only when none does may it grow by any cell. */
#include "layout/families/knots.h"

#include "layout/core/sums.h"

#include <stdlib.h>

enum { NO_GROUP = UINT32_MAX, STEPS_PER_CELL = 12 };

/* A cell's column of the parity-check matrix, less some of those before it. */
struct reduced {
    struct bitset checks;
    uint32_t pivot;
    uint64_t parts; /* the cells of the set whose columns sum to it */
};

struct knot_finder {
    uint32_t cells, words;
    struct sums groups, groups_of;
    uint32_t overlap; /* the most groups that two cells share */
    struct bitset columns[CODE_MAX_CELLS];

    const struct knot_query *query;
    int64_t *budget;
    struct knot set;
    struct reduced basis[KNOT_MAX_CELLS];
    uint8_t meets[CODE_MAX_CELLS];    /* for each group, its cells in the set */
    uint8_t tried_at[CODE_MAX_CELLS]; /* the size of the set when the cell joined it; 0 if it is free */
};

/* Those in which this cell is the highest, so that each is listed once. */
static void list_groups(struct sums *groups, const struct code *code, uint32_t cell)
{
    for (uint32_t index = 0; index < code_group_count(code, cell); index++) {
        const struct cell_list others = code_group(code, cell, index);
        uint32_t lower = 0;
        while (lower < others.count && others.cells[lower] < cell)
            lower++;
        if (lower < others.count)
            continue;
        for (uint32_t i = 0; i < others.count; i++)
            sums_add(groups, others.cells[i], 1);
        sums_add(groups, cell, 1);
        sums_close(groups);
    }
}

static uint32_t largest_overlap(const struct knot_finder *finder)
{
    uint32_t most = 1;
    for (uint32_t cell = 0; cell < finder->cells; cell++) {
        uint16_t shared[CODE_MAX_CELLS] = {0};
        sum_for_each (group, sums_get(&finder->groups_of, cell))
            sum_for_each (other, sums_get(&finder->groups, group->symbol))
                if (other->symbol != cell)
                    most = (uint32_t)max_u64(most, ++shared[other->symbol]);
    }
    return most;
}

struct knot_finder *knot_finder_new(const struct code *code)
{
    struct knot_finder *finder = xcalloc(1, sizeof *finder);
    const uint32_t data = code_data(code).count;
    finder->cells = code_cells(code);
    finder->words = (uint32_t)div_round_up(finder->cells - data, 64);
    for (uint32_t cell = 0; cell < finder->cells; cell++) {
        const uint16_t itself = (uint16_t)cell;
        const struct cell_list checks =
            cell < data ? code_dependents(code, cell) : (struct cell_list){1, &itself};
        for (uint32_t i = 0; i < checks.count; i++)
            bitset_add(&finder->columns[cell], checks.cells[i] - data);
        list_groups(&finder->groups, code, cell);
    }
    finder->groups_of = sums_transpose(&finder->groups, finder->groups.count, finder->cells);
    finder->overlap = largest_overlap(finder);
    return finder;
}

void knot_finder_free(struct knot_finder *finder)
{
    sums_free(&finder->groups);
    sums_free(&finder->groups_of);
    free(finder);
}

/* Takes the set's last cell into the basis, or into a new doubt. False if that passes a limit. */
static bool absorb_last(struct knot_finder *finder)
{
    struct knot *set = &finder->set;
    const uint32_t last = set->size - 1, rank = last - set->doubt_count;
    struct reduced *column = &finder->basis[rank];
    column->checks = finder->columns[set->cells[last]];
    column->parts = 1ULL << last;
    for (const struct reduced *earlier = finder->basis; earlier < column; earlier++)
        if (bitset_has(&column->checks, earlier->pivot)) {
            for (uint32_t word = 0; word < finder->words; word++)
                column->checks.words[word] ^= earlier->checks.words[word];
            column->parts ^= earlier->parts;
        }
    column->pivot = bitset_next(&column->checks, 0);
    *finder->budget -= STEPS_PER_CELL + rank;
    if (column->pivot != BITSET_SIZE)
        return rank < finder->query->most_rank;
    if (set->doubt_count == finder->query->most_doubts)
        return false;
    set->doubts[set->doubt_count++] = column->parts;
    return true;
}

/* The fewest cells that the set still needs. `lone` gets a group that it meets once, or NO_GROUP. */
static uint32_t cells_needed(const struct knot_finder *finder, uint32_t *lone)
{
    uint32_t most = 0;
    *lone = NO_GROUP;
    for (uint32_t i = 0; i < finder->set.size; i++) {
        const struct sum groups = sums_get(&finder->groups_of, finder->set.cells[i]);
        uint32_t count = 0, last = 0;
        sum_for_each (group, groups)
            if (finder->meets[group->symbol] == 1) {
                count++;
                last = group->symbol;
            }
        if (count > most) {
            most = count;
            *lone = last;
        }
        *finder->budget -= 1 + sum_length(groups) / 2;
    }
    return (uint32_t)div_round_up(most, finder->overlap);
}

static bool is_knot(const struct knot *set)
{
    uint64_t in_doubt = 0;
    for (uint32_t i = 0; i < set->doubt_count; i++)
        in_doubt |= set->doubts[i];
    return set->size && in_doubt == (1ULL << set->size) - 1;
}

static bool extend(struct knot_finder *finder, uint32_t lone);

/* Walks the sets that have this cell too, which then stays ruled out. */
static bool try_cell(struct knot_finder *finder, uint32_t cell)
{
    struct knot *set = &finder->set;
    const struct sum groups = sums_get(&finder->groups_of, cell);
    const uint32_t doubt_count = set->doubt_count;
    set->cells[set->size++] = (uint16_t)cell;
    finder->tried_at[cell] = (uint8_t)set->size;
    sum_for_each (group, groups)
        finder->meets[group->symbol]++;

    uint32_t lone;
    const bool hopeful =
        set->size + cells_needed(finder, &lone) <= finder->query->most_cells && absorb_last(finder);
    const bool go_on = *finder->budget > 0 && (!hopeful || extend(finder, lone));

    sum_for_each (group, groups)
        finder->meets[group->symbol]--;
    set->size--;
    set->doubt_count = doubt_count;
    return go_on;
}

static bool extend(struct knot_finder *finder, uint32_t lone)
{
    const struct knot_query *query = finder->query;
    const struct knot *set = &finder->set;
    if (is_knot(set) && !query->visit(query->context, set))
        return false;
    if (set->size == query->most_cells)
        return true;

    const struct sum group = lone == NO_GROUP ? (struct sum){0} : sums_get(&finder->groups, lone);
    const uint32_t options = lone == NO_GROUP ? finder->cells : sum_length(group);
    bool go_on = true;
    *finder->budget -= options;
    for (uint32_t i = 0; go_on && i < options; i++) {
        const uint32_t cell = group.begin ? group.begin[i].symbol : i;
        go_on = finder->tried_at[cell] || try_cell(finder, cell);
    }
    for (uint32_t i = 0; i < options; i++) {
        const uint32_t cell = group.begin ? group.begin[i].symbol : i;
        if (finder->tried_at[cell] > set->size)
            finder->tried_at[cell] = 0;
    }
    return go_on;
}

bool knots_walk(struct knot_finder *finder, const struct knot_query *query, int64_t *budget)
{
    REQUIRE(query->most_cells <= KNOT_MAX_CELLS && query->most_doubts <= CODE_MAX_GLOBALS);
    finder->query = query;
    finder->budget = budget;
    return extend(finder, NO_GROUP);
}
