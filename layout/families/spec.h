/* Code specs, such as "affine:q=3,n=2,data=9": their syntax. Names may be in any
 * case and keys in any order; spaces around them are ignored. */
#pragma once

#include "common/error.h"

enum { SPEC_MAX_KEYS = 8, SPEC_MAX_LENGTH = 1000 };

struct code;
struct design;
struct spec;

struct spec_key {
    const char *name;
    uint32_t least, most;
    const char *const *words; /* if set, the value is an index into this list, which ends with NULL */
    bool optional;
    uint32_t fallback; /* an optional key's value when it is absent */
};

struct family {
    const char *name;
    const char *example;
    const char *summary;
    struct spec_key keys[SPEC_MAX_KEYS]; /* in canonical order; the unused ones are zeroed */
    bool takes_path;                     /* as in "file:PATH,key=value" */

    /* Exactly one is set. Each function gets values within their keys' ranges, and gives NULL on error. */
    struct design *(*design)(const struct spec *spec, struct error *error); /* a (k,l)-ERC */
    struct code *(*build)(const struct spec *spec, struct error *error);    /* any other code */
    uint32_t raid_checks; /* another name for the narrowest code with this many checks: see names.h */
};

struct spec {
    const struct family *family;
    uint32_t values[SPEC_MAX_KEYS];
    bool given[SPEC_MAX_KEYS];
    char path[SPEC_MAX_LENGTH + 1];
};

/* `families` ends with NULL. */
int spec_parse_among(const struct family *const *families, const char *text, struct spec *spec,
                     struct error *error);

/* The key must be one of the family's. */
uint32_t spec_value(const struct spec *spec, const char *key);
bool spec_given(const struct spec *spec, const char *key);
void spec_set(struct spec *spec, const char *key, uint32_t value);
void spec_unset(struct spec *spec, const char *key);

/* The canonical form, allocated: lower case, the given keys in the family's order. */
char *spec_text(const struct spec *spec);

/* Refuses a spec because `exists` is false for the value of `key`, and offers as the remedy the nearest
 * values on each side for which it is true. `why` completes "SPEC is not available: ". */
int spec_refuse(const struct spec *spec, const char *key, bool (*exists)(const struct spec *),
                const char *why, struct error *error);
