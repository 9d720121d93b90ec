#include "daemon/array/task/haul.h"

#include "daemon/array/member/roster.h"
#include "daemon/array/member/sore.h"
#include "daemon/array/state/parts.h"

#include <stdlib.h>

enum {
    LONGEST_RUN = (1 << 20) / BLOCK_BYTES,
    /* Enough to keep a disk streaming. More would only be ahead of a client, and of the disk's deadline. */
    MOST_BLOCKS_IN_FLIGHT = 3 * LONGEST_RUN,
    /* A disk takes the nearest first, and would put the oldest off for as long as it is given others. */
    MOST_OVERTAKING = 48,
    GROUP_BLOCKS = GROUP_LEAVES * PAGE_ENTRIES,
};

struct lane {
    struct list waiting, in_flight;
    uint64_t started;
    uint32_t blocks_in_flight;
};

struct haulage {
    struct array *array;
    struct lane lanes[MAX_TENANTS];
};

struct long_read {
    struct list link;
    struct haul *haul;
    struct early_cell **cells;
    uint32_t cell_count, blocks;
    uint64_t first, number;
    uint8_t *data;
    struct io *io; /* from when it is started */
};

struct haul {
    struct haulage *haulage;
    struct arena *memory;
    struct early_cell **sorted;
    struct long_read *reads;
    uint32_t read_count, pending;
    struct signal arrived;
};

struct haulage *haulage_new(struct array *array)
{
    struct haulage *const haulage = xcalloc(1, sizeof *haulage);
    haulage->array = array;
    for (size_t id = 0; id < MAX_TENANTS; id++) {
        list_init(&haulage->lanes[id].waiting);
        list_init(&haulage->lanes[id].in_flight);
    }
    return haulage;
}

void haulage_free(struct haulage *haulage)
{
    free(haulage);
}

static struct tenant *tenant_of(const struct long_read *read)
{
    return tenant_at(read->haul->haulage->array, read->cells[0]->tenant->id);
}

static struct lane *lane_of(const struct long_read *read)
{
    return &read->haul->haulage->lanes[read->cells[0]->tenant->id];
}

static bool still_there(const struct long_read *read)
{
    const struct tenant *const tenant = tenant_of(read);
    return tenant->drive && !tenant->drive->broken && tenant->epoch == read->cells[0]->epoch;
}

static uint64_t offset_of(const struct long_read *read)
{
    return geometry_block_offset(&read->haul->haulage->array->label->geometry, read->first);
}

static void end_read(struct long_read *read, bool succeeded)
{
    list_remove(&read->link);
    for (uint32_t i = 0; !succeeded && i < read->cell_count; i++)
        read->cells[i]->mask = 0;
    if (--read->haul->pending == 0)
        signal_raise(&read->haul->arrived);
}

static void feed(struct lane *lane);

static void finish_read(void *context, int result, bool settled)
{
    (void)settled;
    struct long_read *const read = context;
    struct lane *const lane = lane_of(read);
    lane->blocks_in_flight -= read->blocks;
    if (result < 0 && still_there(read) && io_was_slow(read->io))
        sore_note(tenant_of(read), offset_of(read), (uint64_t)read->blocks * BLOCK_BYTES, true);
    end_read(read, result == 0);
    feed(lane);
}

static void start_read(struct lane *lane, struct long_read *read)
{
    list_remove(&read->link);
    list_append(&lane->in_flight, &read->link);
    read->number = lane->started++;
    lane->blocks_in_flight += read->blocks;
    read->io = drive_start_read(tenant_of(read)->drive, IO_BLOCKS, read->haul->memory, offset_of(read),
                                read->data, (size_t)read->blocks * BLOCK_BYTES, finish_read, read);
}

static bool is_full(struct lane *lane)
{
    const struct long_read *const oldest = list_first(&lane->in_flight, struct long_read, link);
    return oldest && (lane->started - oldest->number > MOST_OVERTAKING ||
                      lane->blocks_in_flight >= MOST_BLOCKS_IN_FLIGHT);
}

static void feed(struct lane *lane)
{
    for (struct long_read *read;
         (read = list_first(&lane->waiting, struct long_read, link)) && !is_full(lane);)
        if (still_there(read))
            start_read(lane, read);
        else
            end_read(read, false);
}

static uint64_t first_block(const struct early_cell *cell)
{
    return cell->block + mask_first(cell->mask);
}

static int compare_places(const void *left, const void *right)
{
    const struct early_cell *const a = *(struct early_cell *const *)left;
    const struct early_cell *const b = *(struct early_cell *const *)right;
    return a->tenant != b->tenant ? order_u64(a->tenant->id, b->tenant->id)
                                  : order_u64(first_block(a), first_block(b));
}

static bool extend(struct long_read *read, const struct early_cell *cell, uint64_t *spare_blocks)
{
    const uint64_t gap = first_block(cell) - (read->first + read->blocks);
    const uint64_t blocks = read->blocks + gap + mask_count(cell->mask);
    if (cell->tenant != read->cells[0]->tenant || cell->epoch != read->cells[0]->epoch ||
        gap >= STRIPE_MAX_WIDTH || gap > *spare_blocks || blocks > LONGEST_RUN ||
        cell->block / GROUP_BLOCKS != read->first / GROUP_BLOCKS ||
        geometry_block_offset(&cell->tenant->array->label->geometry, cell->block) +
                read->first * BLOCK_BYTES !=
            offset_of(read) + cell->block * BLOCK_BYTES ||
        (gap && sore_within(cell->tenant, read->first + read->blocks, (uint32_t)gap)))
        return false;
    *spare_blocks -= gap;
    read->blocks = (uint32_t)blocks;
    read->cell_count++;
    return true;
}

static void join_into_reads(struct haul *haul, uint32_t count, uint64_t spare_blocks)
{
    for (uint32_t i = 0; i < count; i++) {
        struct early_cell **const cell = &haul->sorted[i];
        if (i && extend(&haul->reads[haul->read_count - 1], *cell, &spare_blocks))
            continue;
        haul->reads[haul->read_count++] = (struct long_read){.haul = haul,
                                                             .cells = cell,
                                                             .cell_count = 1,
                                                             .first = first_block(*cell),
                                                             .blocks = mask_count((*cell)->mask)};
    }
}

struct haul *haul_start(struct haulage *haulage, struct early_cell *cells, uint32_t count,
                        struct arena *memory, uint64_t spare_blocks)
{
    struct haul *const haul = xcalloc(1, sizeof *haul);
    *haul = (struct haul){.haulage = haulage,
                          .memory = memory,
                          .sorted = xcalloc(count + 1, sizeof(struct early_cell *)),
                          .reads = xcalloc(count + 1, sizeof *haul->reads)};
    signal_init(&haul->arrived);
    uint32_t wanted = 0;
    for (struct early_cell *cell = cells; cell < cells + count; cell++) {
        if (cell->mask && sore_within(cell->tenant, first_block(cell), mask_count(cell->mask)))
            cell->mask = 0;
        if (cell->mask)
            haul->sorted[wanted++] = cell;
    }
    qsort(haul->sorted, wanted, sizeof(struct early_cell *), compare_places);
    join_into_reads(haul, wanted, spare_blocks);

    haul->pending = haul->read_count;
    for (struct long_read *read = haul->reads; read < haul->reads + haul->read_count; read++) {
        read->data = arena_blocks(memory, read->blocks);
        for (uint32_t i = 0; i < read->cell_count; i++)
            read->cells[i]->data = read->data + (first_block(read->cells[i]) - read->first) * BLOCK_BYTES;
        list_append(&lane_of(read)->waiting, &read->link);
    }
    for (uint32_t id = 0; id < tenant_count(haulage->array); id++)
        feed(&haulage->lanes[id]);
    return haul;
}

void haul_wait(struct haul *haul)
{
    while (haul->pending)
        signal_wait(&haul->arrived);
}

void haul_free(struct haul *haul)
{
    for (struct long_read *read = haul->reads; read < haul->reads + haul->read_count; read++)
        if (!read->io && !list_empty(&read->link))
            end_read(read, false);
    haul_wait(haul);
    free(haul->reads);
    free(haul->sorted);
    free(haul);
}
