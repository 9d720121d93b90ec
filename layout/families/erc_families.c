/* The families of ERCs: their keys, and the construction or the refusal that each spec gets. */
#include "layout/erc/block_file.h"
#include "layout/erc/field.h"
#include "layout/erc/geometry.h"
#include "layout/erc/quadruples.h"
#include "layout/erc/resolve.h"
#include "layout/erc/search.h"
#include "layout/erc/triples.h"
#include "layout/families/erc.h"

#include <errno.h>

#define TOO_LARGE "it is past the limit of 1024 checks and 32768 data cells"

static struct design *parity_design(const struct spec *spec, struct error *error)
{
    (void)error;
    struct design *design = design_new(1, 1);
    for (uint32_t i = 0; i < spec_value(spec, "n"); i++)
        DESIGN_ADD(design, 0);
    design_describe(design, "single parity");
    return design;
}

const struct family parity_family = {
    .name = "parity",
    .example = "parity:n=4",
    .summary = "one check over n data cells, as in RAID-4",
    .keys = {{.name = "n", .least = 1, .most = DESIGN_MAX_POINTS - 1}, ERC_KEYS},
    .design = parity_design,
};

/* Walks the wrapped diagonals, so that rows fill evenly and so do columns. */
static struct design *grid_design(const struct spec *spec, struct error *error)
{
    (void)error;
    const uint32_t rows = spec_value(spec, "rows"), columns = spec_value(spec, "cols");
    struct design *design = design_new(rows + columns, 2);
    for (uint32_t diagonal = 0; design->count < rows * columns; diagonal++) {
        uint32_t step = 0;
        do {
            DESIGN_ADD(design, step % rows, rows + (step + diagonal) % columns);
            step++;
        } while (step % rows || step % columns);
    }
    design_describe(design, "a %u by %u grid, with a check for each row and column", rows, columns);
    return design;
}

const struct family grid_family = {
    .name = "grid",
    .example = "grid:rows=3,cols=3",
    .summary = "(2,3): a check for each row and each column",
    .keys = {{.name = "rows", .least = 1, .most = 128}, {.name = "cols", .least = 1, .most = 128}, ERC_KEYS},
    .design = grid_design,
};

static bool full_exists(const struct spec *spec)
{
    const uint64_t count = binomial(spec_value(spec, "c"), spec_value(spec, "k"));
    return count && count <= DESIGN_MAX_BLOCKS;
}

static struct design *all_subsets(uint32_t checks, uint32_t k)
{
    struct design *design = design_new(checks, k);
    uint16_t block[] = {0, 1, 2};
    do
        design_add(design, block);
    while (next_subset(block, k, checks));
    return design;
}

static struct design *full_design(const struct spec *spec, struct error *error)
{
    const uint32_t k = spec_value(spec, "k"), checks = spec_value(spec, "c");
    if (!full_exists(spec)) {
        spec_refuse(spec, "c", full_exists, checks < k ? "c must be at least k" : TOO_LARGE, error);
        return NULL;
    }
    struct design *design = checks % k ? all_subsets(checks, k) : resolved_subsets(checks, k);
    design_describe(design, "all %u-subsets of %u checks", k, checks);
    return design;
}

const struct family full_family = {
    .name = "full",
    .example = "full:k=3,c=6",
    .summary = "(k,k): all k-subsets of c checks, for k = 2 or 3",
    .keys = {{.name = "k", .least = 2, .most = 3}, {.name = "c", .least = 2, .most = 256}, ERC_KEYS},
    .design = full_design,
};

static bool affine_exists(const struct spec *spec)
{
    return affine_line_count(spec_value(spec, "n"), spec_value(spec, "q"));
}

static struct design *affine_design(const struct spec *spec, struct error *error)
{
    const uint32_t n = spec_value(spec, "n"), q = spec_value(spec, "q");
    if (affine_exists(spec))
        return affine_lines(n, q);
    if (prime_of_power(q))
        spec_refuse(spec, "n", affine_exists, TOO_LARGE, error);
    else
        spec_refuse(spec, "q", affine_exists, "q must be a prime power", error);
    return NULL;
}

const struct family affine_family = {
    .name = "affine",
    .example = "affine:q=3,n=2",
    .summary = "(q,2q-1), or (q,q) for even q: the lines of AG(n,q)",
    .keys = {{.name = "q", .least = 2, .most = DESIGN_MAX_K}, {.name = "n", .least = 2, .most = 8}, ERC_KEYS},
    .design = affine_design,
};

static struct design *steiner_from_spec(const struct spec *spec, struct error *error)
{
    (void)error;
    return steiner_design(spec_value(spec, "c"));
}

const struct family steiner_family = {
    .name = "steiner",
    .example = "steiner:c=15",
    .summary = "(3,5): the largest anti-Pasch triple packing that we can build on c checks",
    .keys = {{.name = "c", .least = STEINER_LEAST, .most = STEINER_MOST}, ERC_KEYS},
    .design = steiner_from_spec,
};

static bool kirkman_spec_exists(const struct spec *spec)
{
    return kirkman_exists(spec_value(spec, "c"));
}

static struct design *kirkman_from_spec(const struct spec *spec, struct error *error)
{
    const uint32_t order = spec_value(spec, "c");
    if (kirkman_exists(order))
        return kirkman_triples(order);
    const char *why = "we have no anti-Pasch Kirkman system of that order";
    if (order > KIRKMAN_MOST)
        why = TOO_LARGE;
    else if (order % 6 != 3)
        why = "a Kirkman system needs c = 3 mod 6";
    spec_refuse(spec, "c", kirkman_spec_exists, why, error);
    return NULL;
}

const struct family kirkman_family = {
    .name = "kirkman",
    .example = "kirkman:c=33",
    .summary = "(3,5): a resolvable anti-Pasch triple system",
    .keys = {{.name = "c", .least = 0, .most = DESIGN_MAX_POINTS}, ERC_KEYS},
    .design = kirkman_from_spec,
};

static bool transversal_exists(const struct spec *spec)
{
    return transversal_multiplier(spec_value(spec, "q"));
}

static struct design *transversal_from_spec(const struct spec *spec, struct error *error)
{
    const uint32_t q = spec_value(spec, "q");
    if (transversal_exists(spec))
        return transversal_quadruples(q, transversal_multiplier(q));
    const char *why = q <= 4 ? "the construction gives no (4,7)-ERC for q = 2 or 4" : TOO_LARGE;
    spec_refuse(spec, "q", transversal_exists, prime_of_power(q) ? why : "q must be a prime power", error);
    return NULL;
}

const struct family transversal_family = {
    .name = "transversal",
    .example = "transversal:q=5",
    .summary = "(4,7): q^2 data cells on 4q checks, from TD(4,q)",
    .keys = {{.name = "q", .least = 0, .most = DESIGN_MAX_POINTS}, ERC_KEYS},
    .design = transversal_from_spec,
};

static bool field_exists(const struct spec *spec)
{
    return field_quadruples_exist(spec_value(spec, "q"));
}

static struct design *field_from_spec(const struct spec *spec, struct error *error)
{
    const uint32_t q = spec_value(spec, "q");
    if (spec_value(spec, "lambda") != 1) {
        fail(
            error, EINVAL, "",
            "field needs lambda=1: with more, four data cells can be fatal, contrary to Theorem 7.7 of Chee, "
            "Colbourn and Ling");
        error_remedy(error, "use field:q=%u, or search:k=4,l=5,c=%u for more data cells", q,
                     3 * q - 1 + spec_value(spec, "lambda"));
        return NULL;
    }
    if (field_exists(spec))
        return field_quadruples(q, 1);
    spec_refuse(spec, "q", field_exists,
                q % 2 && prime_of_power(q) ? TOO_LARGE : "q must be an odd prime power", error);
    return NULL;
}

const struct family field_family = {
    .name = "field",
    .example = "field:q=5",
    .summary = "(4,5): q(q-1) data cells on 3q checks",
    .keys = {{.name = "q", .least = 0, .most = DESIGN_MAX_POINTS},
             {.name = "lambda", .least = 1, .most = DESIGN_MAX_POINTS, .optional = true, .fallback = 1},
             ERC_KEYS},
    .design = field_from_spec,
};

static bool steiner4_spec_exists(const struct spec *spec)
{
    return steiner4_exists(spec_value(spec, "c"));
}

static struct design *steiner4_from_spec(const struct spec *spec, struct error *error)
{
    const uint32_t checks = spec_value(spec, "c");
    if (steiner4_exists(checks))
        return steiner4_design(checks);
    spec_refuse(spec, "c", steiner4_spec_exists,
                checks % 12 == 1 || checks % 12 == 4 ? "we have no 2-(c,4,1) design of that order with l = 7"
                                                     : "a 2-(c,4,1) design needs c = 1 or 4 mod 12",
                error);
    return NULL;
}

const struct family steiner4_family = {
    .name = "steiner4",
    .example = "steiner4:c=40",
    .summary = "(4,7): c(c-1)/12 data cells on c checks, from a 2-(c,4,1) design",
    .keys = {{.name = "c", .least = 0, .most = DESIGN_MAX_POINTS}, ERC_KEYS},
    .design = steiner4_from_spec,
};

static bool l_fits(const struct spec *spec)
{
    return spec_value(spec, "l") >= spec_value(spec, "k") &&
           spec_value(spec, "l") < 2 * spec_value(spec, "k");
}

static bool c_fits(const struct spec *spec)
{
    return spec_value(spec, "c") >= spec_value(spec, "k");
}

static struct design *search_from_spec(const struct spec *spec, struct error *error)
{
    if (l_fits(spec) && c_fits(spec))
        return search_design(spec_value(spec, "k"), spec_value(spec, "l"), spec_value(spec, "c"),
                             spec_value(spec, "seed"));
    if (l_fits(spec))
        spec_refuse(spec, "c", c_fits, "c must be at least k", error);
    else
        spec_refuse(spec, "l", l_fits,
                    "l must be from k to 2k - 1, past which no two data cells share a check", error);
    return NULL;
}

const struct family search_family = {
    .name = "search",
    .example = "search:k=4,l=5,c=16",
    .summary = "(k,l): a seeded search on c checks",
    .keys = {{.name = "k", .least = 2, .most = 16},
             {.name = "l", .least = 1, .most = 64},
             {.name = "c", .least = 1, .most = 512},
             {.name = "seed", .least = 0, .most = UINT32_MAX, .optional = true, .fallback = 1},
             ERC_KEYS},
    .design = search_from_spec,
};

static struct design *file_design(const struct spec *spec, struct error *error)
{
    return read_block_file(spec->path, error);
}

const struct family file_family = {
    .name = "file",
    .example = "file:blocks.txt",
    .summary = "your own blocks, one a line",
    .keys = {ERC_KEYS},
    .takes_path = true,
    .design = file_design,
};
