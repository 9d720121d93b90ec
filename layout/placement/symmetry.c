/* A symmetry is looked for among the permutations of the domains, one domain at a time, and then has to carry
 * over to the classes. It is checked there, so a search that fails costs evenness and never safety. */
#include "layout/placement/symmetry.h"

#include "common/rng.h"
#include "layout/placement/pattern.h"

enum {
    ATTEMPTS = 64,
    SEARCH_WORK = 20 * 1000 * 1000, /* pairs of domains compared */
    UNMAPPED = UINT16_MAX,
};

struct search {
    const struct domains *domains;
    uint16_t *shared;            /* [a * count + b]: the members that two domains have in common */
    uint16_t image[MAX_DOMAINS]; /* of each domain */
    struct rng rng;
    int64_t work;
};

static bool may_map(struct search *search, uint32_t from, uint32_t to)
{
    const size_t count = search->domains->count;
    const uint16_t *const with_from = search->shared + from * count, *const with_to =
                                                                         search->shared + to * count;

    for (uint32_t other = 0; other < count; other++) {
        const uint32_t image = other == from ? to : search->image[other];
        search->work--;
        if (image != UNMAPPED && with_from[other] != with_to[image])
            return false;
    }
    return true;
}

/* Leads a cycle on from `first` for as long as it can, and closes it. */
static bool map_cycle(struct search *search, uint32_t first, bool at_random)
{
    const uint32_t count = search->domains->count;

    for (uint32_t from = first; search->image[from] == UNMAPPED; from = search->image[from]) {
        const uint32_t start = at_random ? (uint32_t)rng_below(&search->rng, count) : from;
        uint32_t to = first;
        for (uint32_t i = 0; i < count && to == first && search->work > 0; i++) {
            const uint32_t next = (start + i) % count;
            if (next != from && search->image[next] == UNMAPPED && may_map(search, from, next))
                to = next;
        }
        if (!may_map(search, from, to))
            return false;
        search->image[from] = (uint16_t)to;
    }
    return true;
}

static bool map_domains(struct search *search, bool at_random)
{
    memset(search->image, 0xff, sizeof search->image);
    for (uint32_t first = 0; first < search->domains->count; first++)
        if (!map_cycle(search, first, at_random))
            return false;
    return true;
}

/* The class that is in just the images of this one's domains, if there is one and it is as large. */
static uint32_t map_class(const struct domains *domains, const uint16_t *image, uint32_t class)
{
    const struct domain_class *const from = &domains->classes[class];
    if (from->domain_count == 0)
        return class;

    bitset_for_each (member, &domains->list[image[from->domains[0]]].members) {
        const struct domain_class *const to = domain_class_of(domains, member);
        bool fits = to->domain_count == from->domain_count && to->size == from->size;
        for (uint32_t i = 1; fits && i < from->domain_count; i++)
            fits = bitset_has(&domains->list[image[from->domains[i]]].members, member);
        if (fits)
            return domains->class_of[member];
    }
    return UNMAPPED;
}

/* Members move up one rank in each round of their classes, so a cycle takes in whole classes. */
static bool map_members(const struct domains *domains, const uint16_t *image, uint16_t *to)
{
    uint16_t class_to[LAYOUT_MAX_MEMBERS] = {0};
    struct cycles cycles;

    for (uint32_t i = 0; i < domains->class_count; i++) {
        class_to[i] = (uint16_t)map_class(domains, image, i);
        if (class_to[i] == UNMAPPED)
            return false;
    }
    cycles_init(&cycles, class_to, domains->class_count);
    for (uint32_t member = 0; member < domains->members; member++) {
        const uint32_t from = domains->class_of[member], ends_round = cycles.of[class_to[from]].position == 0;
        to[member] = domains_member(domains, class_to[from], domains->rank[member] + ends_round);
    }
    return true;
}

/* Sets the shift's count. Returns how many sets of members the turn and the shift leave apart. */
static uint32_t count_orbits(const struct cycles *turn, uint32_t members, struct shift *shift)
{
    struct bitset seen = {0};
    uint32_t orbits = 0;

    shift->count = 1;
    for (uint32_t first = 0; first < members; first++) {
        uint32_t length = 0;
        for (uint32_t at = first; !bitset_has(&seen, turn->of[at].start); at = shift->to[at], length++)
            bitset_add(&seen, turn->of[at].start);
        orbits += length > 0;
        shift->count = (uint32_t)max_u64(shift->count, length);
    }
    return orbits;
}

/* Tries each cycle of the domains by itself as the shift. Returns the orbits that the best leaves. */
static uint32_t choose_shift(struct search *search, const uint16_t *turn, struct shift *best)
{
    const struct domains *const domains = search->domains;
    struct cycles of_members, of_domains;

    cycles_init(&of_members, turn, domains->members);
    cycles_init(&of_domains, search->image, domains->count);
    memcpy(best->to, turn, domains->members * sizeof *turn);
    uint32_t fewest = count_orbits(&of_members, domains->members, best);

    for (uint32_t first = 0; first < domains->count && fewest > 1 && search->work > 0; first++) {
        if (of_domains.of[first].position > 0 || of_domains.of[first].length == 1)
            continue;
        uint16_t image[MAX_DOMAINS];
        struct shift shift;
        for (uint32_t i = 0; i < domains->count; i++)
            image[i] = of_domains.of[i].start == of_domains.of[first].start ? search->image[i] : (uint16_t)i;
        search->work -= (int64_t)domains->members * domains->members;
        if (!map_members(domains, image, shift.to))
            continue;
        const uint32_t orbits = count_orbits(&of_members, domains->members, &shift);
        if (orbits < fewest) {
            fewest = orbits;
            *best = shift;
        }
    }
    return fewest;
}

void symmetry_find(const struct domains *domains, uint16_t *turn, struct shift *shift)
{
    SCOPED uint16_t *shared = xcalloc((size_t)domains->count * domains->count, sizeof *shared);
    struct search search = {.domains = domains, .shared = shared, .work = SEARCH_WORK};

    for (uint32_t a = 0; a < domains->count; a++) {
        search.image[a] = (uint16_t)a;
        for (uint32_t b = 0; b < domains->count; b++)
            shared[a * domains->count + b] = (uint16_t)domains_shared(&domains->list[a], &domains->list[b]);
    }
    /* Leaving every domain where it is always works. */
    REQUIRE(map_members(domains, search.image, turn));
    uint32_t fewest = choose_shift(&search, turn, shift);

    for (uint32_t attempt = 0; attempt < ATTEMPTS && fewest > 1 && search.work > 0; attempt++) {
        uint16_t other_turn[LAYOUT_MAX_MEMBERS];
        struct shift other_shift;
        search.work -= (int64_t)domains->members * domains->members;
        if (!map_domains(&search, attempt > 0) || !map_members(domains, search.image, other_turn))
            continue;
        const uint32_t orbits = choose_shift(&search, other_turn, &other_shift);
        if (orbits < fewest) {
            fewest = orbits;
            memcpy(turn, other_turn, domains->members * sizeof *turn);
            *shift = other_shift;
        }
    }
}
