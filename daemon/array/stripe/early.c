#include "daemon/array/stripe/early.h"

#include <stdlib.h>

static int compare_cells(const void *left, const void *right)
{
    return order_u64(((const struct early_cell *)left)->cell, ((const struct early_cell *)right)->cell);
}

const struct early_cell *early_cell_of(const struct early_stripe *early, uint32_t cell)
{
    const struct early_cell key = {.cell = (uint16_t)cell};
    return early->count ? bsearch(&key, early->cells, early->count, sizeof key, compare_cells) : NULL;
}

uint8_t *early_blocks(const struct early_stripe *early, uint32_t cell, const struct home *home, uint16_t run)
{
    const struct early_cell *found = early_cell_of(early, cell);
    if (!found || found->tenant != home->tenant || found->epoch != home->tenant->epoch ||
        found->block != home->block)
        return NULL;
    while (found > early->cells && found[-1].cell == cell)
        found--;
    for (; found < early->cells + early->count && found->cell == cell; found++)
        if (!(run & ~found->mask))
            return found->data + (size_t)(mask_first(run) - mask_first(found->mask)) * BLOCK_BYTES;
    return NULL;
}
