/* Table pages that have lost entries. A leaf goes straight to the heal queue. A directory may stand for
 * terabytes that were never written, so it waits here to be pruned. */
#pragma once

#include "daemon/array/member/tenant.h"

struct lost_directory {
    struct list link;
    struct tenant *tenant;
    uint32_t epoch, level;
    uint64_t index;
    bool news; /* the loss has only just been found */
};

void unknown_init(struct array *array);
void unknown_end(struct array *array);
void note_lost_page(struct tenant *tenant, uint32_t level, uint64_t index, bool news);

/* One whose tenant takes part, or NULL. It stays valid, and listed, until it is done. */
struct lost_directory *next_lost_directory(const struct array *array);
void lost_directory_done(struct lost_directory *directory);
