/* New disks for a running array: replacements, hot spares and growth. All of these wait, and the caller holds
 * the membership lock. A new disk is labelled first, so no label ever lists a disk that cannot be recognised.
 */
#pragma once

#include "daemon/array/array.h"

struct newcomers {
    const char *const *paths;
    uint32_t count;
    uint64_t file_bytes; /* of files that are to be made; 0 for none */
    bool force;
    bool unattended; /* a hot spare, which no operator has vouched for */
};

int enroll_successor(struct array *array, uint32_t member, const struct newcomers *disk, struct error *error);
int enroll_cancel(struct array *array, uint32_t member, struct error *error);
int enroll_growth(struct array *array, const struct newcomers *disks, struct error *error);
