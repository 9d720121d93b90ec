/* Cuts the members' room into zones. The cuts are chosen on a bound for each zone's data, since only the few
 * zones that are kept can be given the planner's time. */
#include "layout/planner/zones.h"

#include "layout/placement/domains.h"
#include "layout/placement/placement.h"

#include <math.h>
#include <stdlib.h>

static const double LEAST_GAIN = 0.01; /* of the array's size, for a zone to be worth having */

/* A height at which some member's room ends, so that a zone may end there. */
struct level {
    uint64_t top;
    uint32_t members; /* that reach it */
    uint32_t data;    /* the most of them that can hold data; 0 if no zone can end here */
};

struct cutting {
    const struct zone_request *request;
    uint64_t room[LAYOUT_MAX_MEMBERS]; /* a member that is left out of a zone has none above its start */
    uint64_t floor;                    /* where the next zone starts */
    double least_gain;
    uint32_t level_count;
    struct level levels[LAYOUT_MAX_MEMBERS]; /* ascending, and above the floor */
};

static struct bitset members_reaching(const struct cutting *cutting, uint64_t top)
{
    struct bitset members = {0};
    for (uint32_t member = 0; member < cutting->request->wishes.array.members; member++)
        if (cutting->room[member] >= top)
            bitset_add(&members, member);
    return members;
}

/* The domains that hold the most of some members. */
struct crowding {
    const struct layout_domain *fullest;
    uint32_t most, next_most;
};

static struct crowding find_crowding(const struct layout_request *array, const struct bitset *members)
{
    const struct layout_domain all = {.members = *members};
    struct crowding crowding = {0};

    for (uint32_t i = 0; i < array->domain_count; i++) {
        const uint32_t inside = domains_shared(&array->domains[i], &all);
        if (inside > crowding.most)
            crowding = (struct crowding){&array->domains[i], inside, crowding.most};
        else if (inside > crowding.next_most)
            crowding.next_most = inside;
    }
    return crowding;
}

static void find_levels(struct cutting *cutting)
{
    const struct planner_request *const wishes = &cutting->request->wishes;
    const uint32_t count = wishes->array.members;
    uint64_t tops[LAYOUT_MAX_MEMBERS];

    memcpy(tops, cutting->room, count * sizeof *tops);
    qsort(tops, count, sizeof *tops, compare_u64);
    cutting->level_count = 0;
    for (uint32_t i = 0; i < count; i++) {
        if (tops[i] <= cutting->floor || (i > 0 && tops[i] == tops[i - 1]))
            continue;
        const struct bitset members = members_reaching(cutting, tops[i]);
        const uint64_t redundant = max_u64(wishes->tolerate, find_crowding(&wishes->array, &members).most) +
                                   wishes->array.distributed_spares;
        cutting->levels[cutting->level_count++] =
            (struct level){tops[i], count - i, (uint32_t)(count - i - min_u64(redundant, count - i))};
    }
}

static struct cutting *begin_cutting(const struct zone_request *request, uint64_t floor, double held)
{
    struct cutting *const cutting = xcalloc(1, sizeof *cutting);

    REQUIRE(request->wishes.tolerate > 0 && request->wishes.array.members <= LAYOUT_MAX_MEMBERS);
    cutting->request = request;
    cutting->floor = floor;
    memcpy(cutting->room, request->room, request->wishes.array.members * sizeof *request->room);
    find_levels(cutting);
    for (uint32_t i = 0; i < cutting->level_count; i++) {
        held += (double)(cutting->levels[i].top - floor) * cutting->levels[i].data;
        floor = cutting->levels[i].top;
    }
    cutting->least_gain = LEAST_GAIN * held;
    return cutting;
}

/* The best zones above one height. */
struct choice {
    double gain;         /* their data, less the least gain for each */
    struct level *first; /* where the lowest ends; NULL if it is best to have none */
};

/* Fills `cuts` with the levels at which the best zones end, at most `most` of them. Returns how many. */
static uint32_t choose_cuts(struct cutting *cutting, uint32_t most, struct level **cuts)
{
    const uint32_t count = cutting->level_count;
    /* [z][i]: with at most z zones, above the floor (i = 0) or above level i - 1. */
    SCOPED struct choice(*best)[LAYOUT_MAX_MEMBERS + 1] = xcalloc(most + 1, sizeof *best);

    for (uint32_t zones = 1; zones <= most; zones++)
        for (uint32_t from = 0; from < count; from++) {
            const uint64_t start = from == 0 ? cutting->floor : cutting->levels[from - 1].top;
            for (uint32_t to = from; to < count; to++) {
                struct level *const level = &cutting->levels[to];
                const double gain = (double)(level->top - start) * level->data - cutting->least_gain +
                                    best[zones - 1][to + 1].gain;
                if (level->data > 0 && level->top - start >= cutting->request->least_room &&
                    gain > best[zones][from].gain)
                    best[zones][from] = (struct choice){gain, level};
            }
        }
    uint32_t found = 0;
    for (size_t from = 0; best[most - found][from].first; found++) {
        cuts[found] = best[most - found][from].first;
        from = (size_t)(cuts[found] - cutting->levels) + 1;
    }
    return found;
}

struct planner_request zone_wishes(const struct planner_request *wishes, const struct bitset *members,
                                   struct layout_domain **domains)
{
    struct planner_request own = *wishes;

    *domains = xcalloc(wishes->array.domain_count + 1, sizeof **domains);
    own.array.members = bitset_count(members);
    own.array.domains = *domains;
    own.array.domain_count = 0;
    for (uint32_t i = 0; i < wishes->array.domain_count; i++) {
        struct layout_domain domain = {.name = wishes->array.domains[i].name};
        uint32_t position = 0;
        bitset_for_each (member, members) {
            if (bitset_has(&wishes->array.domains[i].members, member))
                bitset_add(&domain.members, position);
            position++;
        }
        if (bitset_count(&domain.members) > 0)
            (*domains)[own.array.domain_count++] = domain;
    }
    return own;
}

static struct layout *lay_out(const struct planner_request *wishes, const struct bitset *members,
                              uint32_t tolerate)
{
    SCOPED struct layout_domain *domains = NULL;
    struct planner_request own = zone_wishes(wishes, members, &domains);

    own.tolerate = tolerate;
    own.array.spares_given = true;
    return planner_layout(&own, NULL);
}

/* A domain that has more members than the tolerance, and than any other domain, adds only checks with the
 * surplus. This leaves out its smallest. Returns how many the fullest domain has then. */
static uint32_t thin_out(const struct cutting *cutting, struct bitset *members)
{
    const struct planner_request *const wishes = &cutting->request->wishes;
    const struct crowding crowding = find_crowding(&wishes->array, members);
    uint32_t inside = crowding.most;

    for (; inside > max_u64(wishes->tolerate, crowding.next_most); inside--) {
        uint32_t smallest = NO_MEMBER;
        bitset_for_each (member, members) {
            if (bitset_has(&crowding.fullest->members, member) &&
                (smallest == NO_MEMBER || cutting->room[member] <= cutting->room[smallest]))
                smallest = member;
        }
        bitset_remove(members, smallest);
    }
    return inside;
}

/* NULL if there is none. It may leave out some of the members. */
static struct layout *find_layout(const struct cutting *cutting, struct bitset *members)
{
    const struct planner_request *const wishes = &cutting->request->wishes;
    const uint32_t fullest = thin_out(cutting, members);
    struct layout *layout = lay_out(wishes, members, wishes->tolerate);

    /* The planner offers a code with so many checks only when it is asked to. */
    if (!layout && fullest > wishes->tolerate)
        layout = lay_out(wishes, members, fullest);
    return layout;
}

static uint32_t most_zones(const struct zone_request *request)
{
    return request->most_zones ? (uint32_t)min_u64(request->most_zones, ZONES_MOST_PLANNED)
                               : ZONES_MOST_PLANNED;
}

static void add_zones(struct cutting *cutting, struct zone_plan *plan)
{
    const uint32_t most = most_zones(cutting->request);
    struct level *cuts[ZONES_MOST_PLANNED];

    for (uint32_t misses = 0;
         misses < ZONES_MOST_PLANNED && choose_cuts(cutting, most - plan->count, cuts);) {
        struct planned_zone zone = {.members = members_reaching(cutting, cuts[0]->top),
                                    .start = cutting->floor,
                                    .room = cuts[0]->top - cutting->floor};
        zone.layout = find_layout(cutting, &zone.members);
        if (!zone.layout) {
            cuts[0]->data = 0;
            misses++;
            continue;
        }
        plan->zones[plan->count++] = zone;
        for (uint32_t member = 0; member < cutting->request->wishes.array.members; member++)
            if (!bitset_has(&zone.members, member))
                cutting->room[member] = 0;
        cutting->floor = zone.start + zone.room;
        find_levels(cutting);
    }
}

void zones_fill(const struct zone_request *request, struct zone_plan *plan)
{
    SCOPED struct cutting *cutting = begin_cutting(request, 0, (double)request->held);

    *plan = (struct zone_plan){0};
    add_zones(cutting, plan);
}

struct zone_prospect zones_prospect(const struct zone_request *request)
{
    SCOPED struct cutting *cutting = begin_cutting(request, 0, (double)request->held);
    struct level *cuts[ZONES_MOST_PLANNED];
    const uint32_t count = choose_cuts(cutting, most_zones(request), cuts);
    struct zone_prospect prospect = {0};

    for (uint32_t i = 0; i < count; i++) {
        const uint64_t room = cuts[i]->top - (i == 0 ? 0 : cuts[i - 1]->top);
        struct bitset members = members_reaching(cutting, cuts[i]->top);
        thin_out(cutting, &members);
        prospect.room += room * bitset_count(&members);
        prospect.data += room * cuts[i]->data;
    }
    return prospect;
}

uint32_t zones_tolerance(const struct planner_request *wishes, const struct layout *first)
{
    return (uint32_t)clamp_u64(code_tolerates(layout_code(first)), 1, planner_tolerance(wishes));
}

void zones_stack(const struct zone_request *request, struct layout *first, struct zone_plan *plan)
{
    struct planned_zone base = {.room = UINT64_MAX, .layout = first};
    struct zone_request above = *request;

    REQUIRE(layout_members(first) == request->wishes.array.members);
    for (uint32_t member = 0; member < layout_members(first); member++) {
        bitset_add(&base.members, member);
        base.room = min_u64(base.room, request->room[member]);
    }
    above.wishes.tolerate = zones_tolerance(&request->wishes, first);
    above.wishes.array.distributed_spares = layout_spares(first);
    SCOPED struct cutting *cutting = begin_cutting(&above, base.room, (double)zone_data(&base));
    *plan = (struct zone_plan){1, {base}};
    add_zones(cutting, plan);
}

void zone_plan_free(struct zone_plan *plan)
{
    for (uint32_t i = 0; i < plan->count; i++)
        layout_free(plan->zones[i].layout);
    plan->count = 0;
}

uint64_t zone_data(const struct planned_zone *zone)
{
    return (uint64_t)round((double)zone->room * layout_rows_per_slot(zone->layout) *
                           code_data(layout_code(zone->layout)).count);
}
