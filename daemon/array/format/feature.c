#include "daemon/array/format/feature.h"

#include <stdio.h>
#include <string.h>

const struct feature format_features[] = {
    {FEATURE_COMPATIBLE, FEATURE_LINEAGE, "lineage", "copies of the array are told from it"},
    {FEATURE_COMPATIBLE, FEATURE_PAUSE, "pause", "a paused task stays so after a restart"},
    {FEATURE_COMPATIBLE, FEATURE_LIFETIME, "lifetime", "error counts last across restarts"},
    {FEATURE_COMPATIBLE, FEATURE_HISTORY, "history", "commands and changes of state are kept"},
    {FEATURE_OF_CODE, FEATURE_CODES_2, "codes-2", "global checks, and the fields of 5 to 13 elements"},
    {FEATURE_BY_UPGRADE, FEATURE_FLUSH_LOG, "flush-log", "a flush does not wait for reads"},
    {FEATURE_BY_UPGRADE, FEATURE_MAP, "map", "streams are written once, and `reshape` works"},
    {0},
};

uint64_t features_of_kind(enum feature_kind kind)
{
    uint64_t bits = 0;
    for (const struct feature *feature = format_features; feature->name; feature++)
        bits |= feature->kind == kind ? feature->bit : 0;
    return bits;
}

bool feature_is_in(const struct feature *feature, struct feature_set set)
{
    return feature->bit & (feature->kind == FEATURE_COMPATIBLE ? set.compatible : set.incompatible);
}

uint64_t features_lacking(struct feature_set set)
{
    return features_of_kind(FEATURE_BY_UPGRADE) & ~set.incompatible;
}

void features_name(uint64_t incompatible, char *text, size_t room)
{
    text[0] = '\0';
    for (const struct feature *feature = format_features; feature->name; feature++) {
        const size_t used = strlen(text);
        if (feature_is_in(feature, (struct feature_set){.incompatible = incompatible}))
            snprintf(text + used, room - used, "%s%s", used ? ", " : "", feature->name);
    }
}
