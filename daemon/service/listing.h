/* What one of the config's lists of disks stands for now. Globs are expanded on a thread. */
#pragma once

#include "daemon/config/config.h"
#include "io/fiber.h"
#include "io/loop.h"

struct listing {
    struct loop *loop;
    const struct config *config;
    const struct path_list *patterns; /* the config's, which a reload may change */
    struct expansion_job *running, *latest;
    struct signal finished;
};

void listing_init(struct listing *listing, struct loop *loop, const struct config *config,
                  const struct path_list *patterns);
void listing_end(struct listing *listing);

/* Waits, in a fiber. After the first time, it falls back on the last result if a folder is slow. */
struct path_list listing_get(struct listing *listing);
