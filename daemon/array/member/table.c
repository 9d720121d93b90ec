#include "daemon/array/member/table.h"

#include "common/rng.h"
#include "daemon/array/format/table_page.h"
#include "daemon/array/format/zoning.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/quorum.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/member/sounding.h"
#include "daemon/array/member/stored_page.h"
#include "daemon/array/member/unknown.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/heal.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/state/ticks.h"

#include <stdlib.h>

enum { PAGES_AT_ONCE = 64 };
#define SHORTEST_RESPITE (100 * MILLISECOND)
enum { LOADING_FIBERS = 2048, FEWEST_FOR_A_TENANT = 2, MOST_FOR_A_TENANT = 64 };

/* Pages wait here, on `in_unused`, for one of a few fibers. A parent is always ahead of its children. */
struct loader {
    struct list waiting;
    uint32_t waiting_count, fibers;
};

struct table {
    struct loader loaders[MAX_TENANTS];
    struct list *buckets, unused; /* `unused` holds clean, unpinned pages, the least recent first */
    struct list kept;             /* the same, of directories where members seek: they go last */
    uint32_t bucket_mask, count, dirty, capacity, directories;
};

void table_init(struct array *array, uint64_t cache_bytes)
{
    struct table *const tables = array->table = state_new(array, sizeof *tables);
    tables->capacity = (uint32_t)min_u64(cache_bytes / sizeof(struct page), 1U << 24);
    tables->bucket_mask = UINT32_MAX >> __builtin_clz(tables->capacity);
    tables->buckets = xcalloc(tables->bucket_mask + 1, sizeof *tables->buckets);
    for (uint32_t i = 0; i <= tables->bucket_mask; i++)
        list_init(&tables->buckets[i]);
    list_init(&tables->unused);
    list_init(&tables->kept);
    for (size_t id = 0; id < MAX_TENANTS; id++)
        list_init(&tables->loaders[id].waiting);
}

void table_end(struct array *array)
{
    REQUIRE(array->table->count == 0);
    free(array->table->buckets);
}

uint32_t table_capacity(const struct array *array)
{
    return array->table->capacity;
}

static uint32_t most_kept(const struct array *array)
{
    return array_seeks(array) ? array->table->capacity / 4 * 3 : 0;
}

uint32_t table_directory_room(const struct array *array)
{
    return most_kept(array) - (uint32_t)min_u64(array->table->directories, most_kept(array));
}

uint32_t table_leaf_room(const struct array *array)
{
    return array->table->capacity - (uint32_t)min_u64(array->table->directories, most_kept(array));
}

uint64_t table_bytes(const struct array *array)
{
    return array->table->count * sizeof(struct page);
}

uint32_t table_dirty_pages(const struct array *array)
{
    return array->table->dirty;
}

bool tables_crowded(const struct array *array)
{
    return array->table->dirty > table_leaf_room(array) / 2;
}

bool tables_full(const struct array *array)
{
    return array->table->dirty > table_leaf_room(array) * 3 / 4;
}

void table_begin(struct tenant *tenant)
{
    for (size_t level = 0; level < TABLE_MAX_LEVELS; level++)
        list_init(&tenant->dirty[level]);
}

static struct list *bucket_of(const struct tenant *tenant, uint32_t level, uint64_t index)
{
    const struct table *const tables = tenant->array->table;
    return &tables->buckets[mix64((index * 8 + level) * MAX_TENANTS + tenant->id) & tables->bucket_mask];
}

static struct page *find(const struct tenant *tenant, uint32_t level, uint64_t index)
{
    list_for_each (page, bucket_of(tenant, level, index), struct page, in_bucket)
        if (page->index == index && page->tenant == tenant && page->level == level)
            return page;
    return NULL;
}

bool table_cached(const struct tenant *tenant, uint32_t level, uint64_t index)
{
    return find(tenant, level, index) != NULL;
}

static bool is_dirty(const struct page *page)
{
    return !list_empty(&page->in_dirty);
}

static void mark_clean(struct page *page)
{
    page->tenant->array->table->dirty -= is_dirty(page);
    list_remove(&page->in_dirty);
}

/* Returns the parent, whose pin the caller now owns. */
static struct page *free_page(struct page *page)
{
    struct page *const parent = page->parent;
    page->tenant->array->table->count--;
    page->tenant->array->table->directories -= page->level > 0;
    list_remove(&page->in_bucket);
    list_remove(&page->in_unused);
    free(page);
    return parent;
}

void table_unpin(struct page *page)
{
    while (page && --page->pins == 0 && !is_dirty(page)) {
        if (!page->dead && (!page->doubtful || page->retry_at)) {
            const struct array *const array = page->tenant->array;
            list_append(page->level && array_seeks(array) ? &array->table->kept : &array->table->unused,
                        &page->in_unused);
            return;
        }
        page = free_page(page);
    }
}

static struct page *pin(struct page *page)
{
    if (page->pins++ == 0)
        list_remove(&page->in_unused);
    return page;
}

void table_forget(struct tenant *tenant)
{
    struct table *const tables = tenant->array->table;
    tenant->epoch++;
    if (!tenant->array->label || !find(tenant, tenant->array->label->geometry.levels - 1, 0))
        return;
    struct list doomed;
    list_init(&doomed);
    for (uint32_t i = 0; i <= tables->bucket_mask; i++) {
        list_for_each (page, &tables->buckets[i], struct page, in_bucket) {
            if (page->tenant != tenant)
                continue;
            list_remove(&pin(page)->in_bucket);
            list_append(&doomed, &page->in_bucket);
            mark_clean(page);
            page->dead = true;
        }
    }
    list_for_each (page, &doomed, struct page, in_bucket) {
        list_remove(&page->in_bucket);
        table_unpin(page);
    }
}

static void mark_dirty(struct page *page)
{
    struct array *const array = page->tenant->array;
    if (page->unread && page->doubtful)
        note_lost_page(page->tenant, page->level, page->index, true);
    page->doubtful = page->unread = false;
    page->retry_at = 0;
    if (is_dirty(page))
        return;
    list_append(&page->tenant->dirty[page->level], &page->in_dirty);
    array->table->dirty++;
    if (tables_crowded(array))
        array->observer->tables_crowded(array);
}

static void touch(struct page *page)
{
    if (page->dead)
        return;
    struct array *const array = page->tenant->array;
    page->version = is_dirty(page) && !page->restored ? tick_current(array) : tick_next(array);
    page->restored = false;
    mark_dirty(page);
}

static void keep_version(struct page *page)
{
    page->restored = page->restored || !is_dirty(page);
    mark_dirty(page);
}

bool table_awaits_retry(const struct page *page)
{
    if (!page->unread || page->dead || !tenant_current(page->tenant))
        return false;
    struct losses losses = array_losses(page->tenant->array);
    bitset_add(&losses.members, page->tenant->record.member);
    return !zones_survive(page->tenant->array->label, &losses);
}

/* If this write is lost, what the disk holds instead is as good or is seen to be damaged. A tenant that is
 * behind takes a new version, which has the rebuild visit the page. */
void table_rewrite(struct page *page)
{
    if (table_awaits_retry(page))
        return;
    if (page->dead || !tenant_current(page->tenant) || page->version == 0) {
        touch(page);
        return;
    }
    keep_version(page);
}

/* An equal entry dirties the page too: what we read may have been visible without being durable. */
void table_set(struct page *page, uint64_t block, uint64_t entry)
{
    if (entry == ENTRY_ZERO && page->version == 0)
        return;
    page->entries[block % PAGE_ENTRIES] = entry;
    touch(page);
}

void table_refill(struct page *page, uint64_t block, uint64_t entry)
{
    if (page->dead || page->doubtful || page->version == 0 || page->entries[block % PAGE_ENTRIES] != entry)
        table_set(page, block, entry);
    else
        keep_version(page);
}

void table_restore(struct page *page, uint64_t index, uint64_t entry)
{
    uint64_t *const old = &page->entries[index % PAGE_ENTRIES];
    if (page->version == 0 || (*old != entry && *old != (page->level ? VERSION_UNKNOWN : ENTRY_LOST))) {
        table_set(page, index, entry);
        return;
    }
    *old = entry;
    table_rewrite(page);
}

static uint64_t least_version(const struct page *page)
{
    return page->parent ? page->parent->entries[page->index % PAGE_ENTRIES]
                        : page->tenant->record.root_version;
}

static void fill_unknown(struct page *page)
{
    for (size_t i = 0; i < PAGE_ENTRIES; i++)
        page->entries[i] = page->level ? VERSION_UNKNOWN : ENTRY_LOST;
    /* Nothing below a directory is newer than it. */
    const uint64_t least = least_version(page);
    page->version = least == VERSION_UNKNOWN && page->parent ? page->parent->version : least;
}

bool table_has_losses(const struct page *page)
{
    for (size_t i = 0; i < PAGE_ENTRIES; i++)
        if (page->entries[i] == (page->level ? VERSION_UNKNOWN : ENTRY_LOST))
            return true;
    return false;
}

/* `first_copy` is NULL, or has been read already. */
static void read_page(struct page *page, const uint8_t *first_copy)
{
    struct tenant *const tenant = page->tenant;
    const uint64_t start = array_now(tenant->array);
    struct stored stored;
    if (!first_copy ||
        !stored_in_one_copy(tenant, page->level, page->index, least_version(page), first_copy, &stored))
        read_stored(tenant, tenant->drive, page->level, page->index, least_version(page), &stored);
    if (stored.readable < stored.copies && !page->dead)
        tenant_test(tenant);

    bool whole = true;
    for (uint32_t sector = 0; sector < PAGE_SECTORS; sector++) {
        if (stored.best[sector])
            page_decode_sector(stored.best[sector], sector, page->entries);
        whole = whole && stored.best[sector];
    }
    arena_release(stored.memory);
    if (page->dead)
        return;
    page->version = max_u64(page->version, stored.version);
    page->damaged = stored.flawed;
    page->unread = page->doubtful = stored.readable == 0;
    if (page->unread) {
        /* Each try may stall the disk for many seconds. */
        const uint64_t now = array_now(tenant->array);
        page->retry_at = now + max_u64(SHORTEST_RESPITE, 16 * (now - start));
        /* A heal that cannot restore it must not queue itself again. */
        if (heal_under_way(tenant->array, stripes_under_page(tenant->array, tenant->record.member,
                                                             page->level, page->index)))
            return;
    }
    if (stored.flawed && !page->unread) {
        tenant->counters.checksum_errors++;
        table_rewrite(page);
    }
    /* A loss can be saved, and the process end before a label says that it is to be healed. */
    if (!whole || table_has_losses(page))
        note_lost_page(tenant, page->level, page->index, !whole);
}

/* Settles the page without I/O, if its parent allows. */
static bool settle(struct page *page)
{
    if (page->parent && !page->parent->ready)
        return false;
    const uint64_t least = least_version(page);
    if (least == 0) {
        memset(page->entries, 0, sizeof page->entries);
        page->version = 0;
        return true;
    }
    fill_unknown(page);
    page->doubtful = least == VERSION_UNKNOWN;
    page->unread = page->doubtful && page->parent && page->parent->unread;
    return page->doubtful;
}

static struct page *take_waiting(struct loader *loader)
{
    struct page *const page = list_first(&loader->waiting, struct page, in_unused);
    list_remove(&page->in_unused);
    loader->waiting_count--;
    return page;
}

static void load_page(struct page *page, const uint8_t *first_copy)
{
    if (!settle(page) && !page->dead)
        read_page(page, first_copy);
    page->ready = true;
    signal_raise(&page->loaded);
    page->tenant->array->observer->page_loaded(page->tenant->array);
    table_unpin(page);
}

static bool follows_closely(const struct page *first, const struct page *last, const struct page *next)
{
    if (!next || next->dead || next->level != first->level || next->index <= last->index ||
        (next->parent && !next->parent->ready))
        return false;
    const struct geometry *const geometry = &first->tenant->array->label->geometry;
    if (geometry_page_offset(geometry, next->level, next->index, 0) -
            geometry_page_offset(geometry, first->level, first->index, 0) !=
        (next->index - first->index) * BLOCK_BYTES)
        return false;
    return first->level ? next->index - first->index < TABLE_LONGEST_RUN
                        : next->index / GROUP_LEAVES == first->index / GROUP_LEAVES;
}

/* One seek fetches the pages that wait side by side. A directory's other copy is a whole stroke away, and is
 * left to the scrub unless this one is flawed. */
static void load_run(struct loader *loader, struct page *first)
{
    struct page *run[TABLE_LONGEST_RUN] = {first};
    size_t count = 1;
    while (follows_closely(first, run[count - 1], list_first(&loader->waiting, struct page, in_unused)))
        run[count++] = take_waiting(loader);
    if (count == 1 && first->level == 0) {
        load_page(first, NULL);
        return;
    }
    const uint64_t start = first->index;
    const size_t span = run[count - 1]->index - start + 1;
    const uint64_t offset =
        geometry_page_offset(&first->tenant->array->label->geometry, first->level, start, 0);
    struct arena *const memory = arena_new();
    uint8_t *const blocks = arena_blocks(memory, span);
    const bool read = drive_transfer(first->tenant->drive, DISK_READ,
                                     count > 1 && first->level == 0 ? IO_STREAM_LEAVES : IO_METADATA, memory,
                                     offset, blocks, span * BLOCK_BYTES) == 0;
    for (size_t i = 0; i < count; i++)
        load_page(run[i], read ? blocks + (run[i]->index - start) * BLOCK_BYTES : NULL);
    arena_release(memory);
}

static void load_pages(void *context)
{
    struct loader *const loader = context;
    while (loader->waiting_count) {
        struct page *const page = take_waiting(loader);
        if (page->parent)
            table_wait(page->parent, NO_DEADLINE);
        if (!settle(page) && !page->dead && drive_seeks(page->tenant->drive))
            load_run(loader, page);
        else
            load_page(page, NULL);
    }
    loader->fibers--;
}

static uint64_t loading_fibers(const struct array *array)
{
    return clamp_u64(LOADING_FIBERS / tenant_count(array), FEWEST_FOR_A_TENANT, MOST_FOR_A_TENANT);
}

static void load_later(struct page *page)
{
    struct array *const array = page->tenant->array;
    struct loader *const loader = &array->table->loaders[page->tenant->id];
    list_append(&loader->waiting, &pin(page)->in_unused);
    loader->waiting_count++;
    if (loader->fibers < loading_fibers(array)) {
        loader->fibers++;
        fiber_spawn(&array->scheduler, load_pages, loader);
    }
}

bool table_backlogged(const struct tenant *tenant)
{
    const uint32_t waiting = tenant->array->table->loaders[tenant->id].waiting_count;
    return waiting && waiting >= 2 * loading_fibers(tenant->array);
}

static struct page *next_to_go(const struct array *array)
{
    struct page *const directory = list_first(&array->table->kept, struct page, in_unused);
    struct page *const other = list_first(&array->table->unused, struct page, in_unused);
    return !other || (directory && array->table->directories > most_kept(array)) ? directory : other;
}

static struct page *add_page(struct tenant *tenant, uint32_t level, uint64_t index, struct page *parent)
{
    struct table *const tables = tenant->array->table;
    for (struct page *going; tables->count >= tables->capacity && (going = next_to_go(tenant->array));)
        table_unpin(free_page(going));

    struct page *const page = xrealloc(NULL, 1, sizeof *page);
    memset(page, 0, offsetof(struct page, entries));
    page->tenant = tenant;
    page->parent = parent;
    page->level = level;
    page->index = index;
    page->pins = 1;
    list_init(&page->in_unused);
    list_init(&page->in_dirty);
    list_append(bucket_of(tenant, level, index), &page->in_bucket);
    signal_init(&page->loaded);
    tables->count++;
    tables->directories += level > 0;
    page->ready = settle(page);
    if (!page->ready)
        load_later(page);
    return page;
}

static struct page *find_unexpired(const struct tenant *tenant, uint32_t level, uint64_t index)
{
    struct page *const page = find(tenant, level, index);
    if (!page || !page->retry_at || page->pins || array_now(tenant->array) < page->retry_at)
        return page;
    table_unpin(free_page(page));
    return NULL;
}

struct page *table_pin_page(struct tenant *tenant, uint32_t level, uint64_t index)
{
    REQUIRE(tenant->drive != NULL);
    const uint32_t levels = tenant->array->label->geometry.levels;
    uint64_t indexes[TABLE_MAX_LEVELS];
    struct page *page = NULL;
    uint32_t found = level;
    for (; found < levels && !(page = find_unexpired(tenant, found, index)); found++, index /= PAGE_ENTRIES)
        indexes[found] = index;
    if (page)
        pin(page);
    while (found-- > level)
        page = add_page(tenant, found, indexes[found], page);
    return page;
}

struct page *table_pin(struct tenant *tenant, uint64_t block)
{
    return table_pin_page(tenant, 0, block / PAGE_ENTRIES);
}

void table_ask_for_group(struct tenant *tenant, uint64_t block)
{
    const uint64_t first = block / PAGE_ENTRIES;
    const uint64_t end = min_u64(round_up(first + 1, GROUP_LEAVES), tenant->array->label->geometry.pages[0]);
    for (uint64_t index = first; index < end; index++)
        table_unpin(table_pin_page(tenant, 0, index));
}

bool table_wait(struct page *page, uint64_t deadline)
{
    while (!page->ready)
        if (!signal_wait_until(&page->loaded, deadline))
            return false;
    return true;
}

uint64_t table_version(struct tenant *tenant, uint64_t block)
{
    if (!tenant->drive)
        return VERSION_UNKNOWN;
    const uint64_t index = block / PAGE_ENTRIES;
    struct page *const directory = table_pin_page(tenant, 1, index / PAGE_ENTRIES);
    table_wait(directory, NO_DEADLINE);
    const struct page *const leaf = find(tenant, 0, index);
    uint64_t stored = directory->dead ? VERSION_UNKNOWN : directory->entries[index % PAGE_ENTRIES];
    if (stored == VERSION_UNKNOWN && !directory->dead && tenant_current(tenant))
        stored = directory->version;
    const uint64_t version = max_u64(stored, leaf && leaf->ready ? leaf->version : 0);
    table_unpin(directory);
    return version;
}

bool table_verify(struct page *page)
{
    const uint64_t least = least_version(page);
    if (page->dead || least == 0 || least == VERSION_UNKNOWN)
        return !page->dead;
    struct stored stored;
    read_stored(page->tenant, page->tenant->drive, page->level, page->index, least, &stored);
    arena_release(stored.memory);
    return !stored.flawed;
}

struct saved {
    struct page *page;
    uint64_t version;
    bool restored;
};

static int compare_saved(const void *left, const void *right)
{
    return order_u64(((const struct saved *)left)->page->index, ((const struct saved *)right)->page->index);
}

static void write_pages(struct tenant *tenant, struct saved *saved, size_t count)
{
    if (saved[0].page->dead || array_halted(tenant->array))
        return;
    const uint32_t level = saved[0].page->level;
    struct arena *const memory = arena_new();
    uint8_t *const blocks = arena_blocks(memory, count);
    for (size_t i = 0; i < count; i++) {
        struct page *const page = saved[i].page;
        saved[i].version = page->version;
        saved[i].restored = page->restored;
        page_encode(page->entries, page->version, page_seed(tenant->seed, level, page->index),
                    blocks + i * BLOCK_BYTES);
        page->damaged = page->restored = false;
        mark_clean(page);
    }
    struct batch batch;
    struct run run;
    batch_init(&batch);
    run_begin(&run, tenant->drive, &batch, memory, DISK_WRITE, IO_METADATA);
    for (uint32_t copy = 0; copy < (level ? 2U : 1U); copy++)
        for (size_t i = 0; i < count; i++)
            run_add(&run,
                    geometry_page_offset(&tenant->array->label->geometry, level, saved[i].page->index, copy),
                    blocks + i * BLOCK_BYTES, BLOCK_BYTES);
    run_end(&run);
    batch_wait(&batch);
    arena_release(memory);
}

/* Returns the version of the last page written, which on the top level is the root. */
static uint64_t save_level(struct tenant *tenant, uint32_t level)
{
    size_t count = 0;
    list_for_each (page, &tenant->dirty[level], struct page, in_dirty)
        count++;
    if (count == 0 && level > 0)
        return 0;
    SCOPED struct saved *saved = xcalloc(count, sizeof *saved);
    count = 0;
    list_for_each (page, &tenant->dirty[level], struct page, in_dirty)
        saved[count++].page = pin(page);
    qsort(saved, count, sizeof *saved, compare_saved);
    for (size_t first = 0; first < count; first += PAGES_AT_ONCE)
        write_pages(tenant, saved + first, min_u64(count - first, PAGES_AT_ONCE));
    const bool durable = drive_sync(tenant->drive) == 0 && !array_halted(tenant->array);

    uint64_t version = 0;
    for (size_t i = 0; i < count; i++) {
        struct page *const page = saved[i].page;
        version = durable && !page->dead ? saved[i].version : 0;
        if (version && page->parent && saved[i].restored)
            table_restore(page->parent, page->index, version);
        else if (version && page->parent)
            table_set(page->parent, page->index, version);
        table_unpin(page);
    }
    return version;
}

uint64_t table_save(struct tenant *tenant)
{
    uint64_t version = 0;
    for (uint32_t level = 0; level < tenant->array->label->geometry.levels; level++)
        version = save_level(tenant, level);
    return version;
}
