/* Checksum tables: on each tenant a tree of pages, read through one bounded cache.
 *
 * A leaf has an entry for each of its blocks. A directory has, for each child, the least version that the
 * child may have, or 0 if it does not exist; the label has the same for the root. A page is durable before
 * its parent says so, hence a page that is too old has lost a write, and is never believed.
 *
 * Only committed changes enter the cache, and only a checkpoint writes it out. */
#pragma once

#include "daemon/array/format/entry.h"
#include "daemon/array/member/tenant.h"

#define VERSION_UNKNOWN UINT64_MAX

enum { TABLE_LONGEST_RUN = PAGE_ENTRIES / 2 }; /* of pages that are read at once */

struct page {
    struct list in_bucket, in_unused, in_dirty;
    struct tenant *tenant;
    struct page *parent; /* pinned by its children */
    uint32_t level, pins;
    uint64_t index, version, retry_at;
    bool ready;
    bool dead;     /* its tenant has dropped out */
    bool doubtful; /* it says nothing; kept only if it changes, or until `retry_at` */
    bool unread;   /* it, or a page above it, could not be read, and may yet be */
    bool damaged;  /* and not yet rewritten */
    bool restored; /* it is dirty only with repairs */
    struct signal loaded;
    uint64_t entries[PAGE_ENTRIES];
};

void table_init(struct array *array, uint64_t cache_bytes);
void table_end(struct array *array);
uint32_t table_capacity(const struct array *array); /* of the cache, in pages */
/* Where members seek, directories are kept before leaves. These say how many more may be, and what they
 * leave. */
uint32_t table_directory_room(const struct array *array);
uint32_t table_leaf_room(const struct array *array);
uint64_t table_bytes(const struct array *array);
uint32_t table_dirty_pages(const struct array *array);
bool tables_crowded(const struct array *array); /* a checkpoint is due */
bool tables_full(const struct array *array);    /* nothing more should change until it is done */

void table_begin(struct tenant *tenant); /* it has no pages */
void table_forget(struct tenant *tenant);

/* The page may not be ready yet; it is then being loaded. */
struct page *table_pin_page(struct tenant *tenant, uint32_t level, uint64_t index);
struct page *table_pin(struct tenant *tenant, uint64_t block);
void table_ask_for_group(struct tenant *tenant, uint64_t block); /* its leaf, and those stored after it */
void table_unpin(struct page *page);                             /* NULL is ignored */
bool table_cached(const struct tenant *tenant, uint32_t level, uint64_t index);
/* So many of its pages wait to be loaded that only those who will wait for a page may ask for it. */
bool table_backlogged(const struct tenant *tenant);
bool table_has_losses(const struct page *page);
void table_set(struct page *page, uint64_t block, uint64_t entry);
/* For a rebuild. An equal entry leaves the version alone, or the rest of the page would seem to have been
 * missed. */
void table_refill(struct page *page, uint64_t block, uint64_t entry);
/* These are for repairs, which leave the page's version alone where they can: it is the only proof that a
 * member which is away has missed nothing there, and that member may be all that can bring the lost entries
 * back. */
void table_restore(struct page *page, uint64_t index, uint64_t entry); /* of a block, or of a child */
void table_rewrite(struct page *page);
/* Whether those two leave the page alone, because another try at reading it is all that can bring it back. */
bool table_awaits_retry(const struct page *page);

static inline const uint64_t *table_entries(const struct page *page, uint64_t block)
{
    return &page->entries[block % PAGE_ENTRIES];
}

/* These wait. */
bool table_wait(struct page *page, uint64_t deadline);
/* A tick since which the leaf that covers the block has not changed: 0 for never, or VERSION_UNKNOWN. */
uint64_t table_version(struct tenant *tenant, uint64_t block);
/* Whether what the disk holds of a cached page is sound. */
bool table_verify(struct page *page);

/* Writes the tenant's changed pages, and flushes it. Returns the root's version if that changed, or 0. */
uint64_t table_save(struct tenant *tenant);
