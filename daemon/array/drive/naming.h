/* What a path stands for. A path can hang, so these wait, and give up. */
#pragma once

#include "daemon/array/drive/drive.h"

/* False if the path does not answer in time. The identity is then one that no other path has. */
bool disk_identify_within(const struct drive_set *set, const char *path, uint64_t timeout,
                          char identity[DISK_IDENTITY_BYTES]);

static inline bool disk_identify(const struct drive_set *set, const char *path,
                                 char identity[DISK_IDENTITY_BYTES])
{
    return disk_identify_within(set, path, set->timeout, identity);
}

/* Deletes a file that drive_open made, once its drive is closed. */
void disk_unmake(const struct drive_set *set, const char *path);
