/* Sends requests to the engine, and holds every answer against the model. */
#include "tests/sim/world.h"

#include <errno.h>

static const char *const op_names[] = {"read", "write", "zero", "flush", "cache", "extents"};

static bool changes_data(const struct array_request *request)
{
    return request->op == ARRAY_WRITE || request->op == ARRAY_ZERO;
}

static void trace_request(const struct slot *slot, const char *step)
{
    const struct array_request *const request = &slot->request;
    trace("  %s %s%s %" PRIu64 "+%" PRIu64 " (page %" PRIu64 ") #%" PRIu64 ": %d", step,
          op_names[request->op], request->fua ? " FUA" : "", request->offset, request->length,
          request->offset / PAGE_BYTES, slot->write.stamp, request->result);
}

static void note_oldest_read(struct world *world)
{
    uint64_t oldest = world->model.moment;
    for (uint32_t i = 0; i < world->settings.depth; i++) {
        const struct slot *const slot = &world->client.slots[i];
        if (slot->state == SLOT_SUBMITTED && !changes_data(&slot->request))
            oldest = min_u64(oldest, slot->begun);
    }
    world->model.oldest_read = oldest;
}

static void release(struct slot *slot)
{
    struct world *const world = slot->world;
    clock_disarm(&slot->payload);
    array_release(world->process.array, &slot->request);
    slot->state = SLOT_FREE;
    world->client.busy--;
    note_oldest_read(world);
}

static void check_error(const struct slot *slot)
{
    struct world *const world = slot->world;
    const struct array_request *const request = &slot->request;
    if (world->process.read_only && changes_data(request) &&
        request->offset + request->length <= array_size(world->process.array)) {
        if (request->result != -EPERM)
            violation("a write to a read-only array gave %d", request->result);
        return;
    }
    if (!request->result)
        return;
    if (request->result != -EIO && request->result != -ENOSPC)
        violation("a %s gave %d", op_names[request->op], request->result);
    const struct byte_range *const destroyed = &world->risk.destroyed;
    if (request->op == ARRAY_READ && destroyed->length && request->offset == destroyed->offset)
        return;
    if (request->offset + request->length >
        min_u64(world->shape.least_size, array_size(world->process.array)))
        return; /* a shrink */
    if (request->result == -ENOSPC && !risk_excuses(world, slot->begun))
        risk_note_no_space(world);
    if (!risk_excuses(world, slot->begun))
        violation("a %s failed with %d, and no fault explains it", op_names[request->op], request->result);
    if (request->op == ARRAY_READ && risk_decodable(world, request->offset, request->length))
        violation("a read failed although its blocks can be decoded");
    tally("request: failed, with cause");
}

static void check_extents(const struct slot *slot)
{
    const struct array_request *const request = &slot->request;
    uint64_t offset = request->offset;

    for (uint32_t i = 0; i < request->extent_count; i++) {
        const struct array_extent *const extent = &request->extents[i];
        if (extent->zero)
            model_check_read(&slot->world->model, offset, extent->length, NULL, slot->begun, false);
        slot->world->client.extents[i] = *extent;
        offset += extent->length;
    }
    if (offset == request->offset || offset > request->offset + request->length)
        violation("extents describe %" PRIu64 " of %" PRIu64 " bytes", offset - request->offset,
                  request->length);
    slot->world->client.extent_count = request->extent_count;
}

static void check_success(const struct slot *slot)
{
    const struct array_request *const request = &slot->request;
    struct model *const model = &slot->world->model;
    if (request->op == ARRAY_READ)
        model_check_read(model, request->offset, request->length, request->data, slot->begun, slot->binding);
    else if (request->op == ARRAY_EXTENTS)
        check_extents(slot);
    else if (request->op == ARRAY_FLUSH && !slot->world->process.read_only)
        model_flushed(model, slot->begun);
}

static void finish(struct slot *slot)
{
    const struct array_request *const request = &slot->request;
    struct world *const world = slot->world;
    const bool heard = !world->disks.cut;
    if (heard) {
        trace_request(slot, "done");
        check_error(slot);
    }
    const bool succeeded = heard && !request->result;
    if (succeeded)
        check_success(slot);
    if (slot->state == SLOT_SUBMITTED && changes_data(request) && !world->process.read_only) {
        const bool durable = request->fua || world->process.options.write_through;
        const enum write_outcome success = durable ? WRITE_DURABLE : WRITE_ACKNOWLEDGED;
        model_end_write(&world->model, &slot->write, succeeded ? success : WRITE_UNKNOWN);
    }
    release(slot);
}

static void submit(struct slot *slot)
{
    struct world *const world = slot->world;
    trace_request(slot, "submit");
    slot->state = SLOT_SUBMITTED;
    slot->begun = model_moment(&world->model);
    slot->binding = world->process.binding;
    if (changes_data(&slot->request) && !world->process.read_only)
        model_begin_write(&world->model, &slot->write);
    array_submit(world->process.array, &slot->request);
}

static void on_payload(struct timer *timer)
{
    struct slot *const slot = CONTAINER_OF(timer, struct slot, payload);
    if (one_in(16) && !slot->request.fua)
        release(slot); /* the client went away */
    else
        submit(slot);
}

static void on_reserved(struct slot *slot)
{
    if (slot->request.result) {
        finish(slot);
        return;
    }
    slot->state = SLOT_RESERVED;
    model_payload(&slot->write, slot->request.data);
    if (one_in(8))
        clock_arm(&slot->payload, draw_scale(10 * MICROSECOND, 50 * MILLISECOND));
    else
        submit(slot);
}

static void on_done(struct array_request *request)
{
    struct slot *const slot = CONTAINER_OF(request, struct slot, request);
    if (slot->state == SLOT_WAITING)
        on_reserved(slot);
    else if (slot->state == SLOT_SUBMITTED)
        finish(slot);
    else
        violation("a request that is not in flight was done");
}

static void wait_until_fewer(const struct world *world, uint32_t requests)
{
    const uint64_t deadline = clock_now() + PATIENCE;
    while (world->client.busy >= requests)
        step_or_give_up(deadline, "a request");
}

void client_submit(struct world *world, enum array_op op, uint64_t offset, uint64_t length, bool fua)
{
    struct client *const client = &world->client;
    wait_until_fewer(world, world->settings.depth);
    uint32_t index = 0;
    while (client->slots[index].state != SLOT_FREE)
        index++;
    const bool has_content = op == ARRAY_WRITE && !one_in(32);
    struct slot *const slot = &client->slots[index];
    *slot = (struct slot){
        .request = {.op = op,
                    .fua = fua,
                    .unmap = op == ARRAY_ZERO && world->settings.unmaps && !one_in(4),
                    .offset = offset,
                    .length = length,
                    .done = on_done},
        .world = world,
        .state = SLOT_WAITING,
        .write = {offset, length, has_content ? ++client->stamps : 0, index},
        .begun = model_moment(&world->model),
        .payload.fire = on_payload,
    };
    world->disks.forbid_discards &= !slot->request.unmap;
    client->busy++;
    if (op != ARRAY_WRITE)
        submit(slot);
    else if (array_reserve(world->process.array, &slot->request))
        on_reserved(slot);
    else
        tally("request: waited for the stage");
}

void client_drain(struct world *world)
{
    wait_until_fewer(world, 1);
}

void client_disconnect(struct world *world)
{
    for (struct slot *slot = world->client.slots; slot < world->client.slots + MODEL_MAX_WRITES; slot++)
        if (slot->state == SLOT_WAITING || slot->state == SLOT_RESERVED)
            release(slot);
}
