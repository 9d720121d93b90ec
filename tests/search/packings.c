/* Finds the seeds in steiner_design(): the first with which the climb reaches the bound.
 * Usage: search-packings CHECKS [FIRST_SEED] */
#include "layout/erc/triples.h"
#include "layout/erc/verify.h"

#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>

enum { MOST_SEEDS = 1000 };

int main(int argc, char **argv)
{
    const uint64_t checks = argc == 2 || argc == 3 ? strtoull(argv[1], NULL, 10) : 0;
    if (checks < STEINER_LEAST || checks > STEINER_MOST) {
        fprintf(stderr, "usage: %s CHECKS [FIRST_SEED], with %d to %d checks\n", argv[0], STEINER_LEAST,
                STEINER_MOST);
        return EX_USAGE;
    }
    const uint64_t bound = erc_bound((uint32_t)checks, 3, 5);
    for (uint32_t seed = argc == 3 ? (uint32_t)strtoul(argv[2], NULL, 10) : 1; seed <= MOST_SEEDS; seed++) {
        SCOPED_DESIGN struct design *design = seeded_steiner_design((uint32_t)checks, seed);
        printf("seed %u: %u blocks of %ju\n", seed, design->count, (uintmax_t)bound);
        fflush(stdout);
        if (design->count == bound)
            return EXIT_SUCCESS;
    }
    return EXIT_FAILURE;
}
