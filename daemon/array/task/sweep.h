/* On disks that seek, one step of a task is a sweep: window after window, whose cells are read ahead so that
 * the disks stream. What is read ahead takes no lock and proves nothing (stripe/early.h), so a sweep changes
 * only how fast a task is. All of these take NULL, which stands for disks that do not seek. */
#pragma once

#include "daemon/array/stripe/stripe.h"
#include "daemon/array/task/window.h"

struct sweep;

/* Whether the task will want that cell. */
typedef bool cell_test(const struct array *array, uint64_t stripe, uint32_t cell);

struct sweep *sweep_begin(struct array *array, cell_test *wants);
/* Whether the step should go on, with a window that starts there. */
bool sweep_goes_on(const struct sweep *sweep, uint64_t from);
/* As stripe_new, with whatever was read ahead for the window that is open. */
struct stripe_work *sweep_stripe(const struct sweep *sweep, struct array *array, uint64_t stripe);

/* These wait. */
/* Before window_open: shortens the window to what has been read. A stripe takes about `cells` of memory. */
void sweep_fill(struct sweep *sweep, struct window *window, uint64_t cells);
void sweep_end(struct sweep *sweep);
