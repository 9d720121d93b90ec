#include "layout/code.h"
#include "layout/erc/block_file.h"
#include "support.h"

#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

Test(block_file, many_ways_to_type_the_same_blocks)
{
    static const char *const texts[] = {
        "0 1 2\n0 3 4\n1 3 5\n",
        "0,1,2\r\n0,3,4\r\n1,3,5",
        "2 1 0\r4 0 3\r1 3 5\r",
        "\xef\xbb\xbf# mine: caf\xe9\n\n  {0, 1, 2},  // first\n{0,3,4},\n\t{ 1 ,3, 5 } # {\n",
        "{1,2,3}, {1,4,5}, {2,4,6}",
        "[[0,1,2],[0,3,4],[1,3,5]]",
        "[\n [\n  0,\n  1,\n  2\n ],\n [0,\n3,4], (1,3,5)\n]\n",
        "{\n0 1 2\n0 3 4\n1 3 5\n}",
        "\"0\";\"1\";\"2\";;\n0;3;4\n1\t3\xc2\xa0 5\n;;\n",
        "00 01 02\n00 03 04\n01 03 05\n",
        "10 20 30\n10 40 500\n20 40 999999999\n",
    };
    static const uint16_t expected[] = {0, 1, 2, 0, 3, 4, 1, 3, 5};
    for (size_t i = 0; i < COUNT_OF(texts); i++) {
        SCOPED_DESIGN struct design *design = blocks_of(texts[i]);
        cr_assert(design->points == 6 && design->k == 3 && design->count == 3, "text %zu", i);
        cr_expect_arr_eq(design->blocks, expected, sizeof expected, "text %zu", i);
    }
}

static void expect_refused(const char *text, size_t length, const char *cause)
{
    struct error error;
    cr_assert_null(parse_blocks(text, length, "f", &error), "accepted, but expected %s", cause);
    cr_expect(strstr(error.cause, cause) && *error.remedy, "%s", error.cause);
}

Test(block_file, mistakes_are_named_with_their_line)
{
    static const char *const cases[][2] = {
        {"", "holds no blocks"},
        {"# nothing\n{}\n", "holds no blocks"},
        {"0 1 2\r\n\r\n3 4\r\n", "f:3: this block has 2 checks, but the first has 3"},
        {"0 1 1", "f:1: check 1 is in this block twice"},
        {"0 1 2\n0 x7 3", "f:2: \"x7\""},
        {"#N/A,1,2\n3,4,5", "f:1: \"#N/A"},
        {"0 -1 2", "\"-1\""},
        {"0 1.5 2", "\".5\""},
        {"0 1 \x1b", "byte 0x1b"},
        {"012\n345\n", "run together"},
        {"345\n678\n147\n", "run together"},
        {"0 1 12345678901", "digits"},
        {"{0 1 2}\n{3 4 5\n", "f:2: a bracket opened here"},
        {"{0 1 2]", "closes nothing"},
        {"0 {1 2}", "middle of a block"},
        {"[[[[[[[[[0", "nested"},
        {"\xff\xfe", "UTF-16"},
    };
    for (size_t i = 0; i < COUNT_OF(cases); i++)
        expect_refused(cases[i][0], strlen(cases[i][0]), cases[i][1]);
    expect_refused("0\0 \0001\0", 6, "UTF-16");
}

static void expect_repeats_refused(uint32_t count, uint32_t modulus, const char *ending, const char *cause)
{
    char *text;
    size_t length;
    FILE *stream = open_memstream(&text, &length);
    for (uint32_t i = 0; i < count; i++)
        fprintf(stream, "%u%s", i % modulus, ending);
    fclose(stream);
    expect_refused(text, length, cause);
    free(text);
}

Test(block_file, limits)
{
    expect_repeats_refused(DESIGN_MAX_K + 1, 100, " ", "limit of 32");
    expect_repeats_refused(DESIGN_MAX_POINTS, 2000, " 5000\n", "limit of 1024");
    expect_repeats_refused(DESIGN_MAX_BLOCKS + 1, 9, " 9\n", "limit of 32768");
    expect_refusal("file:/dev/zero", "limit of 4 MiB", "right file");
    expect_refusal("file:/", "Is a directory", "path");
}

static struct code *code_from_text(const char *text, const char *options)
{
    const int fd = memfd_create("blocks", 0);
    cr_assert_eq(write(fd, text, strlen(text)), (ssize_t)strlen(text));
    SCOPED char *spec = xasprintf("file:/proc/self/fd/%d%s", fd, options);
    struct error error;
    struct code *code = code_from_spec(spec, &error);
    cr_assert(code, "%s", error.cause);
    close(fd);
    return code;
}

Test(block_file, only_what_was_verified_is_recorded)
{
    struct code *code = code_from_text("0 1 2\n3 4 5\n0 1 2\n", "");
    cr_expect_eq(code_tolerates(code), 1);
    code_free(code);

    code = code_from_text("0 1 2\n3 4 5\n0 1 2\n", ",data=2");
    cr_expect_eq(code_tolerates(code), 3);
    struct code *grown = code_grow(code, 1, NULL);
    cr_expect(!grown || code_tolerates(grown) == 1);
    code_free(grown);
    code_free(code);
}

Test(block_file, a_whole_file_keeps_its_order_and_a_part_is_balanced)
{
    static const char text[] = "0 1\n0 2\n0 3\n1 2\n1 3\n2 3\n";
    struct code *whole = code_from_text(text, ""), *part = code_from_text(text, ",data=2");
    cr_expect_arr_eq(code_dependents(whole, 1).cells, ((const uint16_t[]){6, 8}), 2 * sizeof(uint16_t));
    cr_expect_arr_eq(code_dependents(part, 1).cells, ((const uint16_t[]){4, 5}), 2 * sizeof(uint16_t));
    code_free(whole);
    code_free(part);
}
