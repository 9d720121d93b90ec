/* What the rebuild, the scrub and the balance share: they go through the stripes a window at a time, skip
 * what does not matter to them, and give way to clients. */
#pragma once

#include "daemon/array/member/blank.h"
#include "daemon/array/task/task.h"
#include "daemon/array/write/lock.h"

enum { WINDOW_STRIPES = 2048 };

struct window {
    struct array *array;
    struct task *task;
    uint64_t from, to; /* `to` is a limit at first, then where the window ends */
    uint32_t crew;     /* stripes in memory at once */
    uint32_t most;     /* stripes to collect; 0 leaves it to window_open */
    bool capped;       /* `most` keeps to a limit on the rate */
    bool read_ahead;   /* all that matters before `to` is in memory, so it is taken whole */
    enum unread_means unread;
    bool (*region_matters)(const struct window *window, uint32_t region);
    bool (*stripe_matters)(const struct window *window, uint64_t stripe); /* may wait */

    struct range_lock lock;
    uint32_t count;
    uint64_t stripes[WINDOW_STRIPES];
};

/* Clients count as active for this long after a request. */
#define CLIENTS_ARE_ACTIVE (100 * MILLISECOND)

bool clients_active(const struct array *array);
/* How many stripes may be in memory at once, if each takes this many cells. */
uint32_t window_capacity(const struct array *array, uint64_t cells);
void window_close(struct window *window);
bool region_written(const struct window *window, uint32_t region);

/* These wait. */
void window_open(struct window *window);    /* locks it, and collects the stripes that matter */
void window_collect(struct window *window); /* only collects them, up to `most` */
bool stripe_written(const struct window *window, uint64_t stripe);
bool cell_ever_written(const struct window *window, uint64_t stripe, uint32_t cell);
