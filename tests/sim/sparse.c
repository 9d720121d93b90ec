#include "tests/sim/sparse.h"

#include "common/rng.h"

#include <stdlib.h>

struct sparse_slot {
    uint64_t index;
    void *item;
};

static struct sparse_slot *slot_for(const struct sparse *sparse, uint64_t index)
{
    const size_t mask = sparse->slot_count - 1;
    size_t at = mix64(index) & mask;
    while (sparse->slots[at].item && sparse->slots[at].index != index)
        at = (at + 1) & mask;
    return &sparse->slots[at];
}

static void enlarge(struct sparse *sparse)
{
    SCOPED struct sparse_slot *old = sparse->slots;
    const size_t old_count = sparse->slot_count;
    sparse->slot_count = old_count ? 2 * old_count : 256;
    sparse->slots = xcalloc(sparse->slot_count, sizeof *sparse->slots);
    sparse->items = xrealloc(sparse->items, sparse->slot_count / 2, sizeof *sparse->items);
    for (size_t i = 0; i < old_count; i++)
        if (old[i].item)
            *slot_for(sparse, old[i].index) = old[i];
}

void *sparse_find(const struct sparse *sparse, uint64_t index)
{
    return sparse->count ? slot_for(sparse, index)->item : NULL;
}

void *sparse_make(struct sparse *sparse, uint64_t index)
{
    if (2 * sparse->count == sparse->slot_count)
        enlarge(sparse);
    void *const item = xcalloc(1, sparse->item_bytes);
    *slot_for(sparse, index) = (struct sparse_slot){index, item};
    sparse->items[sparse->count++] = item;
    return item;
}

void sparse_clear(struct sparse *sparse)
{
    for (size_t i = 0; i < sparse->count; i++)
        free(sparse->items[i]);
    free(sparse->items);
    free(sparse->slots);
    *sparse = (struct sparse){.item_bytes = sparse->item_bytes};
}
