#include "daemon/array/task/prune.h"

#include "daemon/array/format/zoning.h"
#include "daemon/array/member/blank.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

enum { BRANCHES_IN_A_TURN = 16 };

static bool never_written(const struct array *array, struct stripe_range range)
{
    for (uint32_t region = region_of(array, range.from); region <= region_of(array, range.to - 1); region++)
        if (array->label->stamps[region] > STAMP_UNWRITTEN)
            return false;
    return true;
}

/* Whether the stripes were all zeroes when this began: so they were if enough members to decode them had no
 * tables there. Waits. */
static bool were_blank(struct array *array, struct stripe_range range)
{
    if (never_written(array, range))
        return true;
    struct losses losses = array_losses(array);
    add_members_not_blank(array, range, &losses.members);
    /* A spare that was given up meanwhile no longer holds what it did. */
    const struct losses now = array_losses(array);
    return memcmp(losses.spared, now.spared, sizeof now.spared) == 0 && zones_survive(array->label, &losses);
}

static bool all_were_blank(struct array *array, struct stripe_set set)
{
    for (uint32_t i = 0; i < set.count; i++)
        if (!were_blank(array, set.ranges[i]))
            return false;
    return true;
}

static bool still_unknown(const struct page *page, uint64_t child)
{
    return !page->dead && page->entries[child % PAGE_ENTRIES] == VERSION_UNKNOWN &&
           !table_cached(page->tenant, page->level - 1, child);
}

static bool must_give_way(const struct array *array)
{
    return array_halted(array) || array_paused(array) || array_closing(array);
}

static void prune_page(struct tenant *tenant, uint32_t level, uint64_t index, bool news)
{
    struct array *const array = tenant->array;
    struct page *const page = table_pin_page(tenant, level, index);
    table_wait(page, NO_DEADLINE);
    if (level == 0 && !page->dead && table_has_losses(page))
        heal_lost_leaf(array, tenant->record.member, index, news);
    for (uint32_t i = 0;
         level && i < PAGE_ENTRIES && !page->dead && !table_awaits_retry(page) && !must_give_way(array);
         i++) {
        const uint64_t child = index * PAGE_ENTRIES + i;
        if (page->entries[i] != VERSION_UNKNOWN && !table_cached(tenant, level - 1, child))
            continue;
        if (i % BRANCHES_IN_A_TURN == 0)
            fiber_yield();
        /* A write to the branch meanwhile brings it into the cache, and then into this page. */
        if (still_unknown(page, child) &&
            all_were_blank(array, stripes_under_page(array, tenant->record.member, level - 1, child)) &&
            still_unknown(page, child))
            table_restore(page, child, 0);
        else if (!page->dead)
            prune_page(tenant, level - 1, child, news);
    }
    table_unpin(page);
}

bool prune_directory(const struct lost_directory *directory)
{
    prune_page(directory->tenant, directory->level, directory->index, directory->news);
    return !must_give_way(directory->tenant->array);
}
