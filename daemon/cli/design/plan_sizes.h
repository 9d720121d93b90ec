/* The value of plan's --disks: a number, or a list of sizes such as 4x8TB,6x20TB. */
#pragma once

#include "layout/layout.h"

struct disk_sizes {
    uint64_t count;
    bool listed; /* if so, `count` is at most LAYOUT_MAX_MEMBERS and the rest is set */
    uint64_t bytes[LAYOUT_MAX_MEMBERS];
    uint64_t smallest, total;
};

/* False after printing the mistake. */
bool disk_sizes_parse(const char *text, struct disk_sizes *sizes);
