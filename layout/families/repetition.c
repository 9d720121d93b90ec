#include "layout/families/repetition.h"

#include "layout/core/build.h"
#include "layout/erc/field.h"
#include "layout/erc/geometry.h"
#include "layout/erc/order.h"
#include "layout/families/labelling.h"
#include "layout/families/rs.h"

#include <errno.h>
#include <stdlib.h>

enum design_kind { DESIGN_TD, DESIGN_AFFINE, DESIGN_STEINER };

static const char *const design_names[] = {"td", "affine", "steiner", NULL};

static const char *const design_examples[] = {
    "repetition:design=td,rho=3,alpha=4,any=4",
    "repetition:design=affine,q=3",
    "repetition:design=steiner,v=9",
};

static int check_keys(const struct spec *spec, struct error *error)
{
    static const struct {
        const char *name;
        enum design_kind kind;
    } keys[] = {{"rho", DESIGN_TD}, {"alpha", DESIGN_TD}, {"q", DESIGN_AFFINE}, {"v", DESIGN_STEINER}};

    const enum design_kind kind = spec_value(spec, "design");
    for (size_t i = 0; i < COUNT_OF(keys); i++) {
        const bool needed = keys[i].kind == kind;
        if (spec_given(spec, keys[i].name) == needed)
            continue;
        SCOPED char *remedy = xasprintf("write it like %s", design_examples[kind]);
        return fail(error, EINVAL, remedy, "a repetition code with design=%s %s \"%s\"", design_names[kind],
                    needed ? "needs" : "does not take", keys[i].name);
    }
    return 0;
}

static bool td_exists(const struct spec *spec)
{
    const uint32_t rho = spec_value(spec, "rho"), alpha = spec_value(spec, "alpha");
    return rho * alpha * alpha <= CODE_MAX_CELLS && (rho <= 3 || (prime_of_power(alpha) && rho <= alpha + 1));
}

static bool affine_exists(const struct spec *spec)
{
    return prime_of_power(spec_value(spec, "q")) != 0;
}

static bool steiner_exists(const struct spec *spec)
{
    return spec_value(spec, "v") % 6 == 1 || spec_value(spec, "v") % 6 == 3;
}

/* Block (a, b) has point b of group 0 and point a + (g - 1) b of group g: modulo alpha for up to three
 * groups, which works for every alpha, and in GF(alpha) for more. */
static struct design *transversal_design(uint32_t rho, uint32_t alpha)
{
    struct field *field = rho > 3 ? field_new(alpha) : NULL;
    struct design *design = design_new(rho * alpha, rho);
    for (uint32_t a = 0; a < alpha; a++)
        for (uint32_t b = 0; b < alpha; b++) {
            uint16_t points[DESIGN_MAX_K] = {(uint16_t)b};
            for (uint32_t group = 1; group < rho; group++) {
                const uint32_t place = field ? field_add(field, a, field_multiply(field, group - 1, b))
                                             : (a + (group - 1) * b) % alpha;
                points[group] = (uint16_t)(group * alpha + place);
            }
            design_add(design, points);
        }
    if (field)
        field_free(field);
    design_balance(design); /* the first blocks are the data, and so spread evenly */
    return design;
}

static struct design *make_design(const struct spec *spec, struct error *error)
{
    switch ((enum design_kind)spec_value(spec, "design")) {
    case DESIGN_TD:
        if (td_exists(spec))
            return transversal_design(spec_value(spec, "rho"), spec_value(spec, "alpha"));
        spec_refuse(
            spec, "alpha", td_exists,
            "rho * alpha * alpha may be 1024 at most, and rho above 3 needs alpha to be a prime power, "
            "at least rho - 1",
            error);
        break;
    case DESIGN_AFFINE:
        if (affine_exists(spec))
            return affine_lines(2, spec_value(spec, "q"));
        spec_refuse(spec, "q", affine_exists, "q must be a prime power", error);
        break;
    case DESIGN_STEINER:
        if (steiner_exists(spec))
            return labelled_system(spec_value(spec, "v"));
        spec_refuse(spec, "v", steiner_exists, "v must be 1 or 3 more than a multiple of 6", error);
        break;
    }
    return NULL;
}

struct repetition *repetition_new(const struct spec *spec, struct error *error)
{
    struct design *design = check_keys(spec, error) ? NULL : make_design(spec, error);
    if (!design)
        return NULL;
    const enum design_kind kind = spec_value(spec, "design");
    const bool ranked = kind == DESIGN_STEINER;
    const uint32_t cells = design->count * design->k;
    struct repetition *repetition = xcalloc(1, sizeof *repetition);
    repetition->design = design;
    repetition->ranked = ranked;
    repetition->nodes = ranked ? design->count : design->points;
    repetition->symbols = ranked ? design->points : design->count;
    repetition->copies = cells / repetition->symbols;
    repetition->node_cells = cells / repetition->nodes;
    repetition->cover = cover_new(design, kind == DESIGN_TD ? design->k : design->points);
    repetition->any =
        spec_given(spec, "any") ? spec_value(spec, "any") : repetition->nodes - repetition->copies + 1;
    if (repetition->any <= repetition->nodes)
        return repetition;

    SCOPED char *text = spec_text(spec);
    fail(error, EINVAL, "lower \"any\", or leave it out to store the most data", "%s has only %u disks", text,
         repetition->nodes);
    repetition_free(repetition);
    return NULL;
}

void repetition_free(struct repetition *repetition)
{
    if (!repetition)
        return;
    cover_free(repetition->cover);
    design_free(repetition->design);
    free(repetition);
}

/* The fewest points that hold k whole blocks; or, where searches were cut short, a bound on one side of that.
 * Some s points hold k blocks exactly when the other points meet no more than the other blocks. */
static uint32_t points_holding(const struct repetition *repetition, uint32_t k, bool from_below)
{
    const struct design *design = repetition->design;
    uint32_t too_few = 0, enough = design->points;
    while (too_few + 1 < enough) {
        const uint32_t middle = (too_few + enough) / 2;
        const struct bounds met = cover_least(repetition->cover, design->points - middle);
        if (design->count - (from_below ? met.least : met.most) >= k)
            enough = middle;
        else
            too_few = middle;
    }
    return enough;
}

struct bounds repetition_capacity(const struct repetition *repetition, uint32_t k)
{
    if (k == 0)
        return (struct bounds){0, 0};
    if (k + repetition->copies > repetition->nodes)
        return (struct bounds){repetition->symbols, repetition->symbols};
    if (repetition->ranked)
        return (struct bounds){points_holding(repetition, k, true), points_holding(repetition, k, false)};
    return cover_least(repetition->cover, k);
}

/* By Hall's theorem, a batch fails only if some of its symbols lie wholly on fewer live nodes than they are.
 * The symbols wholly on s nodes are those that the other nodes lack. */
struct bounds repetition_batch(const struct repetition *repetition, uint32_t failed)
{
    struct bounds batch = {repetition->symbols, repetition->symbols};
    for (uint32_t live = 0; live < batch.most && live + failed <= repetition->nodes; live++) {
        const struct bounds elsewhere = repetition_capacity(repetition, repetition->nodes - live - failed);
        if (repetition->symbols - elsewhere.least > live && live < batch.least)
            batch.least = live;
        if (repetition->symbols - elsewhere.most > live)
            batch.most = live;
    }
    return batch;
}

/* Each symbol's first cell goes to whichever of its nodes has the fewest so far, and the copies follow. */
static uint32_t list_cells(const struct repetition *repetition, struct code_cell *cells)
{
    const struct design *design = repetition->design;
    SCOPED struct bitset *nodes_of = xcalloc(repetition->symbols, sizeof *nodes_of);
    for (uint32_t block = 0; block < design->count; block++)
        for (uint32_t i = 0; i < design->k; i++) {
            const uint32_t point = design_block(design, block)[i];
            bitset_add(&nodes_of[repetition->ranked ? point : block], repetition->ranked ? block : point);
        }

    uint16_t firsts[CODE_MAX_CELLS] = {0};
    uint32_t count = repetition->symbols;
    for (uint32_t symbol = 0; symbol < repetition->symbols; symbol++) {
        uint32_t first = bitset_next(&nodes_of[symbol], 0);
        bitset_for_each (node, &nodes_of[symbol])
            first = firsts[node] < firsts[first] ? node : first;
        firsts[first]++;
        bitset_for_each (node, &nodes_of[symbol])
            cells[node == first ? symbol : count++] =
                (struct code_cell){.symbol = (uint16_t)symbol, .node = (uint16_t)node};
    }
    return count;
}

static struct code *build_repetition(const struct spec *spec, struct error *error)
{
    struct repetition *repetition = repetition_new(spec, error);
    if (!repetition)
        return NULL;
    const uint32_t data = repetition_capacity(repetition, repetition->any).least;
    /* Fewer nodes than were asked for may hold as much, but all of the symbols need this many. */
    const uint32_t for_all = repetition->nodes - repetition->copies + 1;
    uint32_t needed = data == repetition->symbols ? for_all : repetition->any;
    while (data < repetition->symbols && repetition_capacity(repetition, needed - 1).least >= data)
        needed--;

    SCOPED char *text = spec_text(spec);
    struct code_cell cells[CODE_MAX_CELLS];
    struct code_equations equations = {
        .spec = text,
        .field = data < repetition->symbols ? FIELD_GF256 : FIELD_GF2,
        .data = data,
        .checks = rs_checks(data, repetition->symbols - data),
        .cell_count = list_cells(repetition, cells),
        .cells = cells,
        .ranked = repetition->ranked,
        .tolerates = repetition->nodes - needed,
    };
    struct code *code = code_from_equations(&equations, error);
    sums_free(&equations.checks);
    repetition_free(repetition);
    return code;
}

const struct family repetition_family = {
    .name = "repetition",
    .example = "repetition:design=td,rho=3,alpha=4,any=4",
    .summary = "fractional repetition: rebuilt by copying; design is td, affine or steiner",
    .keys = {{.name = "design", .words = design_names},
             {.name = "rho", .least = 2, .most = 10, .optional = true},
             {.name = "alpha", .least = 2, .most = 16, .optional = true},
             {.name = "q", .least = 2, .most = 9, .optional = true},
             {.name = "v", .least = 7, .most = 45, .optional = true},
             {.name = "any", .least = 1, .most = COVER_MAX_BLOCKS, .optional = true}},
    .build = build_repetition,
};
