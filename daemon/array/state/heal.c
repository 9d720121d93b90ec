#include "daemon/array/state/heal.h"

#include "daemon/array/state/address.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"

void heal_later(struct array *array, uint64_t from, uint64_t to)
{
    if (from >= to)
        return;
    for (uint32_t i = 0; i < array->label->heal.count; i++) {
        struct stripe_range *const range = &array->label->heal.ranges[i];
        if ((range->from <= to && from <= range->to) || i + 1 == MAX_HEAL_RANGES) {
            *range = (struct stripe_range){min_u64(range->from, from), max_u64(range->to, to)};
            return;
        }
    }
    array->label->heal.ranges[array->label->heal.count++] = (struct stripe_range){from, to};
    call_for_attention(array);
}

void heal_lost_page(struct array *array, uint32_t level, uint64_t index, bool news)
{
    uint64_t blocks = PAGE_ENTRIES;
    for (uint32_t i = 0; i < level; i++)
        blocks *= PAGE_ENTRIES;
    const struct stripe_range range = stripes_near_blocks(array->label, index * blocks, (index + 1) * blocks);
    /* Regions that were never written are skipped by every scrub, and now hold lost entries too. */
    if (stamp_for_visits(array, range) || news)
        heal_later(array, range.from, range.to);
}

bool heal_wanted(const struct array *array)
{
    return array->label->heal.count != 0;
}

struct stripe_range heal_take(struct array *array)
{
    return array->label->heal.ranges[--array->label->heal.count];
}
