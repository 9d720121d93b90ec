#include "daemon/array/write/budget.h"

#include "daemon/array/format/record.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/state/memory.h"
#include "daemon/array/state/parts.h"

enum { FEW_PIECES = 256 };

uint64_t stripe_data_blocks(const struct array *array, uint64_t stripe)
{
    return (uint64_t)zone_of(array->label, stripe)->columns * array->label->geometry.width;
}

uint64_t transaction_log_blocks(const struct array *array)
{
    return array->label->geometry.log_blocks / 4;
}

static uint64_t left_of(uint64_t whole, uint64_t used)
{
    return whole - min_u64(used, whole);
}

static uint64_t memory_for_all(const struct array *array)
{
    return memory_for_work(array) / BLOCK_BYTES;
}

static uint64_t memory_left(const struct array *array)
{
    return left_of(memory_for_all(array),
                   pipeline_load(array).memory_blocks + memory_read_ahead(array) / BLOCK_BYTES);
}

bool budget_allows_another(const struct array *array)
{
    return pipeline_load(array).running < MOST_TRANSACTIONS &&
           memory_left(array) >= memory_for_all(array) / 8;
}

/* The quarter of the stage that it leaves is what the members write next, while clients fill the rest. */
static struct budget growing_budget(const struct array *array, struct budget spent)
{
    const uint64_t stage = stage_capacity(&array->stage);
    const uint64_t leaves = table_leaf_room(array);
    return (struct budget){
        .staged_blocks = min_u64(stage / 8, left_of(stage * 3 / 4, spent.staged_blocks)),
        .memory_blocks = min_u64(memory_for_all(array) / 2, memory_left(array)),
        .log_blocks = left_of(transaction_log_blocks(array), spent.log_blocks),
        .pages = min_u64(left_of(leaves * 2 / 3, spent.pages),
                         left_of(leaves, table_dirty_pages(array) + pipeline_load(array).pages)),
        .pieces = UINT64_MAX,
    };
}

struct budget portion_budget(const struct array *array, const struct transaction *growing)
{
    if (growing || array_seeks(array))
        return growing_budget(array, growing ? growing->spent : (struct budget){0});
    return (struct budget){
        .staged_blocks = stage_capacity(&array->stage) / 4,
        .memory_blocks = min_u64(memory_for_all(array) / 4, memory_left(array)),
        .log_blocks = transaction_log_blocks(array),
        .pages = table_capacity(array) / 2 / MOST_TRANSACTIONS,
        .pieces = max_u64(stage_capacity(&array->stage) / 32, FEW_PIECES),
    };
}

/* A cell that has no home is decoded from a whole group. */
static uint64_t decoding_blocks(const struct array *array, const struct staged_stripe *staged)
{
    const struct code *const code = coding_of(array, staged->stripe)->code;
    uint64_t blocks = 0;
    list_for_each (piece, &staged->pending, struct piece, in_stripe) {
        struct home homes[MAX_HOMES];
        const uint32_t cell = column_cell(array->label, staged->stripe, piece->span.column);
        if (!valid_homes(array, staged->stripe, cell, homes))
            blocks += (uint64_t)mask_count(span_mask(&piece->span)) * group_reads(code, cell);
    }
    return blocks;
}

static uint64_t pending_pieces(const struct staged_stripe *staged)
{
    uint64_t count = 0;
    list_for_each (piece, &staged->pending, struct piece, in_stripe)
        count++;
    return count;
}

struct budget stripe_cost(const struct array *array, const struct staged_stripe *staged)
{
    const uint64_t width = array->label->geometry.width;
    const struct zone *const zone = zone_of(array->label, staged->stripe);
    const uint64_t cells = code_cells(zone->coding.code);
    const uint64_t blocks = staged->pending_blocks;
    const bool full = blocks >= stripe_data_blocks(array, staged->stripe);
    const struct piece *const piece = list_first(&staged->pending, struct piece, in_stripe);
    struct home homes[MAX_HOMES];
    const uint32_t cell = column_cell(array->label, staged->stripe, piece->span.column);
    const bool housed = valid_homes(array, staged->stripe, cell, homes);
    const bool cached = housed && table_cached(homes[0].tenant, 0, homes[0].block / PAGE_ENTRIES);
    const bool directories_cached =
        housed && array_seeks(array) && table_cached(homes[0].tenant, 1, homes[0].block / page_blocks(1));
    const uint64_t touched =
        min_u64(blocks * (zone->coding.most_dependents + 1) + (full ? 0 : decoding_blocks(array, staged)),
                cells * width);
    return (struct budget){
        .staged_blocks = blocks,
        .pieces = full ? 0 : pending_pieces(staged),
        .memory_blocks = full ? (cells - zone->columns) * width + cells : touched + 1,
        .log_blocks = min_u64(blocks, width) * zone->coding.cells_per_member,
        /* Neighbouring full stripes share their pages. */
        .pages = cached ? 0
                 : full ? div_round_up(cells, 8)
                        : (directories_cached ? 1 : 2) * min_u64(touched, cells),
    };
}

struct budget add_cost(struct budget a, struct budget b)
{
    return (struct budget){a.staged_blocks + b.staged_blocks, a.memory_blocks + b.memory_blocks,
                           a.log_blocks + b.log_blocks, a.pages + b.pages, a.pieces + b.pieces};
}

bool within_budget(struct budget cost, struct budget budget)
{
    return cost.staged_blocks <= budget.staged_blocks && cost.memory_blocks <= budget.memory_blocks &&
           cost.log_blocks <= budget.log_blocks && cost.pages <= budget.pages && cost.pieces <= budget.pieces;
}

void budget_release(struct transaction *transaction, uint64_t memory_blocks, uint32_t stripes)
{
    const uint64_t cells =
        (uint64_t)stripes * code_cells(coding_of(transaction->array, transaction->jobs[0].stripe)->code);
    transaction->spent.memory_blocks -=
        left_of(memory_blocks, cells * (sizeof(struct cell_work) + 2 * sizeof(struct extent)) / BLOCK_BYTES);
}
