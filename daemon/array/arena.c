#include "daemon/array/arena.h"

#include "codec/codec.h"
#include "common/sanitizer.h"

#include <stdlib.h>

/* A slab of class n holds 2^n blocks. Freed slabs are kept, up to a bound, because the first touch of
 * fresh memory costs more than the I/O into it. */
enum { SLAB_CLASSES = 16, GROWN_CLASS = 6, KEPT_BLOCKS = (64 << 20) / BLOCK_BYTES };

struct slab {
    struct slab *next;
    uint8_t *data;
    unsigned size_class;
};

struct arena {
    uint32_t references;
    struct slab *slabs; /* the newest first */
    size_t free_blocks; /* at the end of the newest */
};

static __thread struct slab *kept[SLAB_CLASSES];
static __thread size_t kept_blocks;

static size_t class_blocks(unsigned size_class)
{
    return (size_t)1 << size_class;
}

static struct slab *take_kept(unsigned size_class)
{
    struct slab *const slab = kept[size_class];
    kept[size_class] = slab->next;
    kept_blocks -= class_blocks(size_class);
    ASAN_UNPOISON_MEMORY_REGION(slab->data, class_blocks(size_class) * BLOCK_BYTES);
    return slab;
}

static void free_slab(struct slab *slab)
{
    free(slab->data);
    free(slab);
}

static struct slab *take_slab(unsigned size_class)
{
    if (kept[size_class])
        return take_kept(size_class);
    /* A full pool of the wrong sizes makes way for the size now in demand. */
    for (unsigned other = SLAB_CLASSES; other-- > 0 && kept_blocks > KEPT_BLOCKS / 2;) {
        if (kept[other]) {
            free_slab(take_kept(other));
            break;
        }
    }
    struct slab *const slab = xcalloc(1, sizeof *slab);
    slab->size_class = size_class;
    slab->data = aligned_alloc(BLOCK_BYTES, class_blocks(size_class) * BLOCK_BYTES);
    REQUIRE(slab->data != NULL);
    return slab;
}

static void give_slab(struct slab *slab)
{
    const size_t blocks = class_blocks(slab->size_class);
    if (kept_blocks + blocks > KEPT_BLOCKS) {
        free_slab(slab);
        return;
    }
    ASAN_POISON_MEMORY_REGION(slab->data, blocks * BLOCK_BYTES);
    slab->next = kept[slab->size_class];
    kept[slab->size_class] = slab;
    kept_blocks += blocks;
}

struct arena *arena_new(void)
{
    return arena_hold(xcalloc(1, sizeof(struct arena)));
}

struct arena *arena_hold(struct arena *arena)
{
    arena->references++;
    return arena;
}

void arena_release(struct arena *arena)
{
    if (!arena || --arena->references > 0)
        return;
    while (arena->slabs) {
        struct slab *const slab = arena->slabs;
        arena->slabs = slab->next;
        give_slab(slab);
    }
    free(arena);
}

uint8_t *arena_blocks(struct arena *arena, size_t count)
{
    if (!arena->slabs || count > arena->free_blocks) {
        unsigned size_class = arena->slabs ? (unsigned)min_u64(arena->slabs->size_class + 1, GROWN_CLASS) : 0;
        while (class_blocks(size_class) < count)
            size_class++;
        REQUIRE(size_class < SLAB_CLASSES);
        struct slab *const slab = take_slab(size_class);
        slab->next = arena->slabs;
        arena->slabs = slab;
        arena->free_blocks = class_blocks(size_class);
    }
    const size_t used = class_blocks(arena->slabs->size_class) - arena->free_blocks;
    arena->free_blocks -= count;
    return arena->slabs->data + used * BLOCK_BYTES;
}

uint8_t *arena_zeroed_blocks(struct arena *arena, size_t count)
{
    return memset(arena_blocks(arena, count), 0, count * BLOCK_BYTES);
}
