#include "daemon/array/state/heal.h"

#include "daemon/array/state/durable.h"
#include "daemon/array/state/event.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/stamps.h"

static void widen(struct stripe_range *range, struct stripe_range other)
{
    *range = (struct stripe_range){min_u64(range->from, other.from), max_u64(range->to, other.to)};
}

/* Into one that it touches; or into the last, if there is no room for another. */
static bool merge(struct stripe_range *ranges, uint32_t count, bool full, struct stripe_range range)
{
    for (uint32_t i = 0; i < count; i++) {
        if ((ranges[i].from <= range.to && range.from <= ranges[i].to) || (full && i + 1 == count)) {
            widen(&ranges[i], range);
            return true;
        }
    }
    return false;
}

void heal_later(struct array *array, uint64_t from, uint64_t to)
{
    struct heal_queue *const queue = &array->label->heal;
    const struct stripe_range range = {from, to};
    if (from >= to || merge(queue->ranges + queue->stranded, queue->count - queue->stranded,
                            queue->count == MAX_HEAL_RANGES, range))
        return;
    queue->ranges[queue->count++] = range;
    call_for_attention(array);
}

void heal_set_later(struct array *array, struct stripe_set set)
{
    for (uint32_t i = 0; i < set.count; i++)
        heal_later(array, set.ranges[i].from, set.ranges[i].to);
}

void heal_when_members_return(struct array *array, uint64_t stripe)
{
    struct heal_queue *const queue = &array->label->heal;
    const struct stripe_range range = {stripe, stripe + 1};
    if (merge(queue->ranges, queue->stranded, queue->stranded == MAX_HEAL_RANGES / 2, range))
        return;
    if (queue->count == MAX_HEAL_RANGES) {
        queue->count--;
        widen(&queue->ranges[queue->count - 1], queue->ranges[queue->count]);
    }
    queue->ranges[queue->count++] = queue->ranges[queue->stranded];
    queue->ranges[queue->stranded++] = range;
    progress_made(array);
    if (queue->stranded == 1)
        array_event(array, "data-stranded", LEVEL_ERROR, NULL,
                    "some blocks are damaged and cannot be decoded while a member is out; bring that member "
                    "back if you can, since replacing it loses them");
}

void heal_again(struct array *array)
{
    const struct label *const label = array->label;
    array->label->heal.stranded = 0;
    for (const struct byte_range *lost = label->lost; lost < label->lost + label->lost_count; lost++) {
        for (uint64_t offset = lost->offset, end = offset + lost->length; offset < end;) {
            const uint64_t length = min_u64(bytes_in_region(label, offset), end - offset);
            const uint64_t first = span_at(label, offset, 1).stripe;
            const uint64_t last = span_at(label, offset + length - 1, 1).stripe;
            heal_later(array, min_u64(first, last), max_u64(first, last) + 1);
            offset += length;
        }
    }
    call_for_attention(array);
}

bool heal_awaits_members(const struct array *array)
{
    return array->label->heal.stranded != 0;
}

struct stripe_set stripes_under_page(const struct array *array, uint32_t member, uint32_t level,
                                     uint64_t index)
{
    const uint64_t blocks = page_blocks(level);
    return stripes_near_blocks(array->label, member, index * blocks, (index + 1) * blocks);
}

void heal_lost_leaf(struct array *array, uint32_t member, uint64_t index, bool news)
{
    const struct stripe_set set = stripes_under_page(array, member, 0, index);
    /* Regions that were never written are skipped by every scrub, and now hold lost entries too. */
    if (stamp_for_visits(array, set) || news)
        heal_set_later(array, set);
}

bool heal_wanted(const struct array *array)
{
    return array->label->heal.count > array->label->heal.stranded;
}

struct stripe_range heal_take(struct array *array)
{
    struct heal_queue *const queue = &array->label->heal;
    return queue->taken = queue->ranges[--queue->count];
}

void heal_reached(struct array *array, uint64_t stripe)
{
    const uint64_t to = array->label->heal.taken.to;
    array->label->heal.taken = (struct stripe_range){0};
    heal_later(array, stripe, to);
}

bool heal_under_way(const struct array *array, struct stripe_set set)
{
    const struct stripe_range taken = array->label->heal.taken;
    for (uint32_t i = 0; i < set.count; i++)
        if (set.ranges[i].from < taken.to && taken.from < set.ranges[i].to)
            return true;
    return false;
}
