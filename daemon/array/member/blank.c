#include "daemon/array/member/blank.h"

#include "daemon/array/member/roster.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/parts.h"

static bool has_no_tables(struct tenant *tenant, uint32_t level, uint64_t index, struct block_range blocks,
                          enum unread_means unread)
{
    struct page *const page = table_pin_page(tenant, level, index);
    table_wait(page, NO_DEADLINE);
    if (unread == UNREAD_IS_BLANK && level && table_awaits_retry(page)) {
        table_unpin(page);
        return true;
    }
    bool none = !page->dead && (level || page->version == 0);
    const uint64_t child_blocks = level ? page_blocks(level - 1) : 1;
    const uint64_t end =
        level ? min_u64(div_round_up(blocks.end, child_blocks), (index + 1) * PAGE_ENTRIES) : 0;
    for (uint64_t child = max_u64(blocks.first / child_blocks, index * PAGE_ENTRIES); none && child < end;
         child++) {
        const uint64_t version = page->entries[child % PAGE_ENTRIES];
        /* A new or pruned page is in the cache before its parent knows of it. */
        const bool cached = table_cached(tenant, level - 1, child);
        if ((version == VERSION_UNKNOWN && !cached) || (version && level == 1))
            none = false;
        else if (version || cached)
            none = has_no_tables(tenant, level - 1, child, blocks, unread) && !page->dead;
    }
    table_unpin(page);
    return none;
}

bool tenant_blank(struct tenant *tenant, struct block_range blocks, enum unread_means unread)
{
    return tenant->drive &&
           has_no_tables(tenant, tenant->array->label->geometry.levels - 1, 0, blocks, unread);
}

bool blocks_blank(struct array *array, struct block_range blocks)
{
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_at(array, id)->drive && !tenant_blank(tenant_at(array, id), blocks, UNREAD_IS_BLANK))
            return false;
    return true;
}

static bool blank_near(struct tenant *tenant, struct stripe_range stripes, enum unread_means unread)
{
    const struct block_range blocks =
        blocks_near_stripes(tenant->array->label, tenant->record.member, stripes);
    return blocks.first == blocks.end || tenant_blank(tenant, blocks, unread);
}

bool stripes_blank(struct array *array, struct stripe_range stripes, enum unread_means unread)
{

    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_at(array, id)->drive && !blank_near(tenant_at(array, id), stripes, unread))
            return false;
    return true;
}

void add_members_not_blank(struct array *array, struct stripe_range stripes, struct bitset *members)
{

    for (uint32_t member = 0; member < array->label->members; member++) {
        struct tenant *const own = member_at(array, member)->own;
        if (!tenant_current(own) || !blank_near(own, stripes, UNREAD_IS_UNKNOWN))
            bitset_add(members, member);
    }
}
