#include "daemon/config/paths.h"

#include "common/bytes.h"
#include "common/text.h"
#include "common/thread.h"
#include "daemon/config/timed_glob.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

static const char digits[] = "0123456789";

void path_list_add(struct path_list *list, const char *path)
{
    list->paths = xrealloc(list->paths, list->count + 1, sizeof *list->paths);
    list->paths[list->count++] = xstrdup(path);
}

void path_list_assign(struct path_list *list, const struct path_list *from)
{
    path_list_free(list);
    *list = (struct path_list){0};
    for (size_t i = 0; i < from->count; i++)
        path_list_add(list, from->paths[i]);
}

bool path_is_uri(const char *path)
{
    const size_t scheme = strcspn(path, ":/");
    return scheme > 0 && strncmp(path + scheme, "://", 3) == 0;
}

static char *finish_text(struct writer *writer)
{
    write_u8(writer, 0);
    return (char *)writer->data;
}

static void write_uri_encoded(struct writer *out, const char *text)
{
    for (; *text; text++) {
        char escape[4];
        if (isalnum((unsigned char)*text) || strchr("/-._~", *text))
            write_u8(out, (uint8_t)*text);
        else
            write_bytes(out, escape, (size_t)snprintf(escape, sizeof escape, "%%%02X", (uint8_t)*text));
    }
}

/* The length of "name=" if this parameter holds a relative file name, else 0. */
static size_t relative_file_parameter(const char *parameter)
{
    static const char *const names[] = {"socket=", "tls-certificates=", "tls-psk-file="};
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        const size_t length = strlen(names[i]);
        if (strncmp(parameter, names[i], length) == 0)
            return parameter[length] == '/' || strncasecmp(parameter + length, "%2F", 3) == 0 ? 0 : length;
    }
    return 0;
}

static char *resolve_uri(const char *directory, const char *uri)
{
    struct writer out = {0};
    for (; *uri != ':'; uri++)
        write_u8(&out, (uint8_t)tolower((unsigned char)*uri));
    while (*uri) {
        const char next = *uri++;
        if (next == ' ' || (unsigned char)next >= 0x80)
            write_uri_encoded(&out, (const char[]){next, 0});
        else
            write_u8(&out, (uint8_t)next);
        const size_t name_length = next == '?' || next == '&' ? relative_file_parameter(uri) : 0;
        if (name_length) {
            write_bytes(&out, uri, name_length);
            write_uri_encoded(&out, directory);
            write_u8(&out, '/');
            uri += name_length;
        }
    }
    return finish_text(&out);
}

char *path_resolve(const char *directory, const char *path)
{
    if (path_is_uri(path))
        return resolve_uri(directory, path);
    if (path[0] == '/')
        return xstrdup(path);
    while (strncmp(path, "./", 2) == 0)
        path += 1 + strspn(path + 1, "/");
    return xasprintf("%s/%s", strcmp(directory, "/") == 0 ? "" : directory, path);
}

/* Runs of digits compare as numbers, and shorter runs of letters come first: sdz before sdaa. */
static int compare_naturally(const void *left, const void *right)
{
    const char *a = *(char *const *)left, *b = *(char *const *)right;
    if (strncmp(a, "/dev/", 5) == 0 && !strchr(a + 5, '/') && !strpbrk(a, digits) && !strpbrk(b, digits) &&
        strlen(a) != strlen(b))
        return strlen(a) < strlen(b) ? -1 : 1;
    while (*a && *b) {
        if (!isdigit((unsigned char)*a) || !isdigit((unsigned char)*b)) {
            if (*a != *b)
                break;
            a++, b++;
            continue;
        }
        a += strspn(a, "0"), b += strspn(b, "0");
        const size_t length = strspn(a, digits), other_length = strspn(b, digits);
        if (length != other_length)
            return length < other_length ? -1 : 1;
        if (strncmp(a, b, length) != 0)
            return strncmp(a, b, length);
        a += length, b += length;
    }
    return *a == *b ? strcmp(*(char *const *)left, *(char *const *)right) : strcmp(a, b);
}

void path_list_sort(struct path_list *list)
{
    if (list->count)
        qsort(list->paths, list->count, sizeof *list->paths, compare_naturally);
}

/* The folder's own name is no pattern, whatever characters it holds. */
static char *escape_for_glob(const char *text)
{
    struct writer out = {0};
    for (; *text; text++) {
        if (strchr("*?[]\\", *text))
            write_u8(&out, '\\');
        write_u8(&out, (uint8_t)*text);
    }
    return finish_text(&out);
}

static bool is_glob(const char *pattern)
{
    const char *const bracket = strchr(pattern, '[');
    return !path_is_uri(pattern) && (strpbrk(pattern, "*?") || (bracket && strchr(bracket, ']')));
}

bool path_list_has_glob(const struct path_list *patterns)
{
    for (size_t i = 0; i < patterns->count; i++)
        if (is_glob(patterns->paths[i]))
            return true;
    return false;
}

#define NEVER UINT64_MAX

struct expansion {
    const char *directory;
    uint64_t deadline; /* for folders to answer; 0 to touch none */
    size_t budget;     /* of patterns to try, since those that match nothing take time too */
    struct path_list *list;
};

static bool expand_glob(const struct expansion *expansion, const char *pattern)
{
    const char *const directory = expansion->directory;
    struct path_list *const list = expansion->list;
    const bool timed = expansion->deadline != NEVER;
    SCOPED char *literal = path_resolve(directory, pattern);
    if (!is_glob(pattern) || !expansion->deadline ||
        (timed ? timed_exists(literal) : access(literal, F_OK) == 0)) {
        if (list->count >= PATHS_MAX)
            return false;
        path_list_add(list, literal);
        return true;
    }
    SCOPED char *escaped = escape_for_glob(directory);
    SCOPED char *whole = path_resolve(escaped, pattern);
    glob_t found = {0};
    if ((timed ? timed_glob(whole, expansion->deadline, &found) : glob(whole, GLOB_NOSORT, NULL, &found)) ==
        0)
        qsort(found.gl_pathv, found.gl_pathc, sizeof *found.gl_pathv, compare_naturally);
    const bool fits = list->count + found.gl_pathc <= PATHS_MAX;
    for (size_t i = 0; fits && i < found.gl_pathc; i++)
        path_list_add(list, found.gl_pathv[i]);
    globfree(&found);
    return fits;
}

struct range {
    const char *start, *end; /* of the braces */
    unsigned long first, last;
    int width;     /* {00..20} keeps its zeroes */
    char alphabet; /* 'a' or 'A' for letters, which count as the kernel names disks: z, aa, ab; else 0 */
};

enum { MOST_DIGITS = 9, MOST_LETTERS = 3, LETTERS = 26 };

/* Returns what follows the bound, or NULL if there is none. */
static const char *read_bound(const char *text, char alphabet, unsigned long *value)
{
    const char lowest = alphabet ? alphabet : '0';
    const int base = alphabet ? LETTERS : 10;
    int length = 0;
    for (*value = 0; text[length] >= lowest && text[length] < lowest + base; length++)
        *value = *value * (unsigned long)base + (unsigned long)(text[length] - lowest) + (alphabet != 0);
    return length && length <= (alphabet ? MOST_LETTERS : MOST_DIGITS) ? text + length : NULL;
}

static bool find_range(const char *pattern, struct range *range)
{
    for (const char *open = strchr(pattern, '{'); open; open = strchr(open + 1, '{')) {
        *range = (struct range){.start = open};
        if (isalpha((unsigned char)open[1]))
            range->alphabet = islower((unsigned char)open[1]) ? 'a' : 'A';
        const char *const dots = read_bound(open + 1, range->alphabet, &range->first);
        const char *const close =
            dots && strncmp(dots, "..", 2) == 0 ? read_bound(dots + 2, range->alphabet, &range->last) : NULL;
        if (!close || *close != '}')
            continue;
        range->end = close + 1;
        range->width = open[1] == '0' ? (int)(dots - open - 1) : 0;
        return range->first <= range->last;
    }
    return false;
}

/* A glob character would match other names once this one is gone. A byte that is not text becomes a ?. */
char *path_as_pattern(const char *path)
{
    struct range range;
    SCOPED char *printable = text_printable(path);
    const bool is_text = strcmp(printable, path) == 0, spaced = path[0] && path[strlen(path) - 1] == ' ';
    if (path_is_uri(path) || (is_text && !spaced && !is_glob(path) && !find_range(path, &range)))
        return xstrdup(path);
    char *pattern = xstrdup("");
    for (const char *at = path; *at; at++) {
        if (!is_text && !isprint((unsigned char)*at))
            text_append(&pattern, "?");
        else if (strchr("*?[{", *at) || (spaced && !at[1]))
            text_append(&pattern, "[%c]", *at);
        else
            text_append(&pattern, *at == '\\' ? "\\%c" : "%c", *at);
    }
    return pattern;
}

static char *range_item(const struct range *range, unsigned long number)
{
    if (!range->alphabet)
        return xasprintf("%0*lu", range->width, number);
    char letters[MOST_LETTERS + 1] = "";
    char *first = letters + MOST_LETTERS;
    for (; number; number = (number - 1) / LETTERS)
        *--first = (char)(range->alphabet + (int)((number - 1) % LETTERS));
    return xstrdup(first);
}

static bool expand_ranges(struct expansion *expansion, const char *pattern)
{
    struct range range;
    if (expansion->budget-- == 0)
        return false;
    if (!find_range(pattern, &range))
        return expand_glob(expansion, pattern);
    for (unsigned long number = range.first; number <= range.last; number++) {
        SCOPED char *item = range_item(&range, number);
        SCOPED char *one = xasprintf("%.*s%s%s", (int)(range.start - pattern), pattern, item, range.end);
        if (!expand_ranges(expansion, one))
            return false;
    }
    return true;
}

static bool expand(const char *directory, char *const *patterns, size_t count, uint64_t deadline,
                   struct path_list *list)
{
    struct expansion expansion = {directory, deadline, (size_t)2 * PATHS_MAX, list};
    for (size_t i = 0; i < count; i++) {
        if (!expand_ranges(&expansion, patterns[i]))
            return false;
    }
    return true;
}

bool path_expand(const char *directory, char *const *patterns, size_t count, struct path_list *list)
{
    return expand(directory, patterns, count, NEVER, list);
}

bool path_expand_within(const char *directory, const struct path_list *patterns, uint64_t patience,
                        struct path_list *list)
{
    const uint64_t deadline = patience ? thread_now() + min_u64(patience, NEVER / 2) : 0;
    return expand(directory, patterns->paths, patterns->count, deadline, list);
}

int path_make_directory(const char *path, struct error *error)
{
    SCOPED char *prefix = xasprintf("%s/", path);
    for (char *slash = strchr(prefix + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
        *slash = 0;
        if (access(prefix, F_OK) < 0 && mkdir(prefix, 0700) < 0 && errno != EEXIST)
            return fail(error, errno, "choose a folder that this user may write to",
                        "cannot make the folder %s: %s", prefix, strerror(errno));
        *slash = '/';
    }
    return 0;
}

int path_make_private_directory(const char *path, struct error *error)
{
    if (path_make_directory(path, error) < 0)
        return -error->errnum;
    struct stat found;
    if (lstat(path, &found) < 0 || !S_ISDIR(found.st_mode) || found.st_uid != geteuid() ||
        found.st_mode & (S_IWGRP | S_IWOTH))
        return fail(error, EPERM, "remove it, or set KIRKMAN_RUNTIME_DIR to a folder of your own",
                    "%s is not a folder that this user alone can write to", path);
    return 0;
}
