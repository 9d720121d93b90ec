#include "daemon/array/member/sore.h"

#include "daemon/array/state/heal.h"
#include "daemon/array/state/parts.h"

static void heal_blocks(const struct tenant *tenant, uint64_t first, uint32_t count)
{
    heal_set_later(tenant->array,
                   stripes_near_blocks(tenant->array->label, tenant->record.member, first, first + count));
}

void sore_note(struct tenant *tenant, uint64_t offset, uint64_t length, bool slow)
{
    const struct geometry *const geometry = &tenant->array->label->geometry;
    const uint64_t first = geometry_block_at(geometry, offset);
    if (first == NO_BLOCK)
        return; /* the block was being read from the log */
    const uint32_t count = (uint32_t)(length / BLOCK_BYTES);
    heal_blocks(tenant, first, count);
    if (!slow)
        return;
    struct sore_runs *const sore = &tenant->sore;
    sore->used += sore->runs[sore->next].count == 0;
    sore->runs[sore->next].first = first;
    sore->runs[sore->next].count = (uint32_t)min_u64(count, BITSET_SIZE);
    sore->runs[sore->next].left = (struct bitset){0};
    for (uint32_t i = 0; i < sore->runs[sore->next].count; i++)
        bitset_add(&sore->runs[sore->next].left, i);
    sore->next = (sore->next + 1) % COUNT_OF(sore->runs);
}

void sore_note_return(const struct tenant *tenant)
{
    const struct sore_runs *const sore = &tenant->sore;
    for (size_t i = 0; i < COUNT_OF(sore->runs); i++)
        if (sore->runs[i].count)
            heal_blocks(tenant, sore->runs[i].first, sore->runs[i].count);
}

static bool run_has(const struct sore_runs *sore, size_t run, uint64_t block)
{
    const uint64_t index = block - sore->runs[run].first;
    return index < sore->runs[run].count && bitset_has(&sore->runs[run].left, (uint32_t)index);
}

bool sore_within(const struct tenant *tenant, uint64_t first, uint32_t count)
{
    for (size_t i = 0; tenant->sore.used && i < COUNT_OF(tenant->sore.runs); i++)
        for (uint64_t block = first; block < first + count; block++)
            if (run_has(&tenant->sore, i, block))
                return true;
    return false;
}

uint16_t sore_take(struct tenant *tenant, uint64_t block, uint16_t mask)
{
    struct sore_runs *const sore = &tenant->sore;
    uint16_t taken = 0;
    for (size_t i = 0; sore->used && i < COUNT_OF(sore->runs); i++) {
        mask_for_each (index, mask) {
            if (!run_has(sore, i, block + index))
                continue;
            taken |= mask_bit(index);
            bitset_remove(&sore->runs[i].left, (uint32_t)(block + index - sore->runs[i].first));
        }
        if (sore->runs[i].count && bitset_count(&sore->runs[i].left) == 0) {
            sore->runs[i].count = 0;
            sore->used--;
        }
    }
    return taken;
}
