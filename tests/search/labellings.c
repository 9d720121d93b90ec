/* Finds the systems in layout/families/labelling.c: an STS(v) in which every triple's sum is in a range. It
 * is an exact cover of the pairs, which always goes on with the pair that the fewest triples can still cover.
 * Usage: search-labellings ORDER LEAST_SUM MOST_SUM */
#include "common/rng.h"
#include "common/util.h"

#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>

enum { MOST_POINTS = 45, STEPS_PER_TRY = 20000 };

struct search {
    uint32_t points, count;
    uint64_t unpaired[MOST_POINTS];   /* for each point, those that it is not yet in a triple with */
    uint64_t thirds[2 * MOST_POINTS]; /* for each sum of two points, the points that bring it into range */
    uint8_t triples[MOST_POINTS * MOST_POINTS / 6][3];
    int64_t steps;
    struct rng rng;
};

static void toggle(struct search *search, const uint8_t *triple)
{
    for (uint32_t i = 0; i < 3; i++)
        search->unpaired[triple[i]] ^= 1ULL << triple[(i + 1) % 3] | 1ULL << triple[(i + 2) % 3];
}

/* Puts that pair in the triple, and returns its third points. */
static uint64_t scarcest_pair(const struct search *search, uint8_t *triple)
{
    uint64_t best = UINT64_MAX;
    for (uint32_t a = 0; a < search->points && best; a++)
        for (uint64_t lower = search->unpaired[a] & ((1ULL << a) - 1); lower; lower &= lower - 1) {
            const uint32_t b = (uint32_t)__builtin_ctzll(lower);
            const uint64_t thirds = search->unpaired[a] & search->unpaired[b] & search->thirds[a + b];
            if (__builtin_popcountll(thirds) < __builtin_popcountll(best)) {
                best = thirds;
                triple[0] = (uint8_t)b;
                triple[1] = (uint8_t)a;
            }
        }
    return best;
}

static bool complete(struct search *search)
{
    if (search->count == search->points * (search->points - 1) / 6)
        return true;
    uint8_t *triple = search->triples[search->count];
    for (uint64_t thirds = scarcest_pair(search, triple); thirds && search->steps-- > 0;) {
        uint64_t rest = thirds;
        for (uint64_t skip = rng_below(&search->rng, (uint64_t)__builtin_popcountll(thirds)); skip; skip--)
            rest &= rest - 1;
        triple[2] = (uint8_t)__builtin_ctzll(rest);
        thirds ^= 1ULL << triple[2];
        toggle(search, triple);
        search->count++;
        if (complete(search))
            return true;
        search->count--;
        toggle(search, triple);
    }
    return false;
}

int main(int argc, char **argv)
{
    const uint64_t points = argc == 4 ? strtoull(argv[1], NULL, 10) : 0;
    if (points > MOST_POINTS || (points % 6 != 1 && points % 6 != 3)) {
        fprintf(stderr, "usage: %s ORDER LEAST_SUM MOST_SUM, where the order is 1 or 3 modulo 6, up to %d\n",
                argv[0], MOST_POINTS);
        return EX_USAGE;
    }
    const uint64_t least = strtoull(argv[2], NULL, 10), most = strtoull(argv[3], NULL, 10);
    struct search search = {.points = (uint32_t)points, .rng = {1}};
    for (uint32_t point = 0; point < points; point++) {
        search.unpaired[point] = ((1ULL << points) - 1) ^ 1ULL << point;
        for (uint32_t sum = 0; sum < 2 * points; sum++)
            search.thirds[sum] |= (uint64_t)(sum + point >= least && sum + point <= most) << point;
    }
    /* An early choice can doom all that follows it, so the search starts again, for a little longer each
     * time. */
    for (int64_t tries = 1; search.steps = tries * STEPS_PER_TRY, !complete(&search); tries++)
        if (search.steps >= 0) {
            puts("there is none");
            return EXIT_FAILURE;
        }
    for (uint32_t i = 0; i < search.count; i++)
        printf("{%u, %u, %u},%c", search.triples[i][0], search.triples[i][1], search.triples[i][2],
               i + 1 < search.count ? ' ' : '\n');
    return EXIT_SUCCESS;
}
