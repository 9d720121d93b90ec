/* Brings a write's payload into the stage, one part at a time.
 *
 * A short payload waits in the input buffer until it is whole. A long one is received straight into the
 * stage, which is shared and may be small; so if it comes slowly, it is *spilled* to ordinary memory,
 * and goes back to the stage when the rest has arrived. A part that never arrives whole changes nothing. */
#include "daemon/nbd/internal.h"

#include <stdlib.h>

static void stage_ready(struct array_request *request)
{
    struct connection *connection = CONTAINER_OF(request, struct part, request)->connection;
    connection->payload.awaiting_stage = false;
    connection_wake(connection);
}

static void reserve(struct connection *connection)
{
    struct payload *payload = &connection->payload;
    payload->part->in_engine = true;
    payload->part->request.done = stage_ready;
    payload->awaiting_stage = !array_reserve(connection->server->array, &payload->part->request);
    if (payload->awaiting_stage)
        room_watch(connection->server);
}

static void spill(struct connection *connection)
{
    struct payload *payload = &connection->payload;
    struct array_request *request = &payload->part->request;
    payload->spill = xrealloc(NULL, request->length, 1);
    memcpy(payload->spill, request->data, payload->received);
    array_release(connection->server->array, request);
    payload->part->in_engine = false;
    *request = (struct array_request){
        .op = ARRAY_WRITE, .fua = request->fua, .offset = request->offset, .length = request->length};
}

/* Returns the part, which is the caller's to submit or finish. */
static struct part *end_payload(struct connection *connection)
{
    struct payload *payload = &connection->payload;
    struct part *part = payload->part;
    if (payload->spill_granted)
        connection->server->spilled_bytes -= part->request.length;
    free(payload->spill);
    *payload = (struct payload){0};
    return part;
}

/* Returns true when the part has all its bytes. */
static bool fill(struct connection *connection)
{
    struct payload *payload = &connection->payload;
    const struct array_request *request = &payload->part->request;
    if (payload->spill_granted && !payload->spill && payload->received < request->length)
        spill(connection);

    uint8_t *bytes = payload->spill ? payload->spill : request->data;
    const size_t buffered = min_u64(input_length(connection), request->length - payload->received);
    memcpy(bytes + payload->received, connection->input + connection->input_start, buffered);
    connection->input_start += buffered;
    payload->received += (uint32_t)buffered;
    if (payload->received == request->length)
        return true;
    connection_receive(connection,
                       (struct iovec){bytes + payload->received, request->length - payload->received});
    room_watch(connection->server);
    return false;
}

bool payload_advance(struct connection *connection)
{
    struct payload *payload = &connection->payload;
    if (!payload->part) {
        const uint32_t length = command_next_length(connection->command, NBD_WRITE_PART);
        if (length <= NBD_SMALL_PAYLOAD && input_length(connection) < length) {
            connection->bulk = false;
            connection_receive(connection, (struct iovec){0});
            return false;
        }
        payload->part = part_new(connection, ARRAY_WRITE, length);
        reserve(connection);
    }
    if (payload->awaiting_stage)
        return false;

    const struct array_request *request = &payload->part->request;
    if (request->result < 0) {
        connection->command->left -= payload->received;
        part_finish(end_payload(connection));
        return true;
    }
    if (!fill(connection))
        return false;
    if (!payload->part->in_engine) {
        reserve(connection);
        return true;
    }
    if (payload->spill)
        memcpy(request->data, payload->spill, request->length);
    part_submit(end_payload(connection));
    return true;
}

void payload_abandon(struct connection *connection)
{
    if (!connection->payload.part)
        return;
    connection->command->parts--;
    part_free(end_payload(connection));
}
