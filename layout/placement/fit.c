/* Makes a slice safe against the loss of any one domain, by local search.
 *
 * The excess of a domain in a row is how many of its nodes must leave before the rest can be lost together.
 * Each move sends such a node to another member, and is kept unless it adds to the total excess. */
#include "layout/placement/slice.h"

enum {
    FIT_WORK = 30 * 1000 * 1000, /* in looks at a node: a second or so */
    PATIENCE = 4000,             /* moves without progress */
    UPHILL_ODDS = 200,           /* one move in so many may make things worse, to leave a dead end */
};

struct fit {
    struct slice *slice;
    int64_t work;
};

/* Returns the excess. `culprit` gets one of the nodes that make it up; `first` varies which. */
static uint32_t domain_excess(struct fit *fit, const uint16_t *row, uint32_t domain, uint32_t first,
                              uint32_t *culprit)
{
    const struct placer *const placer = fit->slice->placer;
    uint16_t inside[CODE_MAX_CELLS], kept[CODE_MAX_CELLS];
    const uint32_t count = domain_nodes(&placer->domains.list[domain], row, fit->slice->width, inside);
    uint32_t kept_count = 0;

    fit->work -= fit->slice->width + count;
    if (nodes_recoverable(&placer->nodes, inside, count))
        return 0;
    fit->work -= (int64_t)count * count;
    for (uint32_t i = 0; i < count; i++) {
        kept[kept_count] = inside[(first + i) % count];
        if (nodes_recoverable(&placer->nodes, kept, kept_count + 1))
            kept_count++;
        else
            *culprit = kept[kept_count];
    }
    return count - kept_count;
}

/* Over the rows and domains that the change touches; the same ones before and after it. */
static uint32_t change_excess(struct fit *fit, const struct change *change)
{
    const struct slice *const slice = fit->slice;
    const uint16_t *const first_row = slice_row_of(slice, change->entries[0]);
    const uint16_t *const last_row = slice_row_of(slice, change->entries[change->count - 1]);
    const uint16_t members[] = {slice->entries[change->entries[0]], change->members[0]};
    uint32_t total = 0, culprit;

    for (size_t i = 0; i < COUNT_OF(members); i++) {
        const struct domain_class *const class = domain_class_of(&slice->placer->domains, members[i]);
        for (uint32_t j = 0; j < class->domain_count; j++) {
            total += domain_excess(fit, first_row, class->domains[j], 0, &culprit);
            if (last_row != first_row)
                total += domain_excess(fit, last_row, class->domains[j], 0, &culprit);
        }
    }
    return total;
}

/* Tries one way to take the entry out of its domain. Returns whether the total excess fell. */
static bool try_eviction(struct fit *fit, uint32_t entry, uint32_t domain)
{
    struct slice *const slice = fit->slice;
    struct placer *const placer = slice->placer;
    struct rng *const rng = &placer->rng;
    struct change change;

    const uint32_t row_start = entry - entry % slice->width;
    const uint32_t other = rng_below(rng, 4) == 0
                               ? row_start + (uint32_t)rng_below(rng, slice->width)
                               : (uint32_t)rng_below(rng, (uint64_t)slice->rows * slice->width);
    if (!slice_plan_move(slice, entry, (uint32_t)rng_below(rng, placer->pattern.members), &change) &&
        !slice_plan_swap(slice, entry, other, &change))
        return false;
    if (bitset_has(&placer->domains.list[domain].members, change.members[0]))
        return false;

    const uint32_t before = change_excess(fit, &change);
    slice_apply(slice, &change);
    const uint32_t after = change_excess(fit, &change);
    if (after > before && rng_below(rng, UPHILL_ODDS) != 0)
        slice_apply(slice, &change);
    return after < before;
}

/* One move for each unsafe pair of a row and a domain. Returns the total excess that it met. */
static uint32_t sweep(struct fit *fit, uint32_t *moves, uint32_t *unsafe_domain)
{
    struct slice *const slice = fit->slice;
    uint32_t total = 0;

    for (uint32_t start = 0; start < slice->rows * slice->width; start += slice->width)
        for (uint32_t domain = 0; domain < slice->placer->domains.count; domain++) {
            uint32_t culprit = 0;
            const uint32_t first = (uint32_t)rng_below(&slice->placer->rng, CODE_MAX_CELLS);
            const uint32_t excess = domain_excess(fit, slice->entries + start, domain, first, &culprit);
            if (excess == 0)
                continue;
            total += excess;
            *unsafe_domain = domain;
            if (fit->work < 0)
                return total;
            /* A sweep over many rows is dear, so each of their faults gets more tries. */
            for (uint32_t tries = 0; tries < slice->rows; tries++) {
                const uint16_t member = slice->entries[start + culprit];
                ++*moves;
                if (try_eviction(fit, start + culprit, domain) || slice->entries[start + culprit] != member)
                    break;
            }
        }
    return total;
}

bool slice_fit_domains(struct slice *slice, uint32_t *unsafe_domain)
{
    struct fit fit = {.slice = slice, .work = FIT_WORK};
    uint32_t least = UINT32_MAX, moves = 0;

    while (fit.work >= 0 && moves < PATIENCE * (1 + slice->rows / 8)) {
        const uint32_t excess = sweep(&fit, &moves, unsafe_domain);
        if (excess == 0)
            return true;
        if (excess < least) {
            least = excess;
            moves = 0;
        }
    }
    return false;
}
