#include "daemon/config/values.h"

#include "common/suggest.h"
#include "daemon/config/units.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The index of the word, in any case; or -1. */
static int find_word(const char *word, const char *const *words)
{
    for (int i = 0; words[i]; i++) {
        if (strcasecmp(word, words[i]) == 0)
            return i;
    }
    return -1;
}

/* What follows the prefix, in any case; or NULL. */
static const char *after_prefix(const char *text, const char *prefix)
{
    return strncasecmp(text, prefix, strlen(prefix)) == 0 ? text + strlen(prefix) : NULL;
}

int read_flag(const struct value *value, struct error *error)
{
    static const char *const words[] = {"false", "true", "no", "yes", "off", "on", "0", "1", NULL};
    const int word = find_word(value->word, words);
    if (word < 0)
        return fail(error, EINVAL, "write true or false", "\"%s\" is neither true nor false", value->text);
    *(bool *)value->target = word % 2;
    return 0;
}

int read_choice(const struct value *value, struct error *error)
{
    const char *const *const choices = value->key->choices;
    const int choice = find_word(value->word, choices);
    if (choice >= 0) {
        *(uint32_t *)value->target = (uint32_t)choice;
        return 0;
    }
    struct suggestion suggestion = {.typed = value->word};
    fail(error, EINVAL, "use one of:", "\"%s\" is not a choice", value->text);
    for (size_t i = 0; choices[i]; i++) {
        suggestion_consider(&suggestion, choices[i]);
        const size_t used = strlen(error->remedy);
        snprintf(error->remedy + used, sizeof error->remedy - used, "%s \"%s\"", i ? "," : "", choices[i]);
    }
    if (suggestion.best)
        error_remedy(error, "did you mean \"%s\"?", suggestion.best);
    return -EINVAL;
}

static struct short_text format_count(uint64_t count)
{
    struct short_text out;
    snprintf(out.text, sizeof out.text, "%" PRIu64, count);
    return out;
}

static int store_in_range(const struct value *value, uint64_t number, struct short_text (*format)(uint64_t),
                          struct error *error)
{
    if (number >= value->key->least && number <= value->key->most) {
        *(uint64_t *)value->target = number;
        return 0;
    }
    fail(error, ERANGE, "", "%s is too %s", format(number).text,
         number < value->key->least ? "small" : "large");
    error_remedy(error, "give a value from %s to %s", format(value->key->least).text,
                 format(value->key->most).text);
    return -ERANGE;
}

int read_count(const struct value *value, struct error *error)
{
    uint64_t count = 0;
    if (!parse_number(value->word, &count))
        return fail(error, EINVAL, "write a whole number, such as 2", "\"%s\" is not a count", value->text);
    return store_in_range(value, count, format_count, error);
}

int read_size(const struct value *value, struct error *error)
{
    uint64_t bytes = 0;
    if (!parse_size(value->word, &bytes))
        return fail(error, EINVAL, "write a size such as 65536, \"64k\" or \"1.5 GiB\"",
                    "\"%s\" is not a size", value->text);
    return store_in_range(value, bytes, format_size, error);
}

int read_time(const struct value *value, struct error *error)
{
    uint64_t time = 0;
    if (!parse_time(value->word, &time))
        return fail(error, EINVAL, "write a time such as \"500ms\", \"10s\" or \"5min\"",
                    "\"%s\" is not a time", value->text);
    return store_in_range(value, time, format_time, error);
}

int read_chunk_size(const struct value *value, struct error *error)
{
    if (read_size(value, error) < 0)
        return -error->errnum;
    const uint64_t bytes = *(uint64_t *)value->target;
    if ((bytes & (bytes - 1)) == 0)
        return 0;
    const uint64_t below = (uint64_t)1 << (63 - __builtin_clzll(bytes));
    fail(error, EINVAL, "", "\"%s\" is not a power of two", value->text);
    error_remedy(error, "use \"%s\" or \"%s\"", format_size(below).text, format_size(2 * below).text);
    return -EINVAL;
}

int read_rate(const struct value *value, struct error *error)
{
    static const char *const no_cap[] = {"none", "unlimited", "off", NULL};
    SCOPED char *size = xstrdup(find_word(value->word, no_cap) >= 0 ? "0" : value->word);
    char *const slash = strchr(size, '/');
    if (slash && strcasecmp(slash, "/s") == 0)
        *slash = 0;
    struct value plain = *value;
    plain.word = size;
    return read_size(&plain, error);
}

int read_name(const struct value *value, struct error *error)
{
    SCOPED char *printable = text_printable(value->word);
    if (strlen(value->word) > ARRAY_NAME_MAX)
        return fail(error, E2BIG, "shorten it", "the name is longer than the limit of %d bytes",
                    ARRAY_NAME_MAX);
    if (strcmp(printable, value->word) != 0)
        return fail(error, EINVAL, "remove them", "\"%s\" holds control characters", value->word);
    *(char **)value->target = xstrdup(value->word);
    return 0;
}

int read_code(const struct value *value, struct error *error)
{
    (void)error;
    const char *const file = after_prefix(value->word, "file:");
    if (file) {
        SCOPED char *path = path_resolve(value->directory, file + strspn(file, " "));
        *(char **)value->target = xasprintf("file:%s", path);
        return 0;
    }
    char *const spec = xstrdup(value->word);
    for (char *letter = spec; *letter; letter++)
        *letter = (char)tolower((unsigned char)*letter);
    *(char **)value->target = spec;
    return 0;
}

int read_path(const struct value *value, struct error *error)
{
    if (path_is_uri(value->text))
        return fail(error, EINVAL, "give a path on this machine", "\"%s\" is a URI", value->text);
    *(char **)value->target = path_resolve(value->directory, value->text);
    return 0;
}

int add_word(const struct value *value, struct error *error)
{
    (void)error;
    path_list_add(value->target, value->word);
    return 0;
}

int add_pattern(const struct value *value, struct error *error)
{
    const char *const path = value->word;
    SCOPED char *resolved = path_resolve(value->directory, path);
    if (path_is_uri(path) && !disk_path_is_uri(resolved))
        return fail(error, EINVAL, "give a path, or a URI such as nbd://host/export",
                    "\"%s\" is not an NBD URI", path);
    if (after_prefix(path, "~/"))
        return fail(error, EINVAL, "write the path in full",
                    "\"%s\" starts with ~, which only a shell expands", path);
    path_list_add(value->target, path);
    return 0;
}

int add_listener(const struct value *value, struct error *error)
{
    const char *const socket = value->word[0] == '/' ? value->word : after_prefix(value->word, "unix:");
    if (path_is_uri(value->word) && !socket)
        return fail(error, EINVAL, "write \"unix:PATH\" or \"HOST:PORT\"", "\"%s\" is a URI, not an address",
                    value->word);
    if (!socket)
        return add_word(value, error);
    if (!*socket)
        return fail(error, EINVAL, "write \"unix:PATH\"", "\"%s\" names no socket", value->word);
    SCOPED char *path = path_resolve(value->directory, socket);
    SCOPED char *listener = xasprintf("unix:%s", path);
    path_list_add(value->target, listener);
    return 0;
}

/* As in a shell, a program's name with no slash in it is looked for in PATH. */
int add_argument(const struct value *value, struct error *error)
{
    (void)error;
    struct path_list *const arguments = value->target;
    const bool is_path = !arguments->count && strchr(value->text, '/');
    SCOPED char *argument = is_path ? path_resolve(value->directory, value->text) : xstrdup(value->text);
    path_list_add(arguments, argument);
    return 0;
}
