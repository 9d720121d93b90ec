/* Time, randomness and other cores, as the engine sees them. The event loop provides the real ones and
 * the simulator its own. Callbacks run on the loop's thread, never inside the call that arranged them. */
#pragma once

#include "common/list.h"

/* Starts zeroed but for `fire`. */
struct timer {
    void (*fire)(struct timer *timer);
    bool armed; /* cleared before `fire` runs */
    /* The runtime's own. */
    uint64_t deadline;
    size_t position;
    struct list link;
};

struct work {
    void (*run)(struct work *work); /* on any thread; touches only what the work owns */
    void (*done)(struct work *work);
    struct list link; /* the runtime's own */
};

struct runtime {
    /* Monotonic nanoseconds, which go on while the process is stopped. Never 0. */
    uint64_t (*now)(struct runtime *runtime);
    uint64_t (*wall_seconds)(struct runtime *runtime);
    void (*random)(struct runtime *runtime, void *bytes, size_t length);
    /* Moves the timer if it is armed. With no delay, it fires after the completions at hand and before
     * the loop next enters the kernel, which makes it the way to batch. */
    void (*arm)(struct runtime *runtime, struct timer *timer, uint64_t delay);
    void (*disarm)(struct runtime *runtime, struct timer *timer); /* armed or not */
    void (*offload)(struct runtime *runtime, struct work *work);
};
