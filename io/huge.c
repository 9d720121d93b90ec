#include "io/huge.h"

#include "common/list.h"

#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#ifndef MADV_COLLAPSE
#define MADV_COLLAPSE 25 /* Linux 6.1 */
#endif

enum {
    PAGE_BYTES = 2 << 20,
    PAGE_UNITS = PAGE_BYTES / HUGE_UNIT_BYTES,
    MOST_SHARED_UNITS = PAGE_UNITS / 2, /* larger buffers would leave too much of a page unused */
};
_Static_assert(PAGE_UNITS == 64, "a page's units fill one word");

#define MOST_COLLAPSED (512 * MIB) /* it copies the pages, which would hold up the start */

/* A huge page that smaller buffers share. It goes back to the kernel with the last of them. */
struct shared_page {
    struct list link;
    uint8_t *memory;
    uint64_t taken; /* a bit for each unit */
};

static __thread struct list pages;
static __thread size_t unused_units;

static uint8_t *map_aligned(size_t bytes, int flags, int fd)
{
    const size_t length = round_up(bytes, (uint64_t)getpagesize());
    uint8_t *const room = mmap(NULL, length + PAGE_BYTES, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (room == MAP_FAILED)
        return NULL;
    const size_t before = round_up((uintptr_t)room, PAGE_BYTES) - (uintptr_t)room;
    uint8_t *const mapping = mmap(room + before, length, PROT_READ | PROT_WRITE, flags | MAP_FIXED, fd, 0);
    if (mapping == MAP_FAILED) {
        munmap(room, length + PAGE_BYTES);
        return NULL;
    }
    if (before)
        munmap(room, before);
    munmap(mapping + length, PAGE_BYTES - before);
    return mapping;
}

static uint8_t *map_fresh(size_t bytes)
{
    uint8_t *const memory = map_aligned(bytes, MAP_PRIVATE | MAP_ANONYMOUS, -1);
    REQUIRE(memory != NULL);
    madvise(memory, bytes, MADV_HUGEPAGE);
    return memory;
}

uint8_t *huge_map_file(int fd, size_t bytes)
{
    uint8_t *const memory = map_aligned(bytes, MAP_SHARED, fd);
    /* Unlike MADV_HUGEPAGE, this works on a tmpfs that is mounted without huge pages. */
    if (memory)
        madvise(memory, min_u64(bytes, MOST_COLLAPSED), MADV_COLLAPSE);
    return memory;
}

static uint64_t unit_mask(size_t first, size_t count)
{
    return (((uint64_t)1 << count) - 1) << first;
}

static uint8_t *take_units(struct shared_page *page, size_t count)
{
    for (size_t first = 0; page->taken != UINT64_MAX && first + count <= PAGE_UNITS; first++) {
        if (!(page->taken & unit_mask(first, count))) {
            page->taken |= unit_mask(first, count);
            unused_units -= count;
            return page->memory + first * HUGE_UNIT_BYTES;
        }
    }
    return NULL;
}

uint8_t *huge_take(size_t bytes)
{
    const size_t count = div_round_up(bytes, HUGE_UNIT_BYTES);
    if (count > MOST_SHARED_UNITS)
        return map_fresh(count * HUGE_UNIT_BYTES);
    if (!pages.next)
        list_init(&pages);
    list_for_each (page, &pages, struct shared_page, link) {
        uint8_t *const memory = take_units(page, count);
        if (memory)
            return memory;
    }
    struct shared_page *const page = xcalloc(1, sizeof *page);
    page->memory = map_fresh(PAGE_BYTES);
    list_append(&pages, &page->link);
    unused_units += PAGE_UNITS;
    return take_units(page, count);
}

static struct shared_page *page_of(const uint8_t *memory)
{
    list_for_each (page, &pages, struct shared_page, link)
        if ((uintptr_t)memory - (uintptr_t)page->memory < PAGE_BYTES)
            return page;
    return NULL;
}

void huge_give(uint8_t *memory, size_t bytes)
{
    const size_t count = div_round_up(bytes, HUGE_UNIT_BYTES);
    if (count > MOST_SHARED_UNITS) {
        munmap(memory, count * HUGE_UNIT_BYTES);
        return;
    }
    struct shared_page *const page = page_of(memory);
    REQUIRE(page != NULL);
    page->taken &= ~unit_mask((size_t)(memory - page->memory) / HUGE_UNIT_BYTES, count);
    unused_units += count;
    if (page->taken)
        return;
    unused_units -= PAGE_UNITS;
    munmap(page->memory, PAGE_BYTES);
    list_remove(&page->link);
    free(page);
}

size_t huge_unused_bytes(void)
{
    return unused_units * HUGE_UNIT_BYTES;
}
