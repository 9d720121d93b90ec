/* The features that the format has gained since release 1. docs/format.md says what each stores. */
#pragma once

#include "common/util.h"

/* Compatible: a release that does not know one ignores it, and drops what it stores. */
enum {
    FEATURE_LINEAGE = 1 << 0,
    FEATURE_PAUSE = 1 << 1,
    FEATURE_LIFETIME = 1 << 2,
    FEATURE_HISTORY = 1 << 3
};

/* Incompatible: a release that does not know one refuses the array. */
enum { FEATURE_CODES_2 = 1 << 0, FEATURE_FLUSH_LOG = 1 << 1, FEATURE_MAP = 1 << 2 };

enum feature_kind {
    FEATURE_COMPATIBLE, /* in every label that this release writes */
    FEATURE_OF_CODE,    /* incompatible, and only where the code needs it */
    FEATURE_BY_UPGRADE, /* incompatible; new arrays have it, and older ones once they are upgraded */
};

struct feature {
    enum feature_kind kind;
    uint64_t bit;
    const char *name, *brings;
};

/* Ends with an entry that has no name. */
extern const struct feature format_features[];

/* The flags of a label's header. */
struct feature_set {
    uint64_t compatible, incompatible;
};

uint64_t features_of_kind(enum feature_kind kind);
bool feature_is_in(const struct feature *feature, struct feature_set set);
/* The incompatible flags that an upgrade would add. */
uint64_t features_lacking(struct feature_set set);
/* Writes the names of these incompatible features, with commas between them. */
void features_name(uint64_t incompatible, char *text, size_t room);
