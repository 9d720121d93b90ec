/* What a simulated disk stores: durable pages, and over them a cache of every write not yet flushed.
 * When the cache is lost, each sector on its own keeps its durable content or that of any cached write. */
#pragma once

#include "common/list.h"
#include "daemon/array/format/geometry.h"
#include "tests/sim/sparse.h"

enum { PAGE_BYTES = BLOCK_BYTES, ALL_SECTORS = 0xff };

struct medium {
    struct sparse pages;
    struct list dirty;
    uint8_t blank; /* every byte of what was never written, or was discarded */
};

void medium_init(struct medium *medium, uint8_t blank);
void medium_clear(struct medium *medium);

/* False if the page is unreadable; the bytes are filled in all the same. */
bool medium_read(const struct medium *medium, uint64_t number, uint8_t *bytes);
bool medium_unreadable(const struct medium *medium, uint64_t number);
bool medium_allocated(const struct medium *medium, uint64_t number);

/* `sectors` is a mask. Only a flush that begins at `completion` or later covers the write. */
void medium_write(struct medium *medium, uint64_t number, const uint8_t *bytes, unsigned sectors,
                  uint64_t completion);
void medium_discard(struct medium *medium, uint64_t first_page, uint64_t pages, uint64_t completion);
void medium_flush(struct medium *medium, uint64_t begun);
void medium_flush_pages(struct medium *medium, uint64_t first_page,
                        uint64_t pages); /* with all their writes */
void medium_lose_cache(struct medium *medium);

/* Makes `to` hold, durably, what a reader of `from` sees now. */
void medium_copy(struct medium *to, const struct medium *from);

/* Damage. Writing the page heals either kind. */
uint64_t medium_draw_page(const struct medium *medium); /* one that was written, if there is any */
void medium_rot(struct medium *medium, uint64_t number);
void medium_spoil(struct medium *medium, uint64_t number, unsigned sectors); /* with junk, durably */
void medium_set_unreadable(struct medium *medium, uint64_t number, bool unreadable);
