/* The scrub's first part: every label and every table page, as they are on disk and not as they are cached.
 */
#include "daemon/array/member/table.h"
#include "daemon/array/task/scrub.h"
#include "daemon/array/write/checkpoint.h"

enum { METADATA_CREW = 16 };

static uint32_t bad_labels(struct tenant *tenant)
{
    struct array *const array = tenant->array;
    if (!tenant_takes_part(tenant))
        return 0;
    struct drive *const drive = drive_hold(tenant->drive);
    struct label_survey survey;
    mutex_lock(&array->label_lock);
    label_survey(drive, &survey);
    const bool outdated = survey.header.generation != array->durable_label.header.generation;
    mutex_unlock(&array->label_lock);
    const bool present = !drive->broken;
    drive_release(drive);
    return present ? (uint32_t)max_u64(2 - survey.sound_copies, outdated) : 0;
}

static void scrub_labels(struct tenant *tenant)
{
    label_commit(tenant->array);
    const uint32_t bad = bad_labels(tenant);
    if (bad == 0)
        return;
    tenant->counters.checksum_errors += bad;
    for (int end = 0; end < 2; end++) {
        label_changed(tenant->array);
        label_commit(tenant->array);
    }
    const uint32_t repaired = bad - (uint32_t)min_u64(bad_labels(tenant), bad);
    if (!tenant_takes_part(tenant) || tenant->array->halt)
        return;
    tenant->counters.repaired += repaired;
    scrub_count(tenant, repaired, bad - repaired);
}

/* A read that overlaps a checkpoint may see a page half written. */
static bool stored_soundly(struct page *page)
{
    struct array *const array = page->tenant->array;
    if (table_verify(page))
        return true;
    mutex_lock(&array->checkpoint_lock);
    const bool sound = table_verify(page);
    mutex_unlock(&array->checkpoint_lock);
    return sound;
}

/* Returns the page, pinned and due to be rewritten, if it is damaged. */
static struct page *check_page(struct tenant *tenant, uint32_t level, uint64_t index)
{
    const bool cached = table_cached(tenant, level, index);
    struct page *const page = table_pin_page(tenant, level, index);
    table_wait(page, NO_DEADLINE);
    const bool counted = page->damaged && !page->doubtful;
    if (page->dead || !(page->damaged || (cached && !stored_soundly(page)))) {
        table_unpin(page);
        return NULL;
    }
    tenant->counters.checksum_errors += !counted;
    table_touch(page);
    return page;
}

static void confirm_repairs(struct tenant *tenant, struct page **pages, size_t count)
{
    if (count)
        checkpoint(tenant->array);
    for (size_t i = 0; i < count; i++) {
        const bool kept = stored_soundly(pages[i]);
        if (!pages[i]->dead && !tenant->array->halt) {
            tenant->counters.repaired += kept;
            scrub_count(tenant, kept, !kept);
        }
        table_unpin(pages[i]);
    }
}

static bool may_go_on(const struct tenant *tenant)
{
    return tenant_takes_part(tenant) && !tenant->array->halt && !tenant->array->closing;
}

static void scrub_children(struct tenant *tenant, uint32_t level, uint64_t index)
{
    struct page *const directory = table_pin_page(tenant, level, index);
    table_wait(directory, NO_DEADLINE);
    struct page *damaged[PAGE_ENTRIES];
    size_t count = 0;
    for (uint32_t i = 0; i < PAGE_ENTRIES && may_go_on(tenant) && !directory->dead; i++) {
        const uint64_t version = directory->entries[i];
        if (version && version != VERSION_UNKNOWN)
            damaged[count] = check_page(tenant, level - 1, index * PAGE_ENTRIES + i);
        count += version && version != VERSION_UNKNOWN && damaged[count];
    }
    confirm_repairs(tenant, damaged, count);
    table_unpin(directory);
}

/* The cursor counts the root, then the directories from the top level down. False when it is past them. */
static bool directory_at(const struct geometry *geometry, uint64_t cursor, uint32_t *level, uint64_t *index)
{
    *index = cursor - 1;
    for (*level = geometry->levels - 1; *level > 0 && *index >= geometry->pages[*level]; --*level)
        *index -= geometry->pages[*level];
    return *level > 0;
}

static void scrub_tables(void *context, size_t id)
{
    struct array *const array = context;
    struct tenant *const tenant = array->tenants[id];
    const struct geometry *const geometry = &array->label->geometry;
    uint32_t level;
    uint64_t index;
    if (!may_go_on(tenant))
        return;
    if (array->metadata_cursor == 0) {
        struct page *root = check_page(tenant, geometry->levels - 1, 0);
        confirm_repairs(tenant, &root, root != NULL);
    } else if (directory_at(geometry, array->metadata_cursor, &level, &index)) {
        scrub_children(tenant, level, index);
    }
}

bool scrub_metadata_step(struct array *array)
{
    uint32_t level;
    uint64_t index;
    if (array->metadata_cursor &&
        !directory_at(&array->label->geometry, array->metadata_cursor, &level, &index))
        return true;
    for (uint32_t id = 0; array->metadata_cursor == 0 && id < array->tenant_count; id++)
        if (may_go_on(array->tenants[id]))
            scrub_labels(array->tenants[id]);
    fiber_each(array->tenant_count, METADATA_CREW, scrub_tables, array);
    array->metadata_cursor += !array->halt;
    return false;
}
