#include "daemon/array/state/stamps.h"

#include "daemon/array/state/durable.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"

struct stamps {
    uint64_t durable[MAX_REGIONS];
    bool staged[MAX_REGIONS];
};

void stamps_init(struct array *array)
{
    array->stamps = state_new(array, sizeof *array->stamps);
}

void stamps_note_durable(struct array *array, const uint64_t *stamps)
{
    memcpy(array->stamps->durable, stamps, array->label->regions * sizeof *stamps);
}

void stamp_region(struct array *array, uint32_t region, uint64_t departure)
{
    array->label->stamps[region] = tick_current(array);
    if (array->stamps->durable[region] < departure)
        label_changed_now(array);
}

bool stamp_for_visits(struct array *array, struct stripe_set set)
{
    struct label *const label = array->label;
    bool skipped = false;
    for (const struct stripe_range *range = set.ranges; range < set.ranges + set.count; range++) {
        for (uint64_t stripe = range->from; stripe < range->to; stripe = region_end(label, stripe)) {
            uint64_t *const stamp = &label->stamps[region_of(array, stripe)];
            skipped |= *stamp == 0;
            *stamp = max_u64(*stamp, STAMP_UNWRITTEN);
        }
    }
    return skipped;
}

void region_note_staged(struct array *array, uint32_t region)
{
    array->stamps->staged[region] = true;
}

void regions_forget_staged(struct array *array)
{
    memset(array->stamps->staged, 0, sizeof array->stamps->staged);
}

bool region_blank(const struct array *array, uint32_t region)
{
    return !array->label->stamps[region] && !array->stamps->staged[region];
}
