#include "layout/code.h"
#include "support.h"

#include <stdlib.h>

static void expect_canonical(const char *typed, const char *canonical)
{
    struct spec spec;
    struct error error;
    cr_assert_eq(spec_parse(typed, &spec, &error), 0, "%s: %s", typed, error.cause);
    SCOPED char *text = spec_text(&spec);
    cr_expect_str_eq(text, canonical);
}

Test(spec, case_spaces_and_order_do_not_matter)
{
    expect_canonical(" Affine : N = 2 , Q=03, ", "affine:q=3,n=2");
    expect_canonical("STEINER:data=5,SPLIT=1,c=15", "steiner:c=15,split=1,data=5");
    expect_canonical("repetition:DESIGN=Affine,q=3", "repetition:design=affine,q=3");
}

Test(spec, a_path_keeps_its_case_commas_and_colons)
{
    expect_canonical("FILE:My Blocks,v=2:a.txt, Data=4", "file:My Blocks,v=2:a.txt,data=4");
    expect_canonical("file:a,data=1/b", "file:a,data=1/b");
}

Test(spec, each_example_is_canonical)
{
    for (const struct family *const *family = code_families; *family; family++)
        expect_canonical((*family)->example, (*family)->example);
}

Test(spec, mistakes_are_named)
{
    expect_refusal("", "unknown code family", "parity, grid");
    expect_refusal("afine:q=3,n=2", "\"afine\"", "did you mean \"affine\"");
    expect_refusal("grid:rows=3,colz=3", "\"colz\"", "did you mean \"cols\"");
    expect_refusal("affine", "needs a value for q", "affine:q=3,n=2");
    expect_refusal("affine:3,2", "key=value", "affine:q=3,n=2");
    expect_refusal("affine:q=3,n=2,q=5", "twice", "one");
    expect_refusal("parity:n=-1", "whole number", "parity:n=4");
    expect_refusal("parity:n=", "whole number", "parity:n=4");
    expect_refusal("parity:n=4x", "whole number", "parity:n=4");
    expect_refusal("file:", "no file", "file:blocks.txt");
}

Test(spec, impossible_parameters_get_the_nearest_that_exist)
{
    expect_refusal("affine:q=6,n=2", "prime power", "affine:q=5,n=2 or affine:q=7,n=2");
    expect_refusal("kirkman:c=15", "order", "kirkman:c=9 or kirkman:c=27");
    expect_refusal("kirkman:c=34,data=170", "3 mod 6", "kirkman:c=33 or kirkman:c=39");
    expect_refusal("transversal:q=4", "(4,7)", "transversal:q=3 or transversal:q=5");
    expect_refusal("transversal:q=2", "(4,7)", "transversal:q=3");
    expect_refusal("field:q=8", "odd prime power", "field:q=7 or field:q=9");
    expect_refusal("field:q=5,lambda=2", "lambda=1", "search:k=4,l=5,c=16");
    expect_refusal("steiner4:c=25", "order", "steiner4:c=13 or steiner4:c=40");
    expect_refusal("steiner:c=5", "from 6 to 100", "c=6");
    expect_refusal("search:k=4,l=8,c=16", "2k - 1", "search:k=4,l=7,c=16");
    expect_refusal("search:k=4,l=5,c=3", "at least k", "search:k=4,l=5,c=4");
    expect_refusal("full:k=3,c=2", "at least k", "full:k=3,c=3");
    expect_refusal("affine:q=3,n=2,data=13", "has 12 data cells", "data=12");
}

Test(spec, limits_are_enforced)
{
    expect_refusal("parity:n=18446744073709551620", "out of range", "n=1023");
    expect_refusal("parity:n=4294967300", "out of range", "n=1023");
    expect_refusal("affine:q=32,n=8", "limit", "affine:q=32,n=2");
    expect_refusal("full:k=3,c=200", "limit", "full:k=3,c=59");
    expect_refusal("parity:n=4,split=4", "too many checks", "split=3");
    expect_refusal("kirkman:c=81", "1024 cells", "kirkman:c=81,data=943");
    expect_refusal("affine:q=32,n=2,data=1", "1024 cells", "fewer checks");
    SCOPED char *long_spec = xasprintf("file:%*s", SPEC_MAX_LENGTH, "x");
    expect_refusal(long_spec, "longer than the limit", "shorten");
}

static void expect_code(const char *spec, uint32_t cells, uint32_t tolerates, uint32_t room)
{
    struct error error;
    struct code *code = code_from_spec(spec, &error);
    cr_assert(code, "%s: %s", spec, error.cause);
    cr_expect_str_eq(code_spec(code), spec);
    cr_expect_eq(code_cells(code), cells, "%s", spec);
    cr_expect_eq(code_tolerates(code), tolerates, "%s", spec);
    cr_expect_eq(code_room(code), room, "%s", spec);
    code_free(code);
}

Test(spec, designs_become_codes)
{
    expect_code("parity:n=1", 2, 1, 0);
    expect_code("parity:n=1023", 1024, 1, 0);
    expect_code("affine:q=3,n=2,data=1", 10, 3, 11);
    expect_code("affine:q=19,n=2", 741, 19, 0);
    expect_code("affine:q=31,n=2,data=63", 1024, 31, 0);
    expect_code("kirkman:c=81,data=900", 981, 3, 43);
    expect_code("field:q=5,split=3,data=10", 28, 4, 10);
}

Test(spec, the_catalogue_matches_what_is_built)
{
    static const uint32_t widths[] = {2, 3, 4, 7, 12};
    for (size_t i = 0; i < COUNT_OF(widths); i++)
        check_catalogue(widths[i]);
}
