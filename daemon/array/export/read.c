#include "daemon/array/export/read.h"

#include "daemon/array/export/read_careful.h"
#include "daemon/array/export/read_inputs.h"
#include "daemon/array/export/read_quick.h"
#include "daemon/array/member/home.h"
#include "daemon/array/state/address.h"
#include "daemon/array/state/heat.h"
#include "daemon/array/state/parts.h"

static size_t request_blocks(const struct array_request *request)
{
    return div_round_up(request->offset % BLOCK_BYTES + request->length, BLOCK_BYTES);
}

static void collect_parts(struct request_state *state)
{
    uint8_t *to = state->blocks = arena_blocks(state->memory, request_blocks(state->request));
    for (uint32_t i = 0; i < state->part_count; i++)
        to = mempcpy(to, state->parts[i].blocks, (size_t)mask_count(state->parts[i].mask) * BLOCK_BYTES);
}

static void start_deferred_parts(struct request_state *state)
{
    if (!state->parts_deferred || state->parts_deferred < state->parts_left)
        return;
    state->parts_deferred = 0;
    for (uint32_t i = 0; i < state->part_count; i++)
        if (state->parts[i].deferred)
            go_carefully(&state->parts[i], true);
}

void finish_part(struct read_part *part, int result)
{
    struct request_state *const state = part->state;
    struct array_request *const request = state->request;
    request->result = request->result ? request->result : result;
    if (--state->parts_left) {
        start_deferred_parts(state);
        return;
    }
    if (state->scattered && request->result == 0)
        collect_parts(state);
    request->data = state->blocks + request->offset % BLOCK_BYTES;
    request_finish(state, request->result);
}

bool part_has_moved(const struct read_part *part)
{
    const struct label *const label = part->state->array->label;
    if (part->offset >= label->size)
        return true;
    const struct span span = span_at(label, part->offset, 1);
    return span.stripe != part->span.stripe || span.column != part->span.column;
}

void read_start(struct request_state *state)
{
    struct array *const array = state->array;
    struct array_request *const request = state->request;
    REQUIRE(request->length <= ARRAY_MAX_READ);
    const uint64_t part_bytes = (uint64_t)array->label->geometry.width * BLOCK_BYTES;
    const uint32_t count = (uint32_t)div_round_up(request->offset % part_bytes + request->length, part_bytes);
    request->result = 0;
    state->memory = arena_new();
    state->parts = xrealloc(NULL, count, sizeof *state->parts);
    state->parts_left = state->part_count = count;
    uint8_t *blocks = state->blocks = arena_blocks(state->memory, request_blocks(request));
    uint64_t done = 0;
    for (struct read_part *part = state->parts; part < state->parts + count; part++) {
        part->state = state;
        part->offset = request->offset + done;
        part->span = span_at(array->label, part->offset, request->length - done);
        part->mask = span_mask(&part->span);
        part->blocks = blocks;
        part->sound = part->deferred = part->input = part->early = false;
        part->leaf = NULL;
        list_init(&part->link);
        blocks += (size_t)mask_count(part->mask) * BLOCK_BYTES;
        done += part->span.length;
        heat_note(array, HEAT_READ, &part->span);
    }
    if (state->ahead)
        read_inputs_plan(state);
    state->parts_left += state->input_count;
    struct read_part *input = state->inputs;
    for (struct read_part *part = state->parts; part < state->parts + count; part++) {
        struct home homes[MAX_HOMES];
        const uint32_t cell = column_cell(array->label, part->span.stripe, part->span.column);
        if (coding_of(array, part->span.stripe)->has_copies) {
            read_from_a_copy(array, part);
        } else if (count > 2 && valid_homes(array, part->span.stripe, cell, homes) == 0) {
            part->deferred = true;
            state->parts_deferred++;
        } else {
            read_quickly(array, part, cell);
        }
        for (; input < state->inputs + state->input_count &&
               (input->span.stripe == part->span.stripe || part == state->parts + count - 1);
             input++)
            read_quickly(array, input, input->cell);
    }
    start_deferred_parts(state);
}
