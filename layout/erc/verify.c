#include "layout/erc/verify.h"

static void accept_witness(struct verdict *verdict)
{
    verdict->at_most = verdict->witness.block_count + verdict->witness.check_count - 1;
}

/* Returns the most points that two blocks share, with those two as the witness; or k if the budget ends
 * first.
 */
static uint32_t find_overlap(const struct design *design, int64_t *budget, struct verdict *verdict)
{
    struct prober *prober = prober_new(design, budget);
    uint32_t most = 0, index = 0;
    for (; index < design->count && most<design->k && * budget> 0; index++) {
        uint32_t other = 0;
        prober_push(prober);
        const uint32_t overlap = prober_overlap(prober, &other);
        if (overlap <= most)
            continue;
        most = overlap;
        verdict->witness = (struct witness){.block_count = 2, .blocks = {other, index}};
        witness_complete(design, &verdict->witness);
        accept_witness(verdict);
    }
    prober_free(prober);
    return index == design->count ? most : design->k;
}

static void check_suspects(const struct design *design, struct verdict *verdict)
{
    struct witness witness = {.block_count = design->suspect_count};
    for (uint32_t i = 0; i < design->suspect_count; i++) {
        if (design->suspects[i] >= design->count)
            return;
        witness.blocks[i] = design->suspects[i];
    }
    witness_complete(design, &witness);
    if (witness.block_count >= 2 && witness.block_count + witness.check_count <= verdict->at_most) {
        verdict->witness = witness;
        accept_witness(verdict);
    }
}

/* Each set is met once, when its last block is the newest. */
static enum probe_result search_size(const struct design *design, uint32_t size, uint32_t overlap,
                                     int64_t *budget, struct verdict *verdict)
{
    struct prober *prober = prober_new(design, budget);
    enum probe_result result = PROBE_CLEAR;
    for (uint32_t index = 0; index < design->count && result == PROBE_CLEAR; index++) {
        const int64_t before = *budget;
        prober_push(prober);
        result = prober_search(prober, size, overlap);
        /* Later blocks have more to search, so there is no point in spending the rest. */
        if (result == PROBE_CLEAR && (before - *budget) / 4 > *budget / (design->count - index))
            result = PROBE_SPENT;
    }
    if (result == PROBE_FOUND) {
        prober_witness(prober, &verdict->witness);
        accept_witness(verdict);
    }
    prober_free(prober);
    return result;
}

/* Sizes that need no search. Each other cell cancels at most `overlap` of a block's k points. And when k is
 * odd every column of the parity-check matrix has odd weight, so only an even number of them can sum to zero.
 */
static bool size_is_possible(uint32_t size, uint32_t k, uint32_t overlap)
{
    return (size - 1) * overlap >= k && (k % 2 == 0 || size % 2 == 0);
}

void verify_design(const struct design *design, uint32_t enough, int64_t budget, struct verdict *verdict)
{
    *verdict = (struct verdict){.l = 1, .at_most = design->count + design->points};
    const uint32_t overlap = find_overlap(design, &budget, verdict);
    if (!overlap) {
        verdict->l = verdict->at_most;
        return;
    }
    check_suspects(design, verdict);
    for (; verdict->l < verdict->at_most; verdict->l++) {
        const uint32_t size = verdict->l + 1;
        if (size_is_possible(size, design->k, overlap) &&
            (size > enough || search_size(design, size, overlap, &budget, verdict) != PROBE_CLEAR))
            return;
    }
}

uint64_t erc_bound(uint32_t checks, uint32_t k, uint32_t l)
{
    REQUIRE(k <= l && l < 2 * k && k <= checks);
    if (k == 2 && l == 3) /* a graph with no triangle: Mantel's theorem */
        return checks * checks / 4;
    const uint32_t strength = k + 1 - l / 2; /* no set of this many points is in two blocks */
    if (strength > k)
        return UINT64_MAX;
    unsigned __int128 bound = 1;
    for (uint32_t i = strength; i--;) {
        bound = bound * (checks - i) / (k - i);
        if (bound >= UINT64_MAX)
            return UINT64_MAX;
    }
    return (uint64_t)bound - (k == 3 && strength == 2 && checks % 6 == 5);
}
