#include "io/arena.h"

#include "common/sanitizer.h"
#include "io/disk.h"
#include "io/huge.h"

#include <stdlib.h>

/* Freed slabs are kept, because the first touch of fresh memory costs more than the I/O into it; but fewer
 * of them when much is in use, so that the two peaks do not add up. Sizes are in blocks. */
enum {
    SLAB_CLASSES = 56,
    GROWN_BLOCKS = 64,
    HUGE_BLOCKS = 2 * HUGE_UNIT_BYTES / DISK_ALIGNMENT,
    MOST_KEPT = (64 << 20) / DISK_ALIGNMENT,
    MOST_KEPT_AND_USED = (128 << 20) / DISK_ALIGNMENT,
    LEAST_KEPT = (8 << 20) / DISK_ALIGNMENT,
};

struct slab {
    struct slab *next;
    uint8_t *data;
    unsigned size_class;
};

struct arena {
    uint32_t references;
    struct slab *slabs; /* the newest first */
    size_t free_blocks; /* at the end of the newest */
    struct arena *ward; /* held until this one ends */
};

static __thread struct slab *kept[SLAB_CLASSES];
static __thread size_t kept_blocks, used_blocks, pool_blocks;

void arena_widen_pool(size_t bytes)
{
    pool_blocks = bytes / DISK_ALIGNMENT;
}

/* 1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, ...: a slab wastes less than a fifth of itself. */
static size_t class_blocks(unsigned size_class)
{
    return size_class < 3 ? size_class + 1 : (size_t)(4 + (size_class - 3) % 4) << (size_class - 3) / 4;
}

/* A kept slab may be all that holds a huge page, so the unused parts of those count as kept too. */
static bool room_to_keep(size_t blocks)
{
    const uint64_t both = max_u64(MOST_KEPT_AND_USED, pool_blocks);
    return kept_blocks + huge_unused_bytes() / DISK_ALIGNMENT + blocks <=
           clamp_u64(both - min_u64(used_blocks, both), LEAST_KEPT, max_u64(MOST_KEPT, pool_blocks));
}

static struct slab *take_kept(unsigned size_class)
{
    struct slab *const slab = kept[size_class];
    kept[size_class] = slab->next;
    kept_blocks -= class_blocks(size_class);
    ASAN_UNPOISON_MEMORY_REGION(slab->data, class_blocks(size_class) * DISK_ALIGNMENT);
    return slab;
}

static void free_slab(struct slab *slab)
{
    if (class_blocks(slab->size_class) >= HUGE_BLOCKS)
        huge_give(slab->data, class_blocks(slab->size_class) * DISK_ALIGNMENT);
    else
        free(slab->data);
    free(slab);
}

/* A pool that is full of other sizes gives way to the size now in demand. */
static void make_way(unsigned size_class, size_t blocks)
{
    for (unsigned other = SLAB_CLASSES; !room_to_keep(blocks) && other-- > 0;)
        while (other != size_class && kept[other] && !room_to_keep(blocks))
            free_slab(take_kept(other));
}

static struct slab *take_slab(unsigned size_class)
{
    const size_t blocks = class_blocks(size_class);
    used_blocks += blocks;
    if (kept[size_class])
        return take_kept(size_class);
    make_way(size_class, 0);
    struct slab *const slab = xcalloc(1, sizeof *slab);
    slab->size_class = size_class;
    slab->data = blocks >= HUGE_BLOCKS ? huge_take(blocks * DISK_ALIGNMENT)
                                       : aligned_alloc(DISK_ALIGNMENT, blocks * DISK_ALIGNMENT);
    REQUIRE(slab->data != NULL);
    return slab;
}

static void give_slab(struct slab *slab)
{
    const size_t blocks = class_blocks(slab->size_class);
    used_blocks -= blocks;
    make_way(slab->size_class, blocks);
    ASAN_POISON_MEMORY_REGION(slab->data, blocks * DISK_ALIGNMENT);
    const unsigned size_class = slab->size_class;
    slab->next = kept[size_class];
    kept[size_class] = slab;
    kept_blocks += blocks;
    while (kept[size_class] && !room_to_keep(0))
        free_slab(take_kept(size_class));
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
    while (arena && --arena->references == 0) {
        struct arena *const ward = arena->ward;
        while (arena->slabs) {
            struct slab *const slab = arena->slabs;
            arena->slabs = slab->next;
            give_slab(slab);
        }
        free(arena);
        arena = ward;
    }
}

struct arena *arena_join(struct arena *arena, struct arena *ward)
{
    REQUIRE(!arena->ward);
    arena->ward = ward;
    return arena;
}

uint8_t *arena_blocks(struct arena *arena, size_t count)
{
    if (!arena->slabs || count > arena->free_blocks) {
        const size_t grown =
            arena->slabs ? min_u64(2 * class_blocks(arena->slabs->size_class), GROWN_BLOCKS) : 0;
        unsigned size_class = 0;
        while (class_blocks(size_class) < max_u64(count, grown))
            size_class++;
        REQUIRE(size_class < SLAB_CLASSES);
        struct slab *const slab = take_slab(size_class);
        slab->next = arena->slabs;
        arena->slabs = slab;
        arena->free_blocks = class_blocks(size_class);
    }
    const size_t used = class_blocks(arena->slabs->size_class) - arena->free_blocks;
    arena->free_blocks -= count;
    return arena->slabs->data + used * DISK_ALIGNMENT;
}

uint8_t *arena_zeroed_blocks(struct arena *arena, size_t count)
{
    return memset(arena_blocks(arena, count), 0, count * DISK_ALIGNMENT);
}
