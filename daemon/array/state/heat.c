#include "daemon/array/state/heat.h"

#include "daemon/array/state/address.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

#define HALF_LIFE (3600 * SECOND)

struct heat {
    float *blocks; /* the reads, then the writes */
    uint64_t aged_at, last_request;
};

static size_t entries(const struct array *array)
{
    return array->label->band_entries;
}

void heat_init(struct array *array)
{
    array->heat = state_new(array, sizeof *array->heat);
}

void heat_end(struct array *array)
{
    free(array->heat->blocks);
}

void heat_reset(struct array *array)
{
    free(array->heat->blocks);
    array->heat->blocks = xcalloc(2 * entries(array), sizeof(float));
}

void heat_widen(struct array *array, uint32_t old_columns)
{
    const struct zone *const zone = first_zone(array);
    SCOPED float *old = array->heat->blocks;
    array->heat->blocks = xcalloc(2 * entries(array), sizeof(float));
    for (size_t row = 0; row < 2 * (size_t)zone->bands; row++)
        memcpy(&array->heat->blocks[row * zone->columns], &old[row * old_columns], old_columns * sizeof *old);
}

void heat_begin_ageing(struct array *array)
{
    array->heat->aged_at = array_now(array);
}

void heat_age(struct array *array)
{
    if (array_now(array) - array->heat->aged_at < HALF_LIFE / 8)
        return;
    array->heat->aged_at = array_now(array);
    for (size_t i = 0; i < 2 * entries(array); i++)
        array->heat->blocks[i] *= 0.917F; /* the eighth root of a half */
}

void heat_note(struct array *array, enum heat_kind kind, const struct span *span)
{
    const struct zone *const zone = zone_of(array->label, span->stripe);
    const size_t entry =
        zone->first_band_entry + (size_t)band_of(zone, span->stripe) * zone->columns + span->column;
    array->heat->blocks[kind * entries(array) + entry] += (float)mask_count(span_mask(span));
}

const float *heat_of(const struct array *array, enum heat_kind kind)
{
    return array->heat->blocks + kind * entries(array);
}

void note_request(struct array *array)
{
    array->heat->last_request = array_now(array);
}

uint64_t last_request(const struct array *array)
{
    return array->heat->last_request;
}
