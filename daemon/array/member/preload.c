#include "daemon/array/member/preload.h"

#include "daemon/array/member/roster.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"

enum { PRELOAD_CREW = 32 };

struct preload {
    bool running;
};

void preload_init(struct array *array)
{
    array->preload = state_new(array, sizeof *array->preload);
}

static bool worth_preloading(const struct tenant *tenant)
{
    const struct array *const array = tenant->array;
    return tenant_current(tenant) && !array_closing(array) && !array_halted(array) &&
           array->label->geometry.levels > 2 && table_directory_room(array) >= TABLE_LONGEST_RUN;
}

/* Those from `first` that exist. */
static void load_directories(struct tenant *tenant, uint64_t first)
{
    struct page *const parent = table_pin_page(tenant, 2, first / PAGE_ENTRIES);
    table_wait(parent, NO_DEADLINE);
    struct page *pages[TABLE_LONGEST_RUN];
    size_t count = 0;
    const uint64_t end = min_u64(first + TABLE_LONGEST_RUN, tenant->array->label->geometry.pages[1]);
    for (uint64_t index = first; index < end && !parent->dead; index++) {
        const uint64_t version = *table_entries(parent, index);
        if (version != 0 && version != VERSION_UNKNOWN)
            pages[count++] = table_pin_page(tenant, 1, index);
    }
    for (size_t i = 0; i < count; i++) {
        table_wait(pages[i], NO_DEADLINE);
        table_unpin(pages[i]);
    }
    table_unpin(parent);
}

static void preload_tenant(void *context, size_t id)
{
    struct array *const array = context;
    struct tenant *const tenant = tenant_at(array, id);
    const uint32_t epoch = tenant->epoch;
    bool more = tenant->preloaded_epoch != epoch && worth_preloading(tenant);
    tenant->preloaded_epoch = more ? epoch : tenant->preloaded_epoch;
    for (uint64_t first = 0; more; first += TABLE_LONGEST_RUN) {
        activity_begin(array);
        more = tenant->epoch == epoch && worth_preloading(tenant) && first < array->label->geometry.pages[1];
        if (more)
            load_directories(tenant, first);
        activity_end(array);
    }
}

static void preload(void *context)
{
    struct array *const array = context;
    fiber_each(tenant_count(array), PRELOAD_CREW, preload_tenant, array);
    array->preload->running = false;
}

void preload_poll(struct array *array)
{
    for (uint32_t id = 0; id < tenant_count(array) && !array->preload->running; id++) {
        const struct tenant *const tenant = tenant_at(array, id);
        array->preload->running = tenant->preloaded_epoch != tenant->epoch && worth_preloading(tenant);
        if (array->preload->running)
            fiber_spawn(&array->scheduler, preload, array);
    }
}
