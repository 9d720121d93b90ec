#include "daemon/array/member/sore.h"

#include "daemon/array/state/address.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/parts.h"

static void heal_blocks(const struct tenant *tenant, uint64_t first, uint32_t count)
{
    const struct stripe_range range =
        stripes_near_blocks(tenant->array->label, tenant->record.member, first, first + count);
    heal_later(tenant->array, range.from, range.to);
}

void sore_note(struct tenant *tenant, uint64_t offset, uint64_t length, bool slow)
{
    const struct geometry *const geometry = &tenant->array->label->geometry;
    if (offset < geometry->groups_offset)
        return; /* the block was being read from the log */
    const uint64_t first = geometry_block_at(geometry, offset);
    const uint32_t count = (uint32_t)(length / BLOCK_BYTES);
    heal_blocks(tenant, first, count);
    if (!slow)
        return;
    struct sore_runs *const sore = &tenant->sore;
    sore->used += sore->runs[sore->next].count == 0;
    sore->runs[sore->next].first = first;
    sore->runs[sore->next].count = count;
    sore->next = (sore->next + 1) % COUNT_OF(sore->runs);
}

void sore_note_return(const struct tenant *tenant)
{
    const struct sore_runs *const sore = &tenant->sore;
    for (size_t i = 0; i < COUNT_OF(sore->runs); i++)
        if (sore->runs[i].count)
            heal_blocks(tenant, sore->runs[i].first, sore->runs[i].count);
}

uint16_t sore_take(struct tenant *tenant, uint64_t block, uint16_t mask)
{
    struct sore_runs *const sore = &tenant->sore;
    const uint32_t width = tenant->array->label->geometry.width;
    uint16_t taken = 0;
    for (size_t i = 0; sore->used && i < COUNT_OF(sore->runs); i++) {
        if (!sore->runs[i].count || sore->runs[i].first - block >= width)
            continue;
        const uint16_t run = mask_range((uint32_t)(sore->runs[i].first - block), sore->runs[i].count);
        taken |= run & mask;
        if ((run & mask) == run) {
            sore->runs[i].count = 0;
            sore->used--;
        }
    }
    return taken;
}
