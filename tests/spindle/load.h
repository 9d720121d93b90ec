/* A client that keeps requests in flight, and checks what it reads. */
#pragma once

#include "daemon/array/array.h"

struct load {
    bool writes;
    bool scattered; /* the same seed gives the same places in the same order */
    bool flush_each;
    bool sustained;  /* with `flush_each`: a long run, timed with the work that its flushes put off */
    bool while_busy; /* ends early if the array's tasks do */
    uint32_t depth;
    uint64_t offset, span, request_bytes, requests, seed;
    uint64_t generation; /* of the bytes that are written, or expected */
};

/* Runs the clock until all is answered, and writes are flushed. Returns how many requests it made. */
uint64_t load_run(struct array *array, const struct load *load);
