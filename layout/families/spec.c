#include "layout/families/spec.h"

#include "common/bytes.h"
#include "common/suggest.h"

#include <ctype.h>
#include <errno.h>
#include <stdlib.h>
#include <strings.h>

static uint32_t key_count(const struct family *family)
{
    uint32_t count = 0;
    while (count < SPEC_MAX_KEYS && family->keys[count].name)
        count++;
    return count;
}

static int find_key(const struct family *family, const char *name)
{
    for (uint32_t i = 0; i < key_count(family); i++) {
        if (strcasecmp(family->keys[i].name, name) == 0)
            return (int)i;
    }
    return -1;
}

static uint32_t known_key(const struct spec *spec, const char *name)
{
    const int index = find_key(spec->family, name);
    REQUIRE(index >= 0);
    return (uint32_t)index;
}

uint32_t spec_value(const struct spec *spec, const char *key)
{
    const uint32_t index = known_key(spec, key);
    return spec->given[index] ? spec->values[index] : spec->family->keys[index].fallback;
}

bool spec_given(const struct spec *spec, const char *key)
{
    return spec->given[known_key(spec, key)];
}

void spec_set(struct spec *spec, const char *key, uint32_t value)
{
    const uint32_t index = known_key(spec, key);
    spec->values[index] = value;
    spec->given[index] = true;
}

void spec_unset(struct spec *spec, const char *key)
{
    spec->given[known_key(spec, key)] = false;
}

/* Adds `separator` and `word` to an allocated text, or starts one with `word` alone. */
static void join(char **text, const char *separator, const char *word)
{
    char *longer = *text ? xasprintf("%s%s%s", *text, separator, word) : xstrdup(word);
    free(*text);
    *text = longer;
}

char *spec_text(const struct spec *spec)
{
    SCOPED char *settings = spec->family->takes_path ? xstrdup(spec->path) : NULL;
    for (uint32_t i = 0; i < key_count(spec->family); i++) {
        if (!spec->given[i])
            continue;
        const struct spec_key *key = &spec->family->keys[i];
        SCOPED char *setting = key->words ? xasprintf("%s=%s", key->name, key->words[spec->values[i]])
                                          : xasprintf("%s=%u", key->name, spec->values[i]);
        join(&settings, ",", setting);
    }
    return xasprintf("%s:%s", spec->family->name, settings ? settings : "");
}

static char *trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;
    for (size_t length = strlen(text); length && isspace((unsigned char)text[length - 1]); length--)
        text[length - 1] = '\0';
    return text;
}

/* Refuses a word that is none of `choices`, which ends with NULL. */
static int refuse_word(const char *what, const char *typed, const char *const *choices, struct error *error)
{
    struct suggestion suggestion = {.typed = typed};
    SCOPED char *list = NULL;
    for (; *choices; choices++) {
        suggestion_consider(&suggestion, *choices);
        join(&list, ", ", *choices);
    }
    fail(error, EINVAL, "", "unknown %s \"%.60s\"", what, typed);
    if (suggestion.best)
        error_remedy(error, "did you mean \"%s\"? The choices are %s", suggestion.best, list);
    else
        error_remedy(error, "the choices are %s", list);
    return -EINVAL;
}

static int parse_family(const struct family *const *families, const char *name, struct spec *spec,
                        struct error *error)
{
    size_t count = 0;
    for (; families[count]; count++) {
        if (strcasecmp(families[count]->name, name) == 0) {
            spec->family = families[count];
            return 0;
        }
    }
    SCOPED const char **names = xcalloc(count + 1, sizeof *names);
    for (size_t i = 0; i < count; i++)
        names[i] = families[i]->name;
    return refuse_word("code family", name, names, error);
}

static int parse_word(struct spec *spec, const struct spec_key *key, const char *text, struct error *error)
{
    for (uint32_t i = 0; key->words[i]; i++) {
        if (strcasecmp(key->words[i], text) == 0) {
            spec_set(spec, key->name, i);
            return 0;
        }
    }
    return refuse_word(key->name, text, key->words, error);
}

static int parse_number(struct spec *spec, const struct spec_key *key, const char *text, struct error *error)
{
    const char *family = spec->family->name;
    if (!*text || text[strspn(text, "0123456789")]) {
        fail(error, EINVAL, "", "%s in a %s code must be a whole number, not \"%.60s\"", key->name, family,
             text);
        error_remedy(error, "write it as in %s", spec->family->example);
        return -EINVAL;
    }
    const uint64_t value = strtoull(text, NULL, 10); /* saturates */
    if (value < key->least || value > key->most) {
        fail(error, ERANGE, "", "%s=%.60s is out of range: %s takes %s from %u to %u", key->name, text,
             family, key->name, key->least, key->most);
        error_remedy(error, "the nearest is %s=%u", key->name, value < key->least ? key->least : key->most);
        return -ERANGE;
    }
    spec_set(spec, key->name, (uint32_t)value);
    return 0;
}

static int refuse_key(const struct family *family, const char *name, struct error *error)
{
    const char *names[SPEC_MAX_KEYS + 1] = {NULL};
    for (uint32_t i = 0; i < key_count(family); i++)
        names[i] = family->keys[i].name;
    SCOPED char *what = xasprintf("%s parameter", family->name);
    return refuse_word(what, name, names, error);
}

static int parse_setting(char *text, struct spec *spec, struct error *error)
{
    char *value = text;
    const char *name = trim(strsep(&value, "="));
    if (!value) {
        fail(error, EINVAL, "", "\"%.60s\" in a code is not of the form key=value", name);
        error_remedy(error, "write it as in %s", spec->family->example);
        return -EINVAL;
    }
    const int index = find_key(spec->family, name);
    if (index < 0)
        return refuse_key(spec->family, name, error);
    const struct spec_key *key = &spec->family->keys[index];
    if (spec->given[index])
        return fail(error, EINVAL, "keep one of them", "%s is given twice in the code", key->name);
    return (key->words ? parse_word : parse_number)(spec, key, trim(value), error);
}

static bool starts_with_key(const struct family *family, const char *text)
{
    SCOPED char *copy = xstrdup(text);
    char *value = copy;
    const char *name = trim(strsep(&value, "="));
    return value && !strchr(value, '/') && find_key(family, name) >= 0;
}

/* A path may hold commas, so settings are taken off its end for as long as they name keys. */
static int parse_path(char *text, struct spec *spec, struct error *error)
{
    for (char *comma; (comma = strrchr(text, ',')) && starts_with_key(spec->family, comma + 1);) {
        *comma = '\0';
        const int result = parse_setting(comma + 1, spec, error);
        if (result < 0)
            return result;
    }
    const char *path = trim(text);
    if (!*path)
        return fail(error, EINVAL, "write it as in file:blocks.txt", "the code names no file");
    memcpy(spec->path, path, strlen(path) + 1);
    return 0;
}

static int parse_settings(char *text, struct spec *spec, struct error *error)
{
    while (text) {
        char *setting = trim(strsep(&text, ","));
        const int result = *setting ? parse_setting(setting, spec, error) : 0;
        if (result < 0)
            return result;
    }
    for (uint32_t i = 0; i < key_count(spec->family); i++) {
        const struct spec_key *key = &spec->family->keys[i];
        if (spec->given[i] || key->optional)
            continue;
        fail(error, EINVAL, "", "the %s code needs a value for %s", spec->family->name, key->name);
        error_remedy(error, "write it as in %s", spec->family->example);
        return -EINVAL;
    }
    return 0;
}

int spec_parse_among(const struct family *const *families, const char *text, struct spec *spec,
                     struct error *error)
{
    *spec = (struct spec){0};
    if (strnlen(text, SPEC_MAX_LENGTH + 1) > SPEC_MAX_LENGTH)
        return fail(error, E2BIG, "shorten it; blocks of your own go in a file, as in file:blocks.txt",
                    "the code's spec is longer than the limit of %d bytes", SPEC_MAX_LENGTH);
    SCOPED char *copy = xstrdup(text);
    char *rest = copy;
    const int result = parse_family(families, trim(strsep(&rest, ":")), spec, error);
    if (result < 0)
        return result;
    char nothing[] = "";
    return (spec->family->takes_path ? parse_path : parse_settings)(rest ? rest : nothing, spec, error);
}

static void offer_nearest(const struct spec *spec, const char *name, int step,
                          bool (*exists)(const struct spec *), char **offers)
{
    const struct spec_key *key = &spec->family->keys[known_key(spec, name)];
    struct spec nearest = *spec;
    if (spec->family->design && strcmp(name, "data") != 0)
        spec_unset(&nearest, "data"); /* it may not fit the other design */
    for (int64_t value = (int64_t)spec_value(spec, name) + step; value >= key->least && value <= key->most;
         value += step) {
        spec_set(&nearest, name, (uint32_t)value);
        if (exists(&nearest)) {
            SCOPED char *text = spec_text(&nearest);
            join(offers, " or ", text);
            return;
        }
    }
}

int spec_refuse(const struct spec *spec, const char *key, bool (*exists)(const struct spec *),
                const char *why, struct error *error)
{
    SCOPED char *text = spec_text(spec);
    SCOPED char *offers = NULL;
    offer_nearest(spec, key, -1, exists, &offers);
    offer_nearest(spec, key, 1, exists, &offers);
    fail(error, EINVAL, "", "%s is not available: %s", text, why);
    if (offers)
        error_remedy(error, "use the nearest that is: %s", offers);
    else
        error_remedy(error, "start from %s, or let `kirkman plan` choose", spec->family->example);
    return -EINVAL;
}
