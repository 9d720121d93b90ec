/* Weighs every XOR design with global checks against the two families that it comes from, on as many disks:
 * the XOR codes, and the LRCs with Reed-Solomon. docs/codes-global.md has the rules and the result. Usage:
 * search-globals DISKS... */
#include "layout/erc/catalogue.h"
#include "layout/erc/fatal.h"
#include "layout/families/lrc.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <sysexits.h>

enum { LEAST_DISKS = 12, MOST_DISKS = 40, MOST_TOLERATED = 5, SIZES = 3, LEAST_TESTS = 200000 };

static const double DOWN_CHANCE = 0.001;

enum kind { KIND_XOR, KIND_LRC, KIND_MIXED };

struct entry {
    char spec[64];
    enum kind kind;
    uint32_t data, tolerates;
    double reads, odds; /* the odds are 0 past MOST_TOLERATED, where counting takes too long */
};

struct contest {
    uint32_t disks, count;
    struct entry *entries;
};

static bool survives(const void *code, const struct bitset *lost)
{
    return code_recoverable(code, lost);
}

static bool survives_at_best(const void *code, const struct bitset *lost)
{
    return code_recoverable_at_best(code, lost);
}

/* The chance that the disks that are down are fatal. The smallest fatal size is counted exactly. */
static double loss_odds(const struct code *code, bool at_best)
{
    const uint32_t disks = code_cells(code), tolerates = code_tolerates(code);
    const struct fatal_question question = {disks, tolerates, disks - code_data(code).count + 1,
                                            at_best ? survives_at_best : survives, code};
    uint64_t tests = 0;
    for (uint32_t size = 1; size <= tolerates + 1; size++)
        tests += binomial(disks, size);
    struct fatal_count counts[FATAL_MAX_SIZE + 1];
    count_fatal(&question, tolerates + SIZES, max_u64(tests, LEAST_TESTS), counts);
    double odds = 0;
    for (uint32_t size = tolerates + 1; size <= tolerates + SIZES; size++)
        odds += (double)counts[size].fatal * pow(DOWN_CHANCE, size) * pow(1 - DOWN_CHANCE, disks - size);
    return odds;
}

/* Takes over the code. An LRC is given the benefit of ideal factors. */
static void enter(struct contest *contest, enum kind kind, struct code *code)
{
    REQUIRE(code && code_cells(code) == contest->disks);
    struct entry entry = {.kind = kind, .data = code_data(code).count, .tolerates = code_tolerates(code)};
    snprintf(entry.spec, sizeof entry.spec, "%s", code_spec(code));
    uint32_t reads = 0;
    for (uint32_t cell = 0; cell < contest->disks; cell++)
        reads += code_repair_reads(code, cell);
    entry.reads = (double)reads / contest->disks;
    entry.odds = entry.tolerates > MOST_TOLERATED ? 0 : loss_odds(code, kind == KIND_LRC);
    contest->entries = xrealloc(contest->entries, contest->count + 1, sizeof entry);
    contest->entries[contest->count++] = entry;
    code_free(code);
}

static void enter_designs(struct contest *contest, uint32_t globals)
{
    uint32_t count;
    SCOPED struct erc_entry *designs = erc_catalogue(contest->disks - globals, &count);
    for (const struct erc_entry *design = designs; design < designs + count; design++) {
        /* Single parity with global checks is an LRC. */
        if (2 * design->data < contest->disks ||
            (globals && (design->k == 1 || design->k + globals > MOST_TOLERATED)))
            continue;
        SCOPED char *spec =
            globals ? xasprintf("%s,global=%u", design->spec, globals) : xstrdup(design->spec);
        enter(contest, globals ? KIND_MIXED : KIND_XOR, code_from_spec(spec, NULL));
    }
}

/* With one group, an LRC is a Reed-Solomon code. */
static void enter_lrcs(struct contest *contest, uint32_t globals)
{
    for (uint32_t groups = 1; 2 * (groups + globals) <= contest->disks; groups++)
        enter(contest, KIND_LRC,
              lrc_sketch((struct lrc_shape){contest->disks - groups - globals, groups, globals}, NULL));
}

static bool beats(const struct entry *a, const struct entry *b)
{
    return a->data >= b->data && a->reads <= b->reads && a->odds <= b->odds &&
           (a->data > b->data || a->reads < b->reads || a->odds < b->odds);
}

static const struct entry *beaten_by(const struct contest *contest, const struct entry *entry, enum kind kind)
{
    for (const struct entry *other = contest->entries; other < contest->entries + contest->count; other++)
        if (other->kind == kind && beats(other, entry))
            return other;
    return NULL;
}

static void print_entry(const char *role, const struct contest *contest, const struct entry *entry)
{
    printf("%-12s %-44s %4.1f%% usable, survives %u, %5.2f reads, odds %.1e\n", role, entry->spec,
           100.0 * entry->data / contest->disks, entry->tolerates, entry->reads, entry->odds);
}

/* Prints those that the entry beats and nothing of their own kind does. Returns whether there are any. */
static bool print_beaten(const struct contest *contest, const struct entry *entry, enum kind kind)
{
    bool any = false;
    for (const struct entry *other = contest->entries; other < contest->entries + contest->count; other++)
        if (other->kind == kind && beats(entry, other) && !beaten_by(contest, other, kind)) {
            print_entry("    beats", contest, other);
            any = true;
        }
    return any;
}

static void weigh(uint32_t disks)
{
    struct contest contest = {.disks = disks};
    enter_designs(&contest, 0);
    for (uint32_t globals = 1; globals <= CODE_MAX_GLOBALS; globals++) {
        enter_designs(&contest, globals);
        enter_lrcs(&contest, globals);
    }
    uint32_t mixed = 0, unbeaten = 0, winners = 0;
    for (const struct entry *entry = contest.entries; entry < contest.entries + contest.count; entry++) {
        mixed += entry->kind == KIND_MIXED;
        if (entry->kind != KIND_MIXED || beaten_by(&contest, entry, KIND_XOR) ||
            beaten_by(&contest, entry, KIND_LRC) || beaten_by(&contest, entry, KIND_MIXED))
            continue;
        unbeaten++;
        print_entry("unbeaten", &contest, entry);
        const bool beats_xor = print_beaten(&contest, entry, KIND_XOR);
        winners += print_beaten(&contest, entry, KIND_LRC) && beats_xor;
    }
    printf("%u disks: %u designs with global checks, %u unbeaten, %u that beat both families\n\n", disks,
           mixed, unbeaten, winners);
    fflush(stdout);
    free(contest.entries);
}

int main(int argc, char **argv)
{
    for (int i = 1; i < argc || i == 1; i++) {
        const uint64_t disks = i < argc ? strtoull(argv[i], NULL, 10) : 0;
        if (disks < LEAST_DISKS || disks > MOST_DISKS) {
            fprintf(stderr, "usage: %s DISKS..., each from %d to %d\n", argv[0], LEAST_DISKS, MOST_DISKS);
            return EX_USAGE;
        }
        weigh((uint32_t)disks);
    }
    return EXIT_SUCCESS;
}
