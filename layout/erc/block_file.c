#include "layout/erc/block_file.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum { MOST_DIGITS = 9, MOST_NESTING = 8 };

static const char HOW_TO_WRITE[] = "write one block a line, as the numbers of its checks: 0 1 2 or {0, 1, 2}";

struct parser {
    const char *name, *at, *end;
    struct error *error;
    uint32_t line;
    char awaited[MOST_NESTING]; /* the closing brackets still to come */
    uint32_t opened_on[MOST_NESTING];
    uint32_t depth;

    uint32_t labels[DESIGN_MAX_POINTS]; /* the user's number for each point, in order of appearance */
    uint32_t label_count;
    uint16_t block[DESIGN_MAX_K];
    uint32_t size;
    struct design *design; /* NULL until the first block gives k */
};

PRINTF_LIKE(3, 4) static int refuse(const struct parser *parser, const char *remedy, const char *format, ...)
{
    char cause[200];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(cause, sizeof cause, format, arguments);
    va_end(arguments);
    return fail(parser->error, EINVAL, remedy, "%.500s:%u: %s", parser->name, parser->line, cause);
}

static bool comes_next(const struct parser *parser, const char *text)
{
    return (size_t)(parser->end - parser->at) >= strlen(text) && memcmp(parser->at, text, strlen(text)) == 0;
}

static bool skip(struct parser *parser, const char *text)
{
    if (!comes_next(parser, text))
        return false;
    parser->at += strlen(text);
    return true;
}

static int end_block(struct parser *parser)
{
    if (!parser->size)
        return 0;
    if (!parser->design)
        parser->design = design_new(DESIGN_MAX_POINTS, parser->size);
    if (parser->size != parser->design->k)
        return refuse(parser, "give every block the same number of checks",
                      "this block has %u checks, but the first has %u", parser->size, parser->design->k);
    if (parser->design->count == DESIGN_MAX_BLOCKS)
        return refuse(parser, "use fewer", "there are more blocks than the limit of %d", DESIGN_MAX_BLOCKS);
    design_add(parser->design, parser->block);
    parser->size = 0;
    return 0;
}

static int add_check(struct parser *parser, uint32_t label)
{
    uint32_t point = 0;
    while (point < parser->label_count && parser->labels[point] != label)
        point++;
    if (point == DESIGN_MAX_POINTS)
        return refuse(parser, "use fewer", "there are more checks than the limit of %d", DESIGN_MAX_POINTS);
    parser->labels[point] = label;
    parser->label_count += point == parser->label_count;
    for (uint32_t i = 0; i < parser->size; i++) {
        if (parser->block[i] == point)
            return refuse(parser, HOW_TO_WRITE, "check %u is in this block twice", label);
    }
    if (parser->size == DESIGN_MAX_K)
        return refuse(parser, HOW_TO_WRITE, "this block has more checks than the limit of %d", DESIGN_MAX_K);
    parser->block[parser->size++] = (uint16_t)point;
    return 0;
}

static int read_check(struct parser *parser)
{
    const char *start = parser->at;
    uint32_t label = 0;
    for (; parser->at < parser->end && isdigit((unsigned char)*parser->at); parser->at++) {
        if (parser->at - start == MOST_DIGITS)
            return refuse(parser, HOW_TO_WRITE, "a check's number has more than %d digits", MOST_DIGITS);
        label = label * 10 + (uint32_t)(*parser->at - '0');
    }
    return add_check(parser, label);
}

static int open_bracket(struct parser *parser, char closer)
{
    if (parser->depth == MOST_NESTING)
        return refuse(parser, HOW_TO_WRITE, "brackets are nested more than %d deep", MOST_NESTING);
    if (parser->size)
        return refuse(parser, HOW_TO_WRITE, "a bracket opens in the middle of a block");
    parser->opened_on[parser->depth] = parser->line;
    parser->awaited[parser->depth++] = closer;
    return 0;
}

static int close_bracket(struct parser *parser, char closer)
{
    if (!parser->depth || parser->awaited[--parser->depth] != closer)
        return refuse(parser, HOW_TO_WRITE, "\"%c\" closes nothing", closer);
    return end_block(parser);
}

/* Within nested brackets, as in indented JSON, a block may run over several lines. */
static int end_line(struct parser *parser)
{
    const int result = parser->depth > 1 ? 0 : end_block(parser);
    parser->line++;
    return result;
}

static int refuse_character(const struct parser *parser)
{
    int length = 0;
    while (length < 20 && parser->at + length < parser->end && isgraph((unsigned char)parser->at[length]))
        length++;
    if (length)
        return refuse(parser, HOW_TO_WRITE, "\"%.*s\" is not the number of a check", length, parser->at);
    return refuse(parser, "save it as plain text in UTF-8, with only numbers outside comments",
                  "byte 0x%02x is not part of a number", (unsigned char)*parser->at);
}

/* Taken as a comment, a spreadsheet's #N/A or #REF! would drop a block unnoticed. */
static bool at_spreadsheet_error(const struct parser *parser)
{
    static const char *const errors[] = {"#N/A", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!"};
    for (size_t i = 0; *parser->at == '#' && i < COUNT_OF(errors); i++) {
        if (comes_next(parser, errors[i]))
            return true;
    }
    return false;
}

static bool skip_blank(struct parser *parser)
{
    /* With a byte order mark, no-break and ideographic spaces, and the mark that ends a DOS file. */
    static const char *const blanks[] = {
        " ", ",", "\t", ";", "\"", "\f", "\xef\xbb\xbf", "\xc2\xa0", "\xe2\x80\xaf", "\xe3\x80\x80", "\x1a"};
    for (size_t i = 0; i < COUNT_OF(blanks); i++) {
        if (skip(parser, blanks[i]))
            return true;
    }
    if (at_spreadsheet_error(parser) || (!skip(parser, "#") && !skip(parser, "//")))
        return false;
    while (parser->at < parser->end && *parser->at != '\n' && *parser->at != '\r')
        parser->at++;
    return true;
}

static int read_token(struct parser *parser)
{
    static const char *const brackets[][2] = {{"{", "}"}, {"[", "]"}, {"(", ")"}};
    if (isdigit((unsigned char)*parser->at))
        return read_check(parser);
    if (skip_blank(parser))
        return 0;
    if (skip(parser, "\r\n") || skip(parser, "\n") || skip(parser, "\r"))
        return end_line(parser);
    for (size_t i = 0; i < COUNT_OF(brackets); i++) {
        if (skip(parser, brackets[i][0]))
            return open_bracket(parser, *brackets[i][1]);
        if (skip(parser, brackets[i][1]))
            return close_bracket(parser, *brackets[i][1]);
    }
    return refuse_character(parser);
}

/* Read as one check a block, "012" and "345" would make plain mirrors, and nothing would look wrong. */
static int check_lone_numbers(const struct parser *parser)
{
    for (uint32_t i = 0; parser->design->k == 1 && i < parser->label_count; i++) {
        if (parser->labels[i] > parser->label_count)
            return fail(
                parser->error, EINVAL,
                "separate them, as in 1 2 3; or, if each block has one check, number the checks without gaps",
                "%.500s: %u looks like several checks run together", parser->name, parser->labels[i]);
    }
    return 0;
}

static int read_text(struct parser *parser)
{
    if (skip(parser, "\xff\xfe") || skip(parser, "\xfe\xff") ||
        memchr(parser->at, 0, (size_t)(parser->end - parser->at)))
        return refuse(parser, "save it as plain text in UTF-8", "the file is UTF-16, or is not text");
    while (parser->at < parser->end) {
        const int result = read_token(parser);
        if (result < 0)
            return result;
    }
    if (parser->depth) {
        parser->line = parser->opened_on[parser->depth - 1];
        return refuse(parser, HOW_TO_WRITE, "a bracket opened here is never closed");
    }
    const int result = end_block(parser);
    if (result < 0)
        return result;
    if (!parser->design)
        return fail(parser->error, EINVAL, HOW_TO_WRITE, "%.500s holds no blocks", parser->name);
    return check_lone_numbers(parser);
}

static struct design *renumber(const struct parser *parser)
{
    uint16_t rank[DESIGN_MAX_POINTS] = {0};
    for (uint32_t a = 0; a < parser->label_count; a++) {
        for (uint32_t b = 0; b < parser->label_count; b++)
            rank[a] += parser->labels[b] < parser->labels[a];
    }
    struct design *design = design_new(parser->label_count, parser->design->k);
    for (uint32_t i = 0; i < parser->design->count; i++) {
        uint16_t block[DESIGN_MAX_K];
        for (uint32_t j = 0; j < design->k; j++)
            block[j] = rank[design_block(parser->design, i)[j]];
        design_add(design, block);
    }
    design_describe(design, "blocks from a file");
    return design;
}

struct design *parse_blocks(const char *text, size_t length, const char *name, struct error *error)
{
    if (length > BLOCK_FILE_MAX_BYTES) {
        fail(error, EFBIG, "check that it is the right file", "%.500s is larger than the limit of %d MiB",
             name, BLOCK_FILE_MAX_BYTES >> 20);
        return NULL;
    }
    struct parser parser = {.name = name, .at = text, .end = text + length, .error = error, .line = 1};
    struct design *design = read_text(&parser) == 0 ? renumber(&parser) : NULL;
    design_free(parser.design);
    return design;
}

/* Reads until the end or until `size` bytes are in. A pipe with no writer reads as empty instead of hanging.
 */
static ssize_t read_start(const char *path, char *buffer, size_t size)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    if (fd < 0)
        return -errno;
    size_t length = 0;
    ssize_t got = fcntl(fd, F_SETFL, 0) < 0 ? -1 : 1;
    while (got > 0 && length < size) {
        got = TEMP_FAILURE_RETRY(read(fd, buffer + length, size - length));
        length += got > 0 ? (size_t)got : 0;
    }
    const ssize_t result = got < 0 ? -errno : (ssize_t)length;
    close(fd);
    return result;
}

struct design *read_block_file(const char *path, struct error *error)
{
    SCOPED char *text = xcalloc(BLOCK_FILE_MAX_BYTES + 1, 1);
    const ssize_t length = read_start(path, text, BLOCK_FILE_MAX_BYTES + 1);
    if (length >= 0)
        return parse_blocks(text, (size_t)length, path, error);
    fail(error, (int)-length, "check the path; only ,split=N ,data=N and ,global=G may follow it",
         "cannot read blocks from %.500s: %s", path, strerror((int)-length));
    return NULL;
}
