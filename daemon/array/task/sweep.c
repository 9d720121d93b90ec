#include "daemon/array/task/sweep.h"

#include "common/rng.h"
#include "daemon/array/member/latency.h"
#include "daemon/array/member/roster.h"
#include "daemon/array/state/activity.h"
#include "daemon/array/state/halt.h"
#include "daemon/array/state/life.h"
#include "daemon/array/state/parts.h"
#include "daemon/array/task/haul.h"

#include <stdlib.h>

/* Lengths are of one member. Alone, a sweep has many short stretches under way. Beside clients it reads one
 * long stretch, which is worth the seeks to it and back, and then leaves the disks to them. */
#define SHORT_STRETCH (2 * MIB)
#define LONG_STRETCH (16 * MIB)

enum { MOST_STRETCHES = 64 };

#define LEAST_MEMORY (24 * MIB)
#define MOST_MEMORY (320 * MIB)
#define LONGEST_SWEEP (3 * SECOND)

/* What one window will need. */
struct stretch {
    struct list link;
    uint64_t to;
    uint32_t stripe_count, cell_count, cell_capacity;
    uint64_t *stripes;    /* those that matter */
    uint32_t *first_cell; /* for each of them, and one more */
    struct early_cell *cells;
    struct arena *memory;
    uint64_t bytes, spare_bytes; /* set aside for it */
    struct haul *haul;           /* NULL until its leaves have come; only the last stretch is ever without */
};

struct sweep {
    struct array *array;
    cell_test *wants;
    struct haulage *haulage;
    struct list stretches;
    uint32_t stretch_count;
    uint64_t bytes, began, window_from, scouted_to;
    uint64_t weighed_for; /* a group of leaves, plus one */
    bool single;          /* it is not to go on after its first stretch */
    bool steady;          /* each cell stays on one member, so one repair group can stream */
    uint64_t loads[MAX_TENANTS];
};

struct sweep *sweep_begin(struct array *array, cell_test *wants)
{
    if (!array_seeks(array))
        return NULL;
    struct sweep *const sweep = xcalloc(1, sizeof *sweep);
    sweep->array = array;
    sweep->wants = wants;
    sweep->haulage = haulage_new(array);
    sweep->began = array_now(array);
    sweep->single = clients_active(array);

    list_init(&sweep->stretches);
    return sweep;
}

static void drop_stretch(struct sweep *sweep, struct stretch *stretch)
{
    if (stretch->haul)
        haul_free(stretch->haul);
    list_remove(&stretch->link);
    sweep->stretch_count--;
    sweep->bytes -= stretch->bytes;
    arena_release(stretch->memory);
    free(stretch->stripes);
    free(stretch->first_cell);
    free(stretch->cells);
    free(stretch);
}

void sweep_end(struct sweep *sweep)
{
    if (!sweep)
        return;
    while (!list_empty(&sweep->stretches))
        drop_stretch(sweep, list_last(&sweep->stretches, struct stretch, link));
    haulage_free(sweep->haulage);
    free(sweep);
}

static bool interrupted(const struct array *array)
{
    return array_halted(array) || array_paused(array) || array_closing(array) || tables_full(array) ||
           tasks_interrupted(array);
}

bool sweep_goes_on(const struct sweep *sweep, uint64_t from)
{
    return sweep && sweep->window_from < from && from < sweep->scouted_to && !interrupted(sweep->array);
}

static uint64_t cell_bytes(const struct array *array)
{
    return (uint64_t)array->label->geometry.width * BLOCK_BYTES;
}

static uint64_t memory_allowed(const struct array *array)
{
    const bool shared = task_of(array, TASK_REBUILD)->running && task_of(array, TASK_SCRUB)->running;
    return max_u64(min_u64(array->options.cache_bytes / 16 * 3, MOST_MEMORY) / (shared ? 2 : 1),
                   LEAST_MEMORY);
}

struct choice {
    const struct sweep *sweep;
    uint64_t stripe;
};

static uint64_t load_of_cell(void *context, uint32_t cell)
{
    const struct choice *const choice = context;
    struct home homes[MAX_HOMES];
    if (!valid_homes(choice->sweep->array, choice->stripe, cell, homes))
        return 0;
    return choice->sweep->loads[homes[0].tenant->id];
}

/* Another repair group takes over where new leaves are needed: idle disks fetch those at once, and then
 * stream beside the ones before. The low bits break ties, and always the same way. */
static void weigh_tenants(struct sweep *sweep, uint64_t stripe)
{
    const uint64_t row_part = stripe - zone_of(sweep->array->label, stripe)->first_stripe;
    const uint64_t group = row_part * sweep->array->label->geometry.width / PAGE_ENTRIES / GROUP_LEAVES + 1;
    if (group == sweep->weighed_for)
        return;
    sweep->weighed_for = group;
    for (uint32_t id = 0; id < tenant_count(sweep->array); id++) {
        const struct tenant *const tenant = tenant_at(sweep->array, id);
        sweep->loads[id] =
            (tenant->drive ? tenant_load(tenant) << 16 : 0) + (uint16_t)mix64(id + sweep->began);
    }
}

/* The cells that stripe_gather will read if all goes well. */
static struct bitset cells_to_read(const struct sweep *sweep, uint64_t stripe)
{
    const struct array *const array = sweep->array;
    struct bitset held = {0}, homeless = {0}, to_decode = {0};
    for (uint32_t cell = 0; cell < code_cells(coding_of(array, stripe)->code); cell++) {
        struct home homes[MAX_HOMES];
        const bool at_home = valid_homes(array, stripe, cell, homes) != 0;
        if (sweep->wants(array, stripe, cell))
            bitset_add(at_home ? &held : &to_decode, cell);
        if (!at_home)
            bitset_add(&homeless, cell);
    }
    if (bitset_count(&to_decode) == 0)
        return held;
    const struct plan_query query = {&to_decode, &homeless, &held, load_of_cell,
                                     &(struct choice){sweep, stripe}};
    const struct plan *const plan = plan_get(coding_of(array, stripe)->plans, &query);
    for (uint32_t i = 0; i < plan->inputs.count; i++)
        bitset_add(&held, plan->inputs.cells[i]);
    plan_release(plan);
    return held;
}

static void append_cell(struct stretch *stretch, struct early_cell cell)
{
    if (stretch->cell_count == stretch->cell_capacity) {
        stretch->cell_capacity = 2 * stretch->cell_capacity + 64;
        stretch->cells = xrealloc(stretch->cells, stretch->cell_capacity, sizeof *stretch->cells);
    }
    stretch->cells[stretch->cell_count++] = cell;
}

static void add_cells(struct sweep *sweep, struct stretch *stretch, uint64_t stripe)
{
    const struct bitset cells = cells_to_read(sweep, stripe);
    for (uint32_t cell = 0; cell < code_cells(coding_of(sweep->array, stripe)->code); cell++) {
        struct home homes[MAX_HOMES];
        if (!bitset_has(&cells, cell) || !valid_homes(sweep->array, stripe, cell, homes))
            continue;
        append_cell(stretch, (struct early_cell){.tenant = homes[0].tenant,
                                                 .epoch = homes[0].tenant->epoch,
                                                 .cell = (uint16_t)cell,
                                                 .block = homes[0].block});
        sweep->loads[homes[0].tenant->id] += sweep->steady ? 0 : 1 << 16;
    }
}

/* NULL if the cell's tenant has gone. */
static struct page *pin_leaf(struct array *array, const struct early_cell *cell)
{
    struct tenant *const tenant = tenant_at(array, cell->tenant->id);
    if (!tenant->drive || tenant->epoch != cell->epoch)
        return NULL;
    return table_pin(tenant, cell->block);
}

/* Waits for the cell's leaf. */
static uint16_t written_blocks(struct array *array, const struct early_cell *cell)
{
    struct page *const leaf = pin_leaf(array, cell);
    uint16_t written = 0;
    if (leaf && table_wait(leaf, NO_DEADLINE))
        for (uint32_t block = 0; block < array->label->geometry.width; block++)
            written |= table_entries(leaf, cell->block)[block] >= ENTRY_RESERVED ? mask_bit(block) : 0;
    table_unpin(leaf);
    return written;
}

/* A group's leaves lie together ahead of its blocks, so a head that streams gets them all in passing. */
static void ask_for_leaves(struct array *array, const struct early_cell *cell)
{
    struct tenant *const tenant = tenant_at(array, cell->tenant->id);
    if (tenant->drive && !table_cached(tenant, 0, cell->block / PAGE_ENTRIES))
        table_ask_for_group(tenant, cell->block);
}

/* Only blocks in use are read: nothing would ever rewrite a bad sector in another, so every scrub would
 * stall on it again. A cell is listed once for each run of them, and once if it has none. */
static void choose_blocks(struct array *array, struct stretch *stretch)
{
    SCOPED struct early_cell *whole = stretch->cells;
    stretch->cells = NULL;
    stretch->cell_count = stretch->cell_capacity = 0;
    for (uint32_t stripe = 0, i = 0; stripe < stretch->stripe_count; stripe++) {
        for (; i < stretch->first_cell[stripe + 1]; i++) {
            uint32_t left = written_blocks(array, &whole[i]);
            do {
                whole[i].mask = left ? mask_first_run(left) : 0;
                append_cell(stretch, whole[i]);
                left &= ~(uint32_t)whole[i].mask;
            } while (left);
        }
        stretch->first_cell[stripe + 1] = stretch->cell_count;
    }
}

struct stretch_size {
    uint32_t stripes;
    uint64_t bytes, spare_bytes; /* the first includes the second */
};

static struct stretch_size size_stretch(const struct sweep *sweep, const struct window *window,
                                        uint64_t cells)
{
    const struct array *const array = sweep->array;
    const uint64_t row = code_cells(coding_of(array, window->from)->code);
    /* Short cells that lie apart are read with what is between them. A scrub's never are. */
    const uint64_t with_gaps =
        array->label->geometry.width < STRIPE_MAX_WIDTH && !sweep->steady ? max_u64(cells, row) : cells;
    const uint64_t memory = memory_allowed(array) / (sweep->single ? 1 : 4);
    const uint64_t length = sweep->single ? LONG_STRETCH : SHORT_STRETCH;
    const uint64_t spread = cells < row ? 1 : div_round_up(array->label->members, row);
    uint64_t stripes = min_u64(length * spread, memory / with_gaps) / cell_bytes(array);
    stripes = clamp_u64(stripes, 1, window->capped ? window->most : WINDOW_STRIPES);
    return (struct stretch_size){(uint32_t)stripes, stripes * with_gaps * cell_bytes(array),
                                 stripes * (with_gaps - cells) * cell_bytes(array)};
}

static void scout(struct sweep *sweep, const struct window *window, struct stretch_size size)
{
    struct array *const array = sweep->array;
    SCOPED struct window *ahead = xrealloc(NULL, 1, sizeof *ahead);
    *ahead = *window;
    ahead->from = sweep->scouted_to;
    ahead->most = size.stripes;
    window_collect(ahead);

    struct stretch *const stretch = xcalloc(1, sizeof *stretch);
    *stretch = (struct stretch){
        .to = ahead->to,
        .stripe_count = ahead->count,
        .stripes = xcalloc(ahead->count + 1, sizeof *stretch->stripes),
        .first_cell = xcalloc(ahead->count + 1, sizeof *stretch->first_cell),
        .memory = arena_new(),
        .spare_bytes = size.spare_bytes,
    };

    for (uint32_t i = 0; i < ahead->count; i++) {
        stretch->stripes[i] = ahead->stripes[i];
        weigh_tenants(sweep, ahead->stripes[i]);
        add_cells(sweep, stretch, ahead->stripes[i]);
        stretch->first_cell[i + 1] = stretch->cell_count;
    }
    stretch->bytes = stretch->cell_count * cell_bytes(array) + size.spare_bytes;
    for (uint32_t i = 0; i < stretch->cell_count; i++)
        ask_for_leaves(array, &stretch->cells[i]);
    list_append(&sweep->stretches, &stretch->link);
    sweep->stretch_count++;
    sweep->bytes += stretch->bytes;
    sweep->scouted_to = stretch->to;
}

static bool has_leaves(struct array *array, const struct stretch *stretch)
{
    bool ready = true;
    for (uint32_t i = 0; ready && i < stretch->cell_count; i++) {
        struct page *const leaf = pin_leaf(array, &stretch->cells[i]);
        ready = !leaf || leaf->ready;
        table_unpin(leaf);
    }
    return ready;
}

/* Returns whether the last stretch is being read. It waits for its leaves only if no other could go first. */
static bool start_last(struct sweep *sweep)
{
    struct stretch *const last = list_last(&sweep->stretches, struct stretch, link);
    if (!last->haul && (sweep->stretch_count == 1 || has_leaves(sweep->array, last))) {
        choose_blocks(sweep->array, last);
        last->haul = haul_start(sweep->haulage, last->cells, last->cell_count, last->memory,
                                last->spare_bytes / BLOCK_BYTES);
    }
    return last->haul != NULL;
}

static bool may_scout(const struct sweep *sweep, const struct window *window, struct stretch_size size)
{
    const struct array *const array = sweep->array;
    return !sweep->single && !window->capped && !clients_active(array) && !interrupted(array) &&
           array_now(array) - sweep->began < LONGEST_SWEEP &&
           sweep->scouted_to < min_u64(window->to, zone_of(array->label, window->from)->end_stripe) &&
           sweep->stretch_count < MOST_STRETCHES && sweep->bytes + size.bytes <= memory_allowed(array);
}

void sweep_fill(struct sweep *sweep, struct window *window, uint64_t cells)
{
    if (!sweep)
        return;
    list_for_each (passed, &sweep->stretches, struct stretch, link)
        if (passed->to <= window->from)
            drop_stretch(sweep, passed);
    sweep->steady = layout_placement(zone_of(sweep->array->label, window->from)->layout) == PLACEMENT_FIXED;
    const struct stretch_size size = size_stretch(sweep, window, cells);
    if (list_empty(&sweep->stretches)) {
        sweep->scouted_to = window->from;
        scout(sweep, window, size);
    }
    const struct stretch *const first = list_first(&sweep->stretches, struct stretch, link);
    while (start_last(sweep) && may_scout(sweep, window, size)) {
        scout(sweep, window, size);
        fiber_yield();
    }
    haul_wait(first->haul);
    sweep->window_from = window->from;
    window->to = min_u64(window->to, first->to);
    window->read_ahead = true;
}

struct stripe_work *sweep_stripe(const struct sweep *sweep, struct array *array, uint64_t stripe)
{
    const struct stretch *const stretch = sweep ? list_first(&sweep->stretches, struct stretch, link) : NULL;
    const uint64_t *const found =
        stretch ? bsearch(&stripe, stretch->stripes, stretch->stripe_count, sizeof stripe, compare_u64)
                : NULL;
    const uint32_t *const first = found ? &stretch->first_cell[found - stretch->stripes] : NULL;
    if (!first || first[0] == first[1])
        return stripe_new(array, stripe, NULL);
    struct stripe_work *const work = stripe_new(array, stripe, stretch->memory);
    work->early = (struct early_stripe){&stretch->cells[first[0]], first[1] - first[0]};
    return work;
}
