#include "tests/sim/medium.h"

#include "tests/sim/clock.h"

#include <stdlib.h>
#include <string.h>

struct version {
    struct version *older;
    uint64_t completion;
    uint8_t bytes[PAGE_BYTES];
};

/* The oldest version is the durable one; NULL there stands for a blank page. */
struct page {
    uint64_t number;
    struct version *cached, *durable;
    bool unreadable, discarded;
    struct list dirty;
};

enum cache_loss { LOSE_ALL, LOSE_NOTHING, LOSE_PAGES, LOSE_SECTORS, LOSE_A_FEW_SECTORS, CACHE_LOSSES };

static struct version *unused_versions;

static struct version *version_new(void)
{
    struct version *const version = unused_versions ? unused_versions : xcalloc(1, sizeof *version);
    unused_versions = version->older;
    version->older = NULL;
    return version;
}

static void versions_free(struct version *newest)
{
    while (newest) {
        struct version *const older = newest->older;
        newest->older = unused_versions;
        unused_versions = newest;
        newest = older;
    }
}

void medium_init(struct medium *medium, uint8_t blank)
{
    *medium = (struct medium){.pages.item_bytes = sizeof(struct page), .blank = blank};
    list_init(&medium->dirty);
}

void medium_clear(struct medium *medium)
{
    for (size_t i = 0; i < medium->pages.count; i++) {
        struct page *const page = medium->pages.items[i];
        versions_free(page->cached);
        versions_free(page->durable);
    }
    sparse_clear(&medium->pages);
    list_init(&medium->dirty);
}

static struct page *page_get(struct medium *medium, uint64_t number)
{
    struct page *page = sparse_find(&medium->pages, number);
    if (!page) {
        page = sparse_make(&medium->pages, number);
        page->number = number;
        list_init(&page->dirty);
    }
    return page;
}

static struct version *durable_version(const struct medium *medium, struct page *page)
{
    if (!page->durable) {
        page->durable = version_new();
        memset(page->durable->bytes, medium->blank, PAGE_BYTES);
    }
    return page->durable;
}

bool medium_read(const struct medium *medium, uint64_t number, uint8_t *bytes)
{
    const struct page *const page = sparse_find(&medium->pages, number);
    if (page && (page->cached || page->durable))
        memcpy(bytes, (page->cached ? page->cached : page->durable)->bytes, PAGE_BYTES);
    else
        memset(bytes, medium->blank, PAGE_BYTES);
    return !page || !page->unreadable;
}

bool medium_allocated(const struct medium *medium, uint64_t number)
{
    const struct page *const page = sparse_find(&medium->pages, number);
    return page && !page->discarded;
}

bool medium_unreadable(const struct medium *medium, uint64_t number)
{
    const struct page *const page = sparse_find(&medium->pages, number);
    return page && page->unreadable;
}

void medium_write(struct medium *medium, uint64_t number, const uint8_t *bytes, unsigned sectors,
                  uint64_t completion)
{
    struct version *const version = version_new();
    if (sectors == ALL_SECTORS) {
        memcpy(version->bytes, bytes, PAGE_BYTES);
    } else {
        medium_read(medium, number, version->bytes);
        for (size_t i = 0; i < PAGE_SECTORS; i++)
            if (sectors >> i & 1)
                memcpy(version->bytes + i * SECTOR_BYTES, bytes + i * SECTOR_BYTES, SECTOR_BYTES);
    }
    struct page *const page = page_get(medium, number);
    if (!page->cached)
        list_append(&medium->dirty, &page->dirty);
    version->completion = completion;
    version->older = page->cached;
    page->cached = version;
    page->unreadable = page->discarded = false;
}

void medium_discard(struct medium *medium, uint64_t first_page, uint64_t pages, uint64_t completion)
{
    uint8_t blank[PAGE_BYTES];
    memset(blank, medium->blank, sizeof blank);
    for (size_t i = 0; i < medium->pages.count; i++) {
        struct page *const page = medium->pages.items[i];
        if (page->number - first_page < pages) {
            medium_write(medium, page->number, blank, ALL_SECTORS, completion);
            page->discarded = true;
        }
    }
}

static void flush_page(struct page *page, uint64_t begun)
{
    struct version **covered = &page->cached;
    while (*covered && (*covered)->completion > begun)
        covered = &(*covered)->older;
    if (!*covered)
        return;
    versions_free(page->durable);
    page->durable = *covered;
    *covered = NULL;
    versions_free(page->durable->older);
    page->durable->older = NULL;
    if (!page->cached)
        list_remove(&page->dirty);
}

void medium_flush(struct medium *medium, uint64_t begun)
{
    list_for_each (page, &medium->dirty, struct page, dirty)
        flush_page(page, begun);
}

void medium_flush_pages(struct medium *medium, uint64_t first_page, uint64_t pages)
{
    for (uint64_t number = first_page; number < first_page + pages; number++)
        flush_page(page_get(medium, number), UINT64_MAX);
}

/* One of the cached versions, or NULL for the durable one. */
static const struct version *draw_version(const struct page *page)
{
    const struct version *chosen = NULL;
    uint64_t seen = 1;
    for (const struct version *version = page->cached; version; version = version->older)
        if (one_in(++seen))
            chosen = version;
    return chosen;
}

static void lose_cached_page(const struct medium *medium, struct page *page, enum cache_loss loss)
{
    const struct version *kept = loss == LOSE_PAGES ? draw_version(page) : NULL;
    for (size_t at = 0; at < PAGE_BYTES && loss != LOSE_ALL; at += SECTOR_BYTES) {
        if (loss == LOSE_SECTORS || (loss == LOSE_A_FEW_SECTORS && one_in(32)))
            kept = draw_version(page);
        else if (loss != LOSE_PAGES)
            kept = page->cached;
        if (kept)
            memcpy(durable_version(medium, page)->bytes + at, kept->bytes + at, SECTOR_BYTES);
    }
    versions_free(page->cached);
    page->cached = NULL;
    list_remove(&page->dirty);
}

void medium_lose_cache(struct medium *medium)
{
    const enum cache_loss loss = (enum cache_loss)draw_below(CACHE_LOSSES);
    list_for_each (page, &medium->dirty, struct page, dirty)
        lose_cached_page(medium, page, loss);
}

void medium_copy(struct medium *to, const struct medium *from)
{
    medium_clear(to);
    for (size_t i = 0; i < from->pages.count; i++) {
        const struct page *const original = from->pages.items[i];
        struct page *const page = page_get(to, original->number);
        page->durable = version_new();
        page->unreadable = !medium_read(from, page->number, page->durable->bytes);
    }
}

uint64_t medium_draw_page(const struct medium *medium)
{
    if (!medium->pages.count)
        return 0;
    /* The first pages written are labels and the like: few, but worth hitting. */
    const size_t index = one_in(4) ? draw_scale(1, medium->pages.count) - 1 : draw_below(medium->pages.count);
    return ((const struct page *)medium->pages.items[index])->number;
}

void medium_rot(struct medium *medium, uint64_t number)
{
    struct page *const page = page_get(medium, number);
    uint8_t *const bytes = (page->cached ? page->cached : durable_version(medium, page))->bytes;
    if (one_in(4))
        memset(bytes, 0, PAGE_BYTES);
    else if (one_in(4))
        memset(bytes + draw_below(PAGE_SECTORS) * SECTOR_BYTES, 0, SECTOR_BYTES);
    else
        bytes[draw_scale(1, PAGE_BYTES) - 1] ^= (uint8_t)(1U << draw_below(8));
}

void medium_set_unreadable(struct medium *medium, uint64_t number, bool unreadable)
{
    page_get(medium, number)->unreadable = unreadable;
}

void medium_spoil(struct medium *medium, uint64_t number, unsigned sectors)
{
    uint8_t junk[PAGE_BYTES];
    clock_runtime()->random(clock_runtime(), junk, sizeof junk);
    medium_write(medium, number, junk, sectors, clock_now());
    medium_flush_pages(medium, number, 1);
}
