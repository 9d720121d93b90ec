#include "io/arena.h"
#include "io/disk.h"
#include "io/huge.h"

#include <criterion/criterion.h>

/* Returns how many of the buffers still held the mark of an earlier round, as no fresh mapping does. */
static size_t use_buffers(size_t count, size_t blocks)
{
    struct arena *arenas[512];
    size_t reused = 0;
    for (size_t i = 0; i < count; i++) {
        arenas[i] = arena_new();
        uint8_t *const last = arena_blocks(arenas[i], blocks) + blocks * DISK_ALIGNMENT - 1;
        reused += *last == 0xa5;
        *last = 0xa5;
    }
    for (size_t i = 0; i < count; i++)
        arena_release(arenas[i]);
    return reused;
}

Test(arena, a_pool_full_of_one_size_gives_way_to_another)
{
    use_buffers(512, 64);
    use_buffers(8, 256);
    cr_assert_eq(use_buffers(8, 256), 8);
}

Test(arena, keeps_no_more_than_its_bound)
{
    use_buffers(512, 256);
    cr_assert_eq(use_buffers(512, 256), 64);
}

Test(arena, small_kept_slabs_do_not_hold_many_huge_pages)
{
    enum { COUNT = 4096, STRIDE = 33 };
    static struct arena *arenas[COUNT];
    for (size_t i = 0; i < COUNT; i++)
        arena_blocks(arenas[i] = arena_new(), 16);
    for (size_t i = 0; i < COUNT; i++)
        arena_release(arenas[i * STRIDE % COUNT]);
    cr_assert_leq(huge_unused_bytes(), 64 * MIB);
}
