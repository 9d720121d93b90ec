#include "layout/planner/candidates.h"

#include "layout/erc/catalogue.h"
#include "layout/erc/field.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum {
    RS_MOST_CELLS = 256,
    USUAL_MOST_K = 5,       /* an ERC with more checks for each cell is listed only when it is asked for */
    WIDE_ERC = 128,         /* disks */
    SMALL_ARRAY = 42,       /* up to here a declustered row may span all but the spares */
    LEAST_LRC_GROUP = 4,    /* data cells */
    MOST_FOR_WIDE_LRC = 48, /* disks */
    MOST_REPETITION = 36,   /* disks; wider repetition codes rewrite too many cells */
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

static void offer_lrc(struct candidates *list, uint32_t cells, uint32_t groups, uint32_t globals)
{
    if (globals == 0 || globals > CODE_MAX_GLOBALS || cells < groups * (LEAST_LRC_GROUP + 1) + globals)
        return;
    const struct lrc_shape shape = {cells - groups - globals, groups, globals};
    const uint32_t before = list->count;
    offer(list, 0, "lrc:data=%u,groups=%u,global=%u", shape.data, groups, globals);
    if (list->count > before)
        list->entries[before].lrc = shape;
}

/* Those that survive 3 failures, 4, and as many as are asked for. */
static void offer_all_lrcs(struct candidates *list, uint32_t cells, uint32_t tolerate)
{
    for (uint32_t groups = 2; groups <= 3; groups++) {
        offer_lrc(list, cells, groups, 2);
        offer_lrc(list, cells, groups, 3);
        offer_lrc(list, cells, groups, tolerate > 4 ? tolerate - 1 : 0);
    }
}

struct code *candidate_code(const struct candidate *candidate, bool *exact)
{
    struct global_factors factors = {.count = candidate->lrc.globals};
    *exact = candidate->lrc.data == 0 || lrc_maximal_factors(candidate->lrc, &factors);
    return *exact ? code_from_spec(candidate->spec, NULL) : lrc_sketch(candidate->lrc, NULL);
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

/* Which size of its family an entry is: 0 for the fewest checks, and one more for each that has a quarter
 * more than the size before. Entries in between are none. */
static uint32_t size_in_family(const struct erc_entry *entries, uint32_t index)
{
    uint32_t sizes = 0, checks = 0;

    for (uint32_t i = 0; i <= index; i++) {
        if (!same_family(&entries[i], &entries[index]) || is_slow_to_build(&entries[i]) ||
            4 * entries[i].checks < 5 * checks)
            continue;
        if (i == index)
            return sizes;
        sizes++;
        checks = entries[i].checks;
    }
    return UINT32_MAX;
}

/* A wide ERC takes a tenth of a second to build, so those get more checks only where the family is a strong
 * one. */
static uint32_t sizes_of_family(const struct erc_entry *entry, uint32_t disks)
{
    return disks <= WIDE_ERC ? 3 : entry->l == 2 * entry->k - 1 && entry->k >= 3 ? 2 : 1;
}

/* The catalogue is sorted by k, then by checks. */
static void offer_ercs(struct candidates *list, uint32_t disks, uint32_t tolerate)
{
    uint32_t count, most_k = UINT32_MAX;
    SCOPED struct erc_entry *entries = erc_catalogue(disks, &count);

    for (uint32_t i = 0; i < count && entries[i].k <= most_k; i++) {
        const struct erc_entry *const entry = &entries[i];
        const uint32_t size = size_in_family(entries, i);
        if (size >= sizes_of_family(entry, disks) || entry->k < tolerate ||
            entry->checks > (size == 0 ? 2 : 1) * entry->data)
            continue;
        if (most_k == UINT32_MAX)
            most_k = (uint32_t)max_u64(entry->k, USUAL_MOST_K);
        offer(list, entry->l, "%s", entry->spec);
        struct candidate *const offered = &list->entries[list->count - 1];
        offered->k = entry->k;
        offered->data = entry->data;
        offered->for_growth = size > 0;
    }
}

/* A search takes two seconds, so there is one at most, with checks that are known to be enough. Up to 3
 * failures nothing has fewer checks than `full`. */
static void offer_search(struct candidates *list, uint32_t disks, uint32_t tolerate)
{
    static const struct {
        uint16_t k, checks, data;
    } yields[] = {
        {4, 10, 18},  {4, 12, 36},   {4, 13, 52},  {4, 16, 80},  {4, 18, 105}, {4, 20, 141}, {4, 22, 184},
        {4, 24, 230}, {4, 28, 352},  {4, 32, 493}, {4, 36, 649}, {4, 42, 986}, {5, 12, 28},  {5, 14, 52},
        {5, 16, 78},  {5, 18, 120},  {5, 20, 164}, {5, 22, 239}, {5, 24, 308}, {5, 28, 477}, {5, 32, 694},
        {5, 36, 950}, {5, 40, 1249}, {6, 16, 21},  {6, 20, 40},  {6, 24, 72},  {6, 28, 107}, {6, 32, 152},
        {6, 40, 252}, {6, 48, 335},  {6, 64, 479}, {6, 80, 625},
    };

    for (size_t i = 0; i < COUNT_OF(yields); i++) {
        const uint32_t checks = yields[i].checks;
        if (yields[i].k != tolerate || checks + yields[i].data < disks)
            continue;
        if (disks >= 2 * checks)
            offer(list, tolerate, "search:k=%u,l=%u,c=%u,data=%u", tolerate, tolerate, checks,
                  disks - checks);
        return;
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
    offer_search(&list, disks, tolerate);
    if (disks <= MOST_FOR_WIDE_LRC)
        offer_all_lrcs(&list, disks, tolerate);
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
        {5, 1, false},  {6, 2, false},  {10, 2, false}, {11, 3, false}, {19, 3, false}, {20, 4, false},
        {24, 4, false}, {28, 4, false}, {32, 4, false}, {2, 1, true},   {4, 2, true},   {8, 2, true},
        {6, 3, true},   {9, 3, true},   {12, 3, true},  {15, 3, true},  {12, 4, true},
    };
    static const struct lrc_shape lrcs[] = {{12, 2, 2}, {20, 2, 2}, {24, 2, 2}, {30, 3, 2},
                                            {18, 3, 3}, {24, 3, 3}, {30, 3, 3}, {36, 3, 3}};
    static const struct {
        const char *spec;
        uint32_t l, nodes;
    } others[] = {
        {"projective:q=2", 0, 7},
        {"repetition:design=td,rho=3,alpha=4", 0, 12},
        {"affine:q=3,n=2", 5, 21},
        {"projective:q=4", 0, 21},
        {"steiner:c=15", 5, 50},
        {"full:k=2,c=5,global=1", 0, 16},
        {"grid:rows=4,cols=4,global=1", 0, 25},
        {"projective:q=8", 0, 73},
    };
    struct candidates list = {0};

    for (size_t i = 0; i < COUNT_OF(shapes); i++)
        if (shapes[i].cells <= disks && (has_domains || !shapes[i].for_domains))
            offer_rs(&list, shapes[i].cells, shapes[i].checks);
    for (size_t i = 0; i < COUNT_OF(others); i++)
        if (others[i].nodes <= disks)
            offer(&list, others[i].l, "%s", others[i].spec);
    for (size_t i = 0; i < COUNT_OF(lrcs); i++)
        if (lrcs[i].data + lrcs[i].groups + lrcs[i].globals <= disks)
            offer_lrc(&list, lrcs[i].data + lrcs[i].groups + lrcs[i].globals, lrcs[i].groups,
                      lrcs[i].globals);
    if (disks <= SMALL_ARRAY) {
        offer_all_rs(&list, disks, tolerate);
        offer_all_lrcs(&list, disks, tolerate);
    }
    if (tolerate > 4) {
        offer_rs(&list, (uint32_t)min_u64(min_u64(5 * (uint64_t)tolerate, RS_MOST_CELLS), disks), tolerate);
        offer_lrc(&list, (uint32_t)min_u64(8 * (uint64_t)tolerate, disks), 3, tolerate - 1);
    }
    return list;
}
