#include "daemon/array/task/window.h"

#include "daemon/array/member/home.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/parts.h"

enum {
    MOST_SCANNED = 16384,
    SHORTEST_LEAP = 64, /* stripes: about what a leaf covers */
    WINDOW_BYTES = 48 << 20,
    SMALLEST_CREW = 16,
    LARGEST_CREW = 256,
    IDLE_ROUNDS = 32
};

bool clients_active(const struct array *array)
{
    return array_now(array) - last_request(array) < CLIENTS_ARE_ACTIVE;
}

uint32_t window_capacity(const struct array *array, uint64_t cells)
{
    const uint64_t stripe_bytes = max_u64(cells, 1) * array->label->geometry.width * BLOCK_BYTES;
    /* Enough to keep every member busy. More would only spill out of the processor's caches. */
    const uint64_t useful = clamp_u64(array->label->members * 3 / 2, SMALLEST_CREW, LARGEST_CREW);
    return (uint32_t)clamp_u64(WINDOW_BYTES / stripe_bytes / (clients_active(array) ? 4 : 1), 1, useful);
}

bool region_written(const struct window *window, uint32_t region)
{
    return window->array->label->stamps[region] != 0;
}

bool cell_ever_written(const struct window *window, uint64_t stripe, uint32_t cell)
{
    struct home homes[MAX_HOMES];
    const uint32_t count = valid_homes(window->array, stripe, cell, homes);
    for (const struct home *home = homes; home < homes + count; home++)
        if (table_version(home->tenant, home->block) &&
            !tenant_blank(home->tenant, (struct block_range){home->block, home->block + 1}, window->unread))
            return true;
    return false;
}

bool stripe_written(const struct window *window, uint64_t stripe)
{
    for (uint32_t cell = 0; cell < code_cells(coding_of(window->array, stripe)->code); cell++)
        if (cell_ever_written(window, stripe, cell))
            return true;
    return false;
}

/* The questions that follow wait for one tenant's directory after another, so all are set loading first. So
 * is the next one, for which a stream would have to stop. */
static void ask_for_directories(struct array *array, uint64_t stripe)
{
    const struct label *const label = array->label;

    for (uint32_t id = 0; array_seeks(array) && id < tenant_count(array); id++) {
        struct tenant *const tenant = tenant_at(array, id);
        if (!tenant->drive)
            continue;
        const struct block_range blocks =
            blocks_near_stripes(label, tenant->record.member, (struct stripe_range){stripe, stripe + 1});
        const uint64_t first = blocks.first / page_blocks(1);
        for (uint64_t index = first; index < min_u64(first + 2, label->geometry.pages[1]); index++)
            table_unpin(table_pin_page(tenant, 1, index));
    }
}

/* A region of a large array is gigabytes of each member, however little of it was written. */
static uint64_t leap_over_blanks(const struct window *window, uint64_t stripe, uint64_t end)
{
    for (uint64_t leap = SHORTEST_LEAP; stripe < end; leap *= 2) {
        const uint64_t to = stripe + min_u64(leap, end - stripe);
        ask_for_directories(window->array, to - 1);
        if (!stripes_blank(window->array, (struct stripe_range){stripe, to}, window->unread))
            break;
        stripe = to;
    }
    return stripe;
}

void window_collect(struct window *window)
{
    struct array *const array = window->array;
    /* It is sized for one zone. */
    const struct zone *const zone = zone_of(array->label, window->from);
    const uint64_t last = min_u64(window->to, zone->end_stripe), end = min_u64(last, zone->live.to);
    uint64_t stripe = min_u64(max_u64(window->from, zone->live.from), last);
    uint32_t passed_over = 0, looked_at = 0;
    for (uint32_t scanned = 0; stripe < end && window->count < window->most && scanned < MOST_SCANNED;
         scanned++) {
        if (!window->region_matters(window, region_of(array, stripe))) {
            stripe = min_u64(region_end(array->label, stripe), end);
            continue;
        }
        if (looked_at++ % SHORTEST_LEAP == 0)
            ask_for_directories(array, stripe);
        const bool matters = window->stripe_matters(window, stripe);
        if (matters)
            window->stripes[window->count++] = stripe;
        stripe++;
        passed_over = matters ? 0 : passed_over + 1;
        if (passed_over && passed_over % SHORTEST_LEAP == 0)
            stripe = leap_over_blanks(window, stripe, min_u64(region_end(array->label, stripe - 1), end));
    }
    window->to = stripe < end ? stripe : last;
}

static void shorten(struct window *window)
{
    /* The members go idle at the end of a window, but a client's write may have to wait for all of it. */
    const uint32_t longest = clients_active(window->array)
                                 ? window->crew
                                 : (uint32_t)min_u64(IDLE_ROUNDS * window->crew, WINDOW_STRIPES);
    window->most = window->most ? (uint32_t)min_u64(window->most, longest) : longest;
    const uint64_t step = max_u64(window->task->step, window->most);
    window->to = window->from + min_u64(step, window->to - window->from);
}

void window_open(struct window *window)
{
    if (window->read_ahead)
        window->most = window->capped ? window->most : WINDOW_STRIPES;
    else
        shorten(window);
    range_lock(window->array, &window->lock, window->from, window->to);
    window_collect(window);
    window->lock.range.to = window->to;
    window->task->step = 2 * (window->to - window->from);
}

void window_close(struct window *window)
{
    range_unlock(window->array, &window->lock);
}
