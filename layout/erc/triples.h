/* Triple systems with no pair of points in two blocks and no Pasch configuration (four blocks on six points).
 * These are exactly the (3,5)-ERCs. */
#pragma once

#include "layout/erc/design.h"

enum { STEINER_LEAST = 6, STEINER_MOST = 100 };

/* The largest order with at most DESIGN_MAX_BLOCKS blocks. */
enum { KIRKMAN_MOST = 441 };

/* The largest that we can build on this many points, from STEINER_LEAST to STEINER_MOST. It is a Steiner
 * triple system for every order that is 1 or 3 mod 6, except 7 and 13, where each such system has a Pasch. */
struct design *steiner_design(uint32_t checks);

/* The same with another seed, for the orders that take a search. */
struct design *seeded_steiner_design(uint32_t checks, uint64_t seed);

/* How many blocks the first has, without building it. */
uint32_t steiner_block_count(uint32_t checks);

/* A Kirkman triple system, one parallel class after another. */
bool kirkman_exists(uint32_t order);
struct design *kirkman_triples(uint32_t order);

/* Disjoint base blocks of a cyclic system whose order is 1 mod 6, and all the shifts of base blocks. */
bool cyclic_exists(uint32_t order);
struct design *cyclic_bases(uint32_t order);
struct design *develop_bases(const struct design *bases);

/* Netto's system, for a prime that is 7 mod 12. It is anti-Pasch only if the prime is 19 mod 24. */
struct design *netto_bases(uint32_t prime);

/* Bose's STS(3n), for odd n. It is anti-Pasch only if 7 does not divide n. */
struct design *bose_triples(uint32_t n);

/* An anti-Pasch STS(21) that is fixed by adding 1 modulo 21. */
struct design *triples_on_21(void);

/* Replaces an anti-Pasch packing by the largest that a seeded search reaches from it. */
void climb_packing(struct design *design, uint64_t seed);
