/* Moving what stripes hold to other rows: between an extent and its shadow, and out of a zone that is being
 * drained. Each of these waits, is part of an activity, and moves as much as one transaction can. */
#pragma once

#include "daemon/array/format/label.h"

struct carried {
    bool done;      /* if not, the array has halted, or some block cannot be read now */
    uint64_t bytes; /* of data */
};

/* Both are first stripes of extents: the two sides of a shadow, either way round, or a used one and a free
 * one. */
struct carried carry_extent(struct array *array, uint64_t from, uint64_t to);
/* In the direction that has less to move. */
struct carried carry_merge(struct array *array, const struct shadow *shadow);

/* How many stripes of the source carry_drain may be given. */
uint64_t drain_capacity(const struct array *array, const struct zone *source);
/* The source's next stripes. The rows that they go to are live. */
struct carried carry_drain(struct array *array, struct stripe_range stripes);
