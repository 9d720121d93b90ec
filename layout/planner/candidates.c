#include "layout/planner/candidates.h"

#include "layout/erc/catalogue.h"
#include "layout/erc/field.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
    RS_MOST_CELLS = 256,
    USUAL_MOST_K = 5,     /* an ERC with more checks for each cell is listed only when it is asked for */
    SMALL_ARRAY = 24,     /* up to here a declustered row may span all but the spares */
    MOST_REPETITION = 36, /* disks; wider repetition codes rewrite too many cells */
};

PRINTF_LIKE(3, 4) static void offer(struct candidates *list, uint32_t l, const char *format, ...)
{
    struct candidate candidate = {.l = l};
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(candidate.spec, sizeof candidate.spec, format, arguments);
    va_end(arguments);
    for (uint32_t i = 0; i < list->count; i++)
        if (strcmp(list->entries[i].spec, candidate.spec) == 0)
            return;
    list->entries = xrealloc(list->entries, list->count + 1, sizeof *list->entries);
    list->entries[list->count++] = candidate;
}

static void offer_rs(struct candidates *list, uint32_t cells, uint32_t checks)
{
    if (checks >= cells || cells > RS_MOST_CELLS)
        return;
    if (checks == 1)
        offer(list, 1, "parity:n=%u", cells - 1);
    else
        offer(list, 0, "rs:data=%u,checks=%u", cells - checks, checks);
}

static void offer_all_rs(struct candidates *list, uint32_t cells, uint32_t tolerate)
{
    for (uint32_t checks = 1; checks <= 4; checks++)
        offer_rs(list, cells, checks);
    offer_rs(list, cells, tolerate);
}

static bool same_family(const struct erc_entry *a, const struct erc_entry *b)
{
    return a->k == b->k && strncmp(a->spec, b->spec, strcspn(a->spec, ":") + 1) == 0;
}

/* These triple packings take a second of search. The next one has only one check more. */
static bool is_slow_to_build(const struct erc_entry *entry)
{
    return strncmp(entry->spec, "steiner:", strlen("steiner:")) == 0 && entry->checks > 50 &&
           entry->checks % 6 == 5;
}

/* The catalogue is sorted by k, then by checks. */
static void offer_ercs(struct candidates *list, uint32_t disks, uint32_t tolerate)
{
    uint32_t count, most_k = UINT32_MAX;
    SCOPED struct erc_entry *entries = erc_catalogue(disks, &count);

    for (uint32_t i = 0; i < count && entries[i].k <= most_k; i++) {
        const struct erc_entry *const entry = &entries[i];
        uint32_t first = 0;
        while (first < i && (!same_family(&entries[first], entry) || is_slow_to_build(&entries[first])))
            first++;
        if (first < i || is_slow_to_build(entry) || entry->k < tolerate || entry->checks > 2 * entry->data)
            continue;
        if (most_k == UINT32_MAX)
            most_k = (uint32_t)max_u64(entry->k, USUAL_MOST_K);
        offer(list, entry->l, "%s", entry->spec);
    }
}

static void offer_repetition(struct candidates *list, uint32_t disks, uint32_t tolerate)
{
    const uint32_t any = disks - (uint32_t)clamp_u64(tolerate, 2, disks - 1);

    if (disks > MOST_REPETITION)
        return;
    if (disks % 3 == 0 && disks >= 6 && disks <= 27)
        offer(list, 0, "repetition:design=td,rho=3,alpha=%u,any=%u", disks / 3, any);
    for (uint32_t q = 2; q * q <= disks; q++)
        if (q * q == disks && prime_of_power(q))
            offer(list, 0, "repetition:design=affine,q=%u,any=%u", q, any);
    for (uint32_t v = 7; v * (v - 1) / 6 <= disks; v += 2)
        if (v * (v - 1) == 6 * disks)
            offer(list, 0, "repetition:design=steiner,v=%u", v);
}

struct candidates wide_candidates(uint32_t disks, uint32_t tolerate)
{
    static const uint32_t plane_orders[] = {2, 3, 4, 8, 9, 16};
    struct candidates list = {0};

    offer_ercs(&list, disks, tolerate);
    offer_all_rs(&list, disks, tolerate);
    for (size_t i = 0; i < COUNT_OF(plane_orders); i++)
        if (plane_orders[i] * (plane_orders[i] + 1) + 1 == disks)
            offer(&list, 0, "projective:q=%u", plane_orders[i]);
    offer_repetition(&list, disks, tolerate);
    return list;
}

struct candidates narrow_candidates(uint32_t disks, uint32_t tolerate, bool has_domains)
{
    static const struct {
        uint32_t cells, checks;
        bool for_domains;
    } shapes[] = {
        {5, 1, false},  {6, 2, false}, {10, 2, false}, {11, 3, false}, {19, 3, false},
        {20, 4, false}, {2, 1, true},  {4, 2, true},   {8, 2, true},   {6, 3, true},
        {9, 3, true},   {12, 3, true}, {15, 3, true},  {12, 4, true},
    };
    static const struct {
        struct candidate code;
        uint32_t nodes;
    } others[] = {
        {{"projective:q=2", 0}, 7},  {{"repetition:design=td,rho=3,alpha=4", 0}, 12},
        {{"affine:q=3,n=2", 5}, 21}, {{"projective:q=4", 0}, 21},
        {{"steiner:c=15", 5}, 50},   {{"projective:q=8", 0}, 73},
    };
    struct candidates list = {0};

    for (size_t i = 0; i < COUNT_OF(shapes); i++)
        if (shapes[i].cells <= disks && (has_domains || !shapes[i].for_domains))
            offer_rs(&list, shapes[i].cells, shapes[i].checks);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (others[i].nodes <= disks)
            offer(&list, others[i].code.l, "%s", others[i].code.spec);
    if (disks <= SMALL_ARRAY)
        offer_all_rs(&list, disks, tolerate);
    if (tolerate > 4)
        offer_rs(&list, (uint32_t)min_u64(min_u64(5 * (uint64_t)tolerate, RS_MOST_CELLS), disks), tolerate);
    return list;
}
