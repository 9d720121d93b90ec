#include "daemon/array/export/read_inputs.h"

#include "daemon/array/member/home.h"
#include "daemon/array/state/address.h"
#include "daemon/array/state/parts.h"

static bool housed(const struct array *array, uint64_t stripe, uint32_t cell)
{
    struct home homes[MAX_HOMES];
    return valid_homes(array, stripe, cell, homes) != 0;
}

static void add_input(struct request_state *state, const struct read_part *lost, uint32_t cell)
{
    if ((state->input_count & (state->input_count - 1)) == 0)
        state->inputs = xrealloc(state->inputs, 2 * (size_t)state->input_count + 1, sizeof *state->inputs);
    state->inputs[state->input_count++] = (struct read_part){
        .state = state,
        .offset = lost->offset,
        .span = lost->span,
        .mask = lost->mask,
        .cell = (uint16_t)cell,
        .input = true,
        .blocks = arena_blocks(state->memory, mask_count(lost->mask)),
    };
}

/* The stripe's other parts follow `first`, `step` apart. */
static void plan_stripe(struct request_state *state, const struct read_part *first, size_t step)
{
    const struct array *const array = state->array;
    const uint64_t stripe = first->span.stripe;
    const struct read_part *lost = NULL;
    struct bitset wanted = {0};
    struct bitset held = {0};
    for (size_t i = (size_t)(first - state->parts);
         i < state->part_count && state->parts[i].span.stripe == stripe; i += step) {
        const uint32_t cell = column_cell(array->label, stripe, state->parts[i].span.column);
        const bool missing = !housed(array, stripe, cell);
        bitset_add(missing ? &wanted : &held, cell);
        lost = missing ? &state->parts[i] : lost;
    }
    const struct coding *const coding = coding_of(array, stripe);
    if (!lost || coding->has_copies)
        return;
    struct bitset unavailable = {0};
    for (uint32_t cell = 0; cell < code_cells(coding->code); cell++)
        if (!housed(array, stripe, cell))
            bitset_add(&unavailable, cell);
    const struct plan_query query = {.wanted = &wanted, .unavailable = &unavailable, .held = &held};
    const struct plan *const plan = plan_get(coding->plans, &query);
    for (uint32_t i = 0; i < plan->inputs.count; i++)
        if (!bitset_has(&held, plan->inputs.cells[i]))
            add_input(state, lost, plan->inputs.cells[i]);
    plan_release(plan);
}

void read_inputs_plan(struct request_state *state)
{
    const size_t step = state->array->label->geometry.stripes_per_row;
    for (size_t i = 0; i < state->part_count; i++)
        if (i < step || state->parts[i - step].span.stripe != state->parts[i].span.stripe)
            plan_stripe(state, &state->parts[i], step);
    for (uint32_t i = 0; i < state->input_count; i++)
        list_init(&state->inputs[i].link);
}
