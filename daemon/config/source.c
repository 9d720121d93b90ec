#include "daemon/config/source.h"

#include "daemon/config/units.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>

static const char save_as_utf8[] = "save it as UTF-8, or convert it with iconv";

static uint32_t line_number(const char *text, const char *at)
{
    uint32_t line = 1;
    for (; text < at; text++)
        line += *text == '\n';
    return line;
}

/* The length of the UTF-8 character that starts here, or 0. The parser checks the finer rules. */
static size_t character_length(const unsigned char *text)
{
    if (text[0] < 0x80)
        return 1;
    if (text[0] < 0xc2 || text[0] > 0xf4)
        return 0;
    const size_t length = 2 + (size_t)(text[0] >= 0xe0) + (size_t)(text[0] >= 0xf0);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
    }
    return length;
}

static int check_encoding(const char *text, size_t length, const char *path, struct error *error)
{
    const bool wide_mark = strncmp(text, "\xff\xfe", 2) == 0 || strncmp(text, "\xfe\xff", 2) == 0;
    if (length >= 4 && !text[2] && !text[3] && (wide_mark || (text[0] && !text[1])))
        return fail(error, EINVAL, save_as_utf8, "%s:1: the file is UTF-32, not UTF-8", path);
    if (wide_mark || (length >= 4 && !text[0] != !text[1] && !text[0] == !text[2] && !text[1] == !text[3]))
        return fail(error, EINVAL, save_as_utf8, "%s:1: the file is UTF-16, not UTF-8", path);
    if (strlen(text) != length)
        return fail(error, EINVAL, "give the array's TOML file, in UTF-8",
                    "%s:%u: the file holds a zero byte, so it is not text", path,
                    line_number(text, text + strlen(text)));
    for (const char *at = text; *at;) {
        const size_t step = character_length((const unsigned char *)at);
        if (!step)
            return fail(
                error, EINVAL, save_as_utf8,
                "%s:%u: byte 0x%02X is not UTF-8: the file's encoding is probably a legacy code page, "
                "such as Latin-1 or Windows-1252",
                path, line_number(text, at), (unsigned char)*at);
        if (at[0] == '\r' && at[1] != '\n')
            return fail(error, EINVAL, "save it with LF or CRLF line endings",
                        "%s:%u: a line ends with a carriage return (CR) alone", path, line_number(text, at));
        at += step;
    }
    return 0;
}

/* Returns what follows the string that starts here. */
static const char *skip_string(const char *at)
{
    const char quote = *at;
    const bool multiline = at[1] == quote && at[2] == quote;
    for (at += multiline ? 3 : 1; *at && (multiline || *at != '\n'); at++) {
        if (*at == '\\' && quote == '"' && at[1]) {
            at++;
        } else if (*at == quote && !multiline) {
            return at + 1;
        } else if (*at == quote && at[1] == quote && at[2] == quote) {
            return at + strspn(at, (const char[]){quote, 0});
        }
    }
    return at;
}

/* toml++ recurses once for each part of a dotted key, without a limit, so ours are checked first. */
static int check_structure(const char *text, const char *path, struct error *error)
{
    uint32_t depth = 0, dots = 0, entries = 0;
    for (const char *at = text; *at;) {
        if (*at == '"' || *at == '\'') {
            at = skip_string(at);
            continue;
        }
        if (*at == '#') {
            at += strcspn(at, "\n");
            continue;
        }
        if ((unsigned char)*at >= 0x80)
            return fail(error, EINVAL, "put text in straight quotes (\"), and use plain spaces around it",
                        "%s:%u: the character \"%.*s\" stands outside quotes", path, line_number(text, at),
                        (int)character_length((const unsigned char *)at), at);
        depth += *at == '[' || *at == '{';
        depth -= depth && (*at == ']' || *at == '}');
        dots = strchr("=,\n", *at) ? 0 : dots + (*at == '.');
        entries += strchr("=,[{", *at) != NULL;
        if (depth > SOURCE_MAX_NESTING || dots >= SOURCE_MAX_NESTING)
            return fail(error, E2BIG, "look for a missing bracket; no setting needs such nesting",
                        "%s:%u: nested deeper than the limit of %d", path, line_number(text, at),
                        SOURCE_MAX_NESTING);
        if (entries > SOURCE_MAX_ENTRIES)
            return fail(error, E2BIG, "list disks with globs or ranges",
                        "%s:%u: more keys and values than the limit of %d", path, line_number(text, at),
                        SOURCE_MAX_ENTRIES);
        at++;
    }
    return 0;
}

static const char *find_line(const char *text, uint32_t line)
{
    for (const char *end = strchr(text, '\n'); line > 1 && end; line--, end = strchr(text, '\n'))
        text = end + 1;
    return text;
}

/* 64k, 10s and True are not TOML, but can mean only one thing. Returns the text with such a value on this
 * line put in quotes, or NULL if there is none. */
static char *quote_bare_value(const char *text, uint32_t line)
{
    const char *start = find_line(text, line);
    start += strcspn(start, "=#\"'\n");
    if (*start++ != '=')
        return NULL;
    start += strspn(start, " \t");
    size_t length = strcspn(start, "#\r\n");
    while (length && isspace((unsigned char)start[length - 1]))
        length--;
    SCOPED char *value = xasprintf("%.*s", (int)length, start);
    uint64_t ignored = 0;
    if (!parse_size(value, &ignored) && !parse_time(value, &ignored) && strcasecmp(value, "true") != 0 &&
        strcasecmp(value, "false") != 0)
        return NULL;
    return xasprintf("%.*s\"%s\"%s", (int)(start - text), text, value, start + length);
}

static int explain_mistake(const char *text, uint32_t line, const char *path, struct error *error)
{
    const char *const start = find_line(text, line);
    SCOPED char *shown = xasprintf("%.*s", (int)min_u64(strcspn(start, "\r\n"), 100), start);
    const char *remedy = "the file is TOML: key = \"text\", key = [\"a\", \"b\"]; see kirkman.toml(5)";
    if (strstr(error->cause, "escape"))
        remedy = "double each backslash, or put the text in single quotes";
    else if (strstr(error->cause, "redefine"))
        remedy = "give each section and each key once";
    else if (strchr(shown, '=') && !strpbrk(shown, "\"'"))
        remedy = "put text in quotes, as in name = \"tank\"";
    return fail(error, EINVAL, remedy, "%s:%u: %s%s%s", path, line, error->cause, *shown ? ", in: " : "",
                shown);
}

int source_parse(const char *bytes, size_t length, const char *path, struct node *root, struct error *error)
{
    enum { MOST_BARE_VALUES = 32 };
    static const char mark[] = "\xef\xbb\xbf";
    if (length > SOURCE_MAX_BYTES)
        return fail(error, EFBIG, "give the array's TOML file, not a disk",
                    "%s: the file is larger than the limit of %s", path, format_size(SOURCE_MAX_BYTES).text);
    if (length >= strlen(mark) && memcmp(bytes, mark, strlen(mark)) == 0) {
        bytes += strlen(mark);
        length -= strlen(mark);
    }
    SCOPED char *text = memcpy(xcalloc(length + 1, 1), bytes, length);
    if (check_encoding(text, length, path, error) < 0 || check_structure(text, path, error) < 0)
        return -error->errnum;
    for (int quoted = 0; document_parse(text, strlen(text), root, error) < 0; quoted++) {
        char *const mended = quoted < MOST_BARE_VALUES ? quote_bare_value(text, root->line) : NULL;
        if (!mended)
            return explain_mistake(text, root->line, path, error);
        free(text);
        text = mended;
    }
    return 0;
}
