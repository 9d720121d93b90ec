#include "daemon/array/member/crown.h"

#include "daemon/array/format/table_page.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/member/table.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/parts.h"

struct crowning {
    struct array *array;
    uint32_t levels;
};

/* Each new page has the old root's version, and one child. */
static void crown_tenant(void *context, size_t id)
{
    const struct crowning *const crowning = context;
    const struct tenant *const tenant = tenant_at(crowning->array, id);
    const struct geometry *const geometry = &crowning->array->label->geometry;
    const uint64_t entries[PAGE_ENTRIES] = {tenant->record.root_version};
    if (!tenant->drive || !entries[0])
        return;
    struct arena *const memory = arena_new();
    struct batch batch;
    struct run run;
    batch_init(&batch);
    run_begin(&run, tenant->drive, &batch, memory, DISK_WRITE, IO_METADATA);
    for (uint32_t level = geometry->levels; level < crowning->levels; level++) {
        uint8_t *const block = arena_blocks(memory, 1);
        page_encode(entries, entries[0], page_seed(tenant->seed, level, 0), block);
        for (uint32_t copy = 0; copy < 2; copy++)
            run_add(&run, geometry_page_offset(geometry, level, 0, copy), block, BLOCK_BYTES);
    }
    run_end(&run);
    if (batch_wait(&batch) == 0)
        drive_sync(tenant->drive);
    arena_release(memory);
}

static bool all_take_part(const struct array *array)
{
    for (uint32_t id = 0; id < tenant_count(array); id++)
        if (tenant_at(array, id)->record.used && !tenant_takes_part(tenant_at(array, id)))
            return false;
    return !array_halted(array);
}

bool crown_tables(struct array *array, uint32_t levels)
{
    if (levels == array->label->geometry.levels)
        return true;
    if (!all_take_part(array))
        return false;
    fiber_each(tenant_count(array), TENANT_CREW, crown_tenant, &(struct crowning){array, levels});
    if (!all_take_part(array))
        return false;
    for (uint32_t id = 0; id < tenant_count(array); id++)
        table_forget(tenant_at(array, id));
    array->label->geometry.levels = levels;
    return true;
}
