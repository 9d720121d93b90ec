#include "daemon/array/task/scrub_metadata.h"

#include "daemon/array/member/blank.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/scrub.h"
#include "daemon/array/write/checkpoint.h"
#include "daemon/array/write/labels.h"

enum { LABEL_CREW = 16 }; /* a label may take 1 MiB */

static uint32_t bad_labels(struct tenant *tenant)
{
    struct array *const array = tenant->array;
    if (!tenant_takes_part(tenant))
        return 0;
    struct drive *const drive = drive_hold(tenant->drive);
    struct label_survey survey;
    const bool outdated = !labels_survey(array, drive, &survey);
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
    labels_rewrite_both(tenant->array);
    const uint32_t repaired = bad - (uint32_t)min_u64(bad_labels(tenant), bad);
    if (!tenant_takes_part(tenant) || array_halted(tenant->array))
        return;
    tenant->counters.repaired += repaired;
    scrub_count(tenant, repaired, bad - repaired);
}

/* A read that overlaps a checkpoint may see a page half written. */
static bool stored_soundly(struct page *page)
{
    return table_verify(page) || verify_between_checkpoints(page);
}

/* Returns the page, pinned and due to be rewritten, if it is damaged. */
static struct page *check_page(struct tenant *tenant, uint32_t level, uint64_t index)
{
    /* Loading a directory may read only one of its copies. */
    const bool unproven = level || table_cached(tenant, level, index);
    struct page *const page = table_pin_page(tenant, level, index);
    table_wait(page, NO_DEADLINE);
    const bool counted = page->damaged && !page->doubtful;
    if (page->dead || table_awaits_retry(page) || !(page->damaged || (unproven && !stored_soundly(page)))) {
        table_unpin(page);
        return NULL;
    }
    tenant->counters.checksum_errors += !counted;
    table_rewrite(page);
    return page;
}

static void confirm_repairs(struct tenant *tenant, struct page **pages, size_t count)
{
    if (count)
        checkpoint(tenant->array);
    for (size_t i = 0; i < count; i++) {
        const bool kept = stored_soundly(pages[i]);
        if (!pages[i]->dead && !array_halted(tenant->array)) {
            tenant->counters.repaired += kept;
            scrub_count(tenant, kept, !kept);
        }
        table_unpin(pages[i]);
    }
}

/* A step reads hundreds of pages, and a pause holds the clients up until it ends; so it is taken again. */
static bool interrupted(const struct array *array)
{
    return array_halted(array) || array_paused(array);
}

static bool may_go_on(const struct tenant *tenant)
{
    return tenant_takes_part(tenant) && !interrupted(tenant->array) && !array_closing(tenant->array);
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

struct step {
    struct array *array;
    const uint64_t *cursor;
};

struct label_check {
    struct array *array;
    bool doubtful[MAX_TENANTS];
};

static void check_labels(void *context, size_t id)
{
    struct label_check *const check = context;
    struct tenant *const tenant = tenant_at(check->array, id);
    check->doubtful[id] = may_go_on(tenant) && bad_labels(tenant);
}

/* All are read together; a repair rewrites every tenant's, so those take turns. */
static void scrub_all_labels(struct array *array)
{
    struct label_check check = {.array = array};
    label_commit(array);
    fiber_each(tenant_count(array), LABEL_CREW, check_labels, &check);
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (check.doubtful[id] && may_go_on(tenant_at(array, id)))
            scrub_labels(tenant_at(array, id));
}

static void scrub_tables(void *context, size_t id)
{
    struct array *const array = ((struct step *)context)->array;
    const uint64_t *const cursor = ((struct step *)context)->cursor;
    struct tenant *const tenant = tenant_at(array, id);
    const struct geometry *const geometry = &array->label->geometry;
    uint32_t level;
    uint64_t index;
    if (!may_go_on(tenant))
        return;
    if (*cursor == 0) {
        struct page *root = check_page(tenant, geometry->levels - 1, 0);
        confirm_repairs(tenant, &root, root != NULL);
    } else if (directory_at(geometry, *cursor, &level, &index)) {
        scrub_children(tenant, level, index);
    }
}

/* Most directories of a large array do not exist. Those above the lowest are few, and are all visited. */
static void pass_over_blanks(struct array *array, uint64_t *cursor)
{
    const struct geometry *const geometry = &array->label->geometry;
    uint32_t level;
    uint64_t index;
    for (uint64_t leap = PAGE_ENTRIES;
         leap && *cursor && directory_at(geometry, *cursor, &level, &index) && level == 1;) {
        const uint64_t count = min_u64(leap, geometry->pages[1] - index);
        if (blocks_blank(array,
                         (struct block_range){index * page_blocks(1), (index + count) * page_blocks(1)}))
            *cursor += count;
        else
            leap /= 8;
    }
}

bool scrub_metadata_step(struct array *array, uint64_t *cursor)
{
    uint32_t level;
    uint64_t index;
    pass_over_blanks(array, cursor);
    if (*cursor && !directory_at(&array->label->geometry, *cursor, &level, &index))
        return true;
    if (*cursor == 0 && !interrupted(array))
        scrub_all_labels(array);
    fiber_each(tenant_count(array), TENANT_CREW, scrub_tables, &(struct step){array, cursor});
    *cursor += !interrupted(array);
    return false;
}
