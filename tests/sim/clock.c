#include "tests/sim/clock.h"

#include "common/rng.h"
#include "tests/sim/report.h"

#include <stdlib.h>

enum { WALL_CLOCK_START = 1700000000, MAX_STEPS_AT_ONE_INSTANT = 2000000 };

struct entry {
    uint64_t deadline, order;
    struct timer *timer;
};

struct offloaded {
    struct timer timer;
    struct work *work;
    bool ran;
};

static struct {
    uint64_t now, armings, steps_at_this_instant;
    struct rng rng;
    struct entry *heap;
    size_t count, capacity;
} state;

uint64_t draw_below(uint64_t limit)
{
    return rng_below(&state.rng, limit);
}

uint64_t draw_between(uint64_t low, uint64_t high)
{
    return low + draw_below(high - low + 1);
}

uint64_t draw_scale(uint64_t low, uint64_t high)
{
    const uint64_t doublings = 63 - (uint64_t)__builtin_clzll(high / low);
    const uint64_t from = low << draw_between(0, doublings);
    return draw_between(from, min_u64(2 * from - 1, high));
}

bool one_in(uint64_t odds)
{
    return odds && draw_below(odds) == 0;
}

static bool earlier(const struct entry *a, const struct entry *b)
{
    return a->deadline != b->deadline ? a->deadline < b->deadline : a->order < b->order;
}

static void put(size_t position, struct entry entry)
{
    state.heap[position] = entry;
    entry.timer->position = position;
}

/* Fills the gap at `position` with the entry, moving it to where it belongs. */
static void sift(size_t position, struct entry entry)
{
    while (position > 0 && earlier(&entry, &state.heap[(position - 1) / 2])) {
        put(position, state.heap[(position - 1) / 2]);
        position = (position - 1) / 2;
    }
    for (size_t child = 2 * position + 1; child < state.count; child = 2 * position + 1) {
        if (child + 1 < state.count && earlier(&state.heap[child + 1], &state.heap[child]))
            child++;
        if (!earlier(&state.heap[child], &entry))
            break;
        put(position, state.heap[child]);
        position = child;
    }
    put(position, entry);
}

void clock_disarm(struct timer *timer)
{
    if (!timer->armed)
        return;
    timer->armed = false;
    if (timer->position != --state.count)
        sift(timer->position, state.heap[state.count]);
}

void clock_arm(struct timer *timer, uint64_t delay)
{
    clock_disarm(timer);
    if (state.count == state.capacity) {
        state.capacity = 2 * state.capacity + 64;
        state.heap = xrealloc(state.heap, state.capacity, sizeof *state.heap);
    }
    timer->armed = true;
    timer->deadline = state.now + min_u64(delay, UINT64_MAX - state.now);
    sift(state.count++, (struct entry){timer->deadline, state.armings++, timer});
}

bool clock_step(uint64_t deadline)
{
    if (clock_idle() || state.heap[0].deadline > deadline) {
        state.now = max_u64(state.now, deadline);
        return false;
    }
    struct timer *const timer = state.heap[0].timer;
    state.steps_at_this_instant = timer->deadline == state.now ? state.steps_at_this_instant + 1 : 0;
    if (state.steps_at_this_instant > MAX_STEPS_AT_ONE_INSTANT)
        violation("the engine spins without letting time pass");
    state.now = timer->deadline;
    clock_disarm(timer);
    timer->fire(timer);
    return true;
}

void clock_pass(uint64_t duration)
{
    const uint64_t deadline = state.now + duration;
    while (clock_step(deadline))
        continue;
}

uint64_t clock_now(void)
{
    return state.now;
}

bool clock_idle(void)
{
    return state.count == 0;
}

uint64_t clock_digest(void)
{
    return mix64(state.rng.state ^ mix64(state.now ^ mix64(state.armings)));
}

void clock_reset(uint64_t seed)
{
    REQUIRE(clock_idle());
    state.now = SECOND;
    state.armings = 0;
    state.rng.state = mix64(seed);
}

static uint64_t runtime_now(struct runtime *runtime)
{
    (void)runtime;
    return state.now;
}

static uint64_t runtime_wall_seconds(struct runtime *runtime)
{
    (void)runtime;
    return WALL_CLOCK_START + state.now / SECOND;
}

static void runtime_random(struct runtime *runtime, void *bytes, size_t length)
{
    (void)runtime;
    for (size_t i = 0; i < length; i++)
        ((uint8_t *)bytes)[i] = (uint8_t)rng_next(&state.rng);
}

static void runtime_arm(struct runtime *runtime, struct timer *timer, uint64_t delay)
{
    (void)runtime;
    clock_arm(timer, delay);
}

static void runtime_disarm(struct runtime *runtime, struct timer *timer)
{
    (void)runtime;
    clock_disarm(timer);
}

/* Other things happen both before the work runs and before the engine hears of it. */
static void advance_work(struct timer *timer)
{
    struct offloaded *const offloaded = CONTAINER_OF(timer, struct offloaded, timer);
    struct work *const work = offloaded->work;
    if (offloaded->ran) {
        free(offloaded);
        work->done(work);
        return;
    }
    work->run(work);
    offloaded->ran = true;
    clock_arm(timer, draw_scale(MICROSECOND, MILLISECOND));
}

static void runtime_offload(struct runtime *runtime, struct work *work)
{
    (void)runtime;
    struct offloaded *const offloaded = xcalloc(1, sizeof *offloaded);
    *offloaded = (struct offloaded){.timer.fire = advance_work, .work = work};
    clock_arm(&offloaded->timer, draw_scale(MICROSECOND, MILLISECOND));
}

struct runtime *clock_runtime(void)
{
    static struct runtime runtime = {
        .now = runtime_now,
        .wall_seconds = runtime_wall_seconds,
        .random = runtime_random,
        .arm = runtime_arm,
        .disarm = runtime_disarm,
        .offload = runtime_offload,
    };
    return &runtime;
}
