/* What a layout survives, for physical members.
 *
 * A member holds at most one node of a row, also once spare space is in use. So each question about the
 * array is a question about the lost nodes of each row of the period, and rows that have lost no more than
 * the code is known to tolerate need no look. */
#include "layout/placement/internal.h"
#include "layout/placement/margin.h"

#include <stdlib.h>

/* In the units of struct margin. Naming the members that are fatal next matters more than an exact count. */
enum { FATAL_NEXT_WORK = 20 * 1000 * 1000, DEEPER_WORK = 1500 * 1000 };

struct damage {
    const struct layout *layout;
    const struct losses *losses;
    uint32_t lost_count;
    uint16_t lost[LAYOUT_MAX_MEMBERS];
    uint32_t worst; /* no row has lost more nodes than this */

    /* The walk over the period, at one step. */
    struct step step;
    uint16_t *row_counts, *row_nodes; /* lost nodes: [row], and [row * nodes + i] */
    uint16_t *hit_rows;
    uint32_t hit_count;
};

static uint32_t spare_of(const struct damage *damage, uint32_t member)
{
    const uint32_t count = (uint32_t)min_u64(damage->losses->spared_count, damage->layout->pattern.spares);
    for (uint32_t spare = 0; spare < count; spare++)
        if (damage->losses->spared[spare] == member)
            return spare;
    return NO_MEMBER;
}

static void damage_init(struct damage *damage, const struct layout *layout, const struct losses *losses)
{
    const struct pattern *const pattern = &layout->pattern;

    *damage = (struct damage){.layout = layout, .losses = losses};
    bitset_for_each (member, &losses->members) {
        if (member >= pattern->members)
            break;
        damage->lost[damage->lost_count++] = (uint16_t)member;
        damage->worst += spare_of(damage, member) == NO_MEMBER;
    }
    damage->row_counts = xcalloc(pattern->rows, sizeof(uint16_t));
    damage->hit_rows = xcalloc(pattern->rows, sizeof(uint16_t));
    damage->row_nodes = xcalloc((size_t)pattern->rows * pattern->nodes, sizeof(uint16_t));
}

static void damage_free(struct damage *damage)
{
    free(damage->row_counts);
    free(damage->hit_rows);
    free(damage->row_nodes);
}

/* Follows a member's cells through spare space. Returns how many live members hold them, and one of those. */
static uint32_t count_holders(const struct damage *damage, uint32_t member, uint32_t *holder)
{
    const struct layout *const layout = damage->layout;
    const uint16_t *const spares = pattern_spares(&layout->pattern, damage->step.base);
    uint32_t count = 0;

    for (uint32_t hops = 0; hops <= layout->pattern.spares; hops++) {
        if (!bitset_has(&damage->losses->members, member)) {
            *holder = member;
            count++;
        }
        const uint32_t spare = spare_of(damage, member);
        if (spare == NO_MEMBER)
            break;
        member = cycles_forward(&layout->cycles, spares[spare], damage->step.turns);
    }
    return count;
}

/* Lists the rows of a step that have lost nodes, and those nodes. Returns how many nodes it listed. */
static uint32_t enter_step(struct damage *damage, uint32_t index)
{
    const struct layout *const layout = damage->layout;
    const struct pattern *const pattern = &layout->pattern;
    uint32_t listed = 0;

    while (damage->hit_count > 0)
        damage->row_counts[damage->hit_rows[--damage->hit_count]] = 0;
    damage->step = pattern->steps[index];

    for (uint32_t i = 0; i < damage->lost_count; i++) {
        uint32_t holder;
        if (count_holders(damage, damage->lost[i], &holder) > 0)
            continue;
        const uint32_t key = damage->step.base * pattern->members +
                             cycles_back(&layout->cycles, damage->lost[i], damage->step.turns);
        for (uint32_t at = layout->held_starts[key]; at < layout->held_starts[key + 1]; at++, listed++) {
            const struct held_node held = layout->held[at];
            if (damage->row_counts[held.row] == 0)
                damage->hit_rows[damage->hit_count++] = held.row;
            damage->row_nodes[held.row * pattern->nodes + damage->row_counts[held.row]++] = held.node;
        }
    }
    return listed;
}

static struct cell_list lost_nodes(const struct damage *damage, uint32_t row)
{
    return (struct cell_list){damage->row_counts[row],
                              damage->row_nodes + (size_t)row * damage->layout->pattern.nodes};
}

static bool damage_is_survived(struct damage *damage)
{
    const struct layout *const layout = damage->layout;
    if (damage->worst <= layout->nodes.tolerates)
        return true;

    uint32_t worst = 0;
    for (uint32_t index = 0; index < layout->pattern.step_count; index++) {
        enter_step(damage, index);
        for (uint32_t i = 0; i < damage->hit_count; i++) {
            const struct cell_list lost = lost_nodes(damage, damage->hit_rows[i]);
            if (!nodes_recoverable(&layout->nodes, lost.cells, lost.count))
                return false;
            worst = (uint32_t)max_u64(worst, lost.count);
        }
    }
    damage->worst = worst;
    return true;
}

bool layout_survives(const struct layout *layout, const struct losses *losses)
{
    struct damage damage;
    damage_init(&damage, layout, losses);
    const bool survives = damage_is_survived(&damage);
    damage_free(&damage);
    return survives;
}

static void find_fatal_in_row(const struct damage *damage, struct margin *margin, uint32_t row,
                              struct bitset *fatal)
{
    const struct layout *const layout = damage->layout;
    const uint16_t *const members = pattern_row(&layout->pattern, damage->step.base, row);
    struct bitset suspects;

    margin_start(margin, lost_nodes(damage, row));
    margin_suspects(margin, 1, &suspects);
    bitset_for_each (node, &suspects) {
        uint32_t holder;
        const uint32_t member = cycles_forward(&layout->cycles, members[node], damage->step.turns);
        margin->work--;
        if (count_holders(damage, member, &holder) == 1 && !bitset_has(fatal, holder) &&
            margin_is_fatal_with(margin, node))
            bitset_add(fatal, holder);
    }
}

/* Finds the members whose loss alone would be fatal. False if the work ran out first. */
static bool find_fatal_next(struct damage *damage, struct margin *margin, struct bitset *fatal)
{
    const struct layout *const layout = damage->layout;
    const uint32_t alive = layout->pattern.members - damage->lost_count;

    margin->work = FATAL_NEXT_WORK;
    for (uint32_t index = 0; index < layout->pattern.step_count && bitset_count(fatal) < alive; index++) {
        margin->work -= enter_step(damage, index);
        /* A code that tolerates nothing is at risk in whole rows too. */
        const uint32_t count = layout->nodes.tolerates > 0 ? damage->hit_count : layout->pattern.rows;
        for (uint32_t i = 0; i < count; i++) {
            const uint32_t row = layout->nodes.tolerates > 0 ? damage->hit_rows[i] : i;
            if (margin->work < 0)
                return false;
            if (damage->row_counts[row] >= layout->nodes.tolerates)
                find_fatal_in_row(damage, margin, row, fatal);
        }
    }
    return true;
}

/* Whether any `more` further failures are shown to be survived, given that any fewer are. */
static bool survives_more(struct damage *damage, struct margin *margin, uint32_t more)
{
    for (uint32_t index = 0; index < damage->layout->pattern.step_count; index++) {
        margin->work -= enter_step(damage, index);
        for (uint32_t i = 0; i < damage->hit_count; i++) {
            const struct cell_list lost = lost_nodes(damage, damage->hit_rows[i]);
            if (lost.count + more <= damage->layout->nodes.tolerates)
                continue;
            margin_start(margin, lost);
            if (!margin_survives(margin, more))
                return false;
        }
    }
    return true;
}

static uint32_t damage_tolerates(struct damage *damage, struct bitset *fatal)
{
    const uint32_t limit = damage->layout->nodes.tolerates;
    struct margin margin = {.nodes = &damage->layout->nodes};
    uint32_t sure = limit > damage->worst ? limit - damage->worst : 0;

    if (sure == 0) {
        if (!find_fatal_next(damage, &margin, fatal) || bitset_count(fatal) > 0 || limit == 0)
            return 0;
        sure = 1;
    }
    margin.work = DEEPER_WORK;
    while (sure < limit && survives_more(damage, &margin, sure + 1))
        sure++;
    return sure;
}

uint32_t layout_tolerates(const struct layout *layout, const struct losses *losses, struct bitset *fatal_next)
{
    struct damage damage;
    struct bitset fatal = {0};

    damage_init(&damage, layout, losses);
    const uint32_t sure = damage_is_survived(&damage) ? damage_tolerates(&damage, &fatal) : 0;
    damage_free(&damage);
    if (fatal_next)
        *fatal_next = fatal;
    return sure;
}
