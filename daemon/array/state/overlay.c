#include "daemon/array/state/overlay.h"

#include "codec/codec.h"
#include "common/rng.h"

#include <stdlib.h>

struct slot {
    uint64_t key; /* the block plus one; 0 if free */
    uint64_t position;
};

#define FIRST_KEPT ((uint64_t)1 << 63)

struct overlay {
    uint8_t **kept;
    size_t kept_count;
    struct slot *slots;
    size_t capacity, count;
};

struct overlay *overlay_new(void)
{
    struct overlay *const overlay = xcalloc(1, sizeof *overlay);
    overlay->capacity = 64;
    overlay->slots = xcalloc(overlay->capacity, sizeof *overlay->slots);
    return overlay;
}

void overlay_free(struct overlay *overlay)
{
    if (!overlay)
        return;
    for (size_t i = 0; i < overlay->kept_count; i++)
        free(overlay->kept[i]);
    free(overlay->kept);
    free(overlay->slots);
    free(overlay);
}

static struct slot *slot_for(const struct overlay *overlay, uint64_t key)
{
    size_t index = mix64(key) & (overlay->capacity - 1);
    while (overlay->slots[index].key && overlay->slots[index].key != key)
        index = (index + 1) & (overlay->capacity - 1);
    return &overlay->slots[index];
}

static void grow(struct overlay *overlay)
{
    const struct overlay old = *overlay;
    overlay->capacity *= 2;
    overlay->slots = xcalloc(overlay->capacity, sizeof *overlay->slots);
    for (size_t i = 0; i < old.capacity; i++)
        if (old.slots[i].key)
            *slot_for(overlay, old.slots[i].key) = old.slots[i];
    free(old.slots);
}

void overlay_set(struct overlay *overlay, uint64_t block, uint64_t position)
{
    if (2 * overlay->count >= overlay->capacity)
        grow(overlay);
    struct slot *const slot = slot_for(overlay, block + 1);
    if (!slot->key && position == NOT_IN_LOG)
        return;
    overlay->count += !slot->key;
    *slot = (struct slot){block + 1, position};
}

uint64_t overlay_get(const struct overlay *overlay, uint64_t block)
{
    const struct slot *const slot = overlay ? slot_for(overlay, block + 1) : NULL;
    return slot && slot->key ? slot->position : NOT_IN_LOG;
}

void overlay_keep(struct overlay *overlay, uint64_t block, const uint8_t *data)
{
    overlay->kept = xrealloc(overlay->kept, overlay->kept_count + 1, sizeof(uint8_t *));
    overlay->kept[overlay->kept_count] = memcpy(xrealloc(NULL, 1, BLOCK_BYTES), data, BLOCK_BYTES);
    overlay_set(overlay, block, FIRST_KEPT + overlay->kept_count++);
}

const uint8_t *overlay_kept(const struct overlay *overlay, uint64_t position)
{
    return overlay && position >= FIRST_KEPT && position - FIRST_KEPT < overlay->kept_count
               ? overlay->kept[position - FIRST_KEPT]
               : NULL;
}
