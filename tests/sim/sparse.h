/* A sparse array of equal items, which start zeroed, never move, and can be listed in order of creation. */
#pragma once

#include "common/util.h"

struct sparse_slot;

/* Starts zeroed but for `item_bytes`. */
struct sparse {
    size_t item_bytes;
    size_t count;
    void **items;
    struct sparse_slot *slots;
    size_t slot_count;
};

void *sparse_find(const struct sparse *sparse, uint64_t index); /* NULL if it was never made */
void *sparse_make(struct sparse *sparse, uint64_t index);       /* it must not exist yet */
void sparse_clear(struct sparse *sparse);
