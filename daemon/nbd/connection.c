/* A connection's life: the handshake, its input buffer, and the ways it ends. */
#include "daemon/nbd/internal.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

static_assert(NBD_INPUT_BYTES >= NBD_OPTION_HEADER_BYTES + NBD_MAX_OPTION_BYTES, "an option is parsed whole");

/* Enough for a few headers, and little of a payload that is better received in place. */
enum { BULK_LOOKAHEAD = 16 * NBD_REQUEST_BYTES };

void connection_wake(struct connection *connection)
{
    if (!connection->wake.armed)
        connection->server->runtime->arm(connection->server->runtime, &connection->wake, 0);
}

void connection_close(struct connection *connection)
{
    if (connection->phase == PHASE_CLOSED)
        return;
    struct nbd_server *server = connection->server;
    connection->phase = PHASE_CLOSED;
    server->counters.connections--;
    server->runtime->disarm(server->runtime, &connection->deadline);
    room_stop_waiting(connection);
    stream_close(&connection->stream);
    connection_wake(connection);
}

void connection_drop(struct connection *connection, const char *problem)
{
    if (connection->phase == PHASE_CLOSED)
        return;
    connection->server->counters.protocol_errors++;
    server_complain(connection->server, connection->peer, problem);
    connection_close(connection);
}

void connection_receive(struct connection *connection, struct iovec direct)
{
    const size_t kept = input_length(connection);
    memmove(connection->input, connection->input + connection->input_start, kept);
    connection->input_start = 0;
    connection->input_end = kept;

    size_t count = 0;
    if (direct.iov_len > 0)
        connection->receive_segments[count++] = direct;
    connection->direct_bytes = direct.iov_len;
    const size_t room = connection->bulk ? BULK_LOOKAHEAD : NBD_INPUT_BYTES - kept;
    connection->receive_segments[count++] = (struct iovec){connection->input + kept, room};
    stream_receive(&connection->stream, connection->receive_segments, count);
}

static void received(struct stream *stream, int result)
{
    struct connection *connection = CONTAINER_OF(stream, struct connection, stream);
    if (result > 0) {
        const size_t direct = min_u64((size_t)result, connection->direct_bytes);
        connection->payload.received += (uint32_t)direct;
        connection->input_end += (size_t)result - direct;
    } else if (result == 0 && connection->phase == PHASE_TRANSMISSION) {
        connection->phase = PHASE_DRAINING;
    } else if (stream->problem) {
        SCOPED char *problem = xasprintf("TLS failed: %s", stream->problem);
        connection_drop(connection, problem);
    } else if (result != -ECANCELED) {
        connection_close(connection);
    }
    connection_wake(connection);
}

static void sent(struct stream *stream, int result)
{
    struct connection *connection = CONTAINER_OF(stream, struct connection, stream);
    if (result > 0 && connection->phase == PHASE_HANDSHAKE)
        connection->sent_bytes += (size_t)result;
    else if (result > 0)
        replies_sent(connection, (size_t)result);
    connection_wake(connection);
}

static void changed(struct stream *stream)
{
    connection_wake(CONTAINER_OF(stream, struct connection, stream));
}

static void handshake_expired(struct timer *timer)
{
    connection_drop(CONTAINER_OF(timer, struct connection, deadline), "its handshake took too long");
}

/* Returns true when nothing is left to send. */
static bool flush_handshake(struct connection *connection)
{
    struct writer *output = &connection->handshake.output;
    if (connection->sent_bytes == output->length) {
        connection->sent_bytes = output->length = 0;
        return true;
    }
    connection->send_segments[0] =
        (struct iovec){output->data + connection->sent_bytes, output->length - connection->sent_bytes};
    stream_send(&connection->stream, connection->send_segments, 1);
    return false;
}

static void take_option(struct connection *connection)
{
    size_t consumed = 0;
    connection->handshake.size = array_size(connection->server->array);
    connection->step = handshake_feed(&connection->handshake, connection->input + connection->input_start,
                                      input_length(connection), &consumed);
    connection->input_start += consumed;
}

static void take_handshake_step(struct connection *connection)
{
    struct nbd_server *server = connection->server;
    const enum handshake_step step = connection->step;
    connection->step = HANDSHAKE_CONTINUE;
    switch (step) {
    case HANDSHAKE_CONTINUE:
        take_option(connection);
        return;
    case HANDSHAKE_NEED_INPUT:
        connection_receive(connection, (struct iovec){0});
        return;
    case HANDSHAKE_START_TLS:
        /* These bytes would otherwise be taken to have come through TLS. */
        if (input_length(connection) > 0)
            connection_drop(connection, "it sent plain text after asking for TLS");
        else
            stream_start_tls(&connection->stream, server->tls);
        return;
    case HANDSHAKE_TRANSMIT:
        server->runtime->disarm(server->runtime, &connection->deadline);
        connection->phase = PHASE_TRANSMISSION;
        return;
    case HANDSHAKE_CLOSE:
        if (connection->handshake.problem)
            connection_drop(connection, connection->handshake.problem);
        connection_close(connection);
        return;
    }
}

/* One message at a time, each answered before the next is read, so a client that does not read costs
 * no more than one answer. */
static void negotiate(struct connection *connection)
{
    const struct stream *stream = &connection->stream;
    if (stream->deaf || connection->server->stopping)
        connection_close(connection);
    while (connection->phase == PHASE_HANDSHAKE && !stream->receiving && !stream->sending &&
           flush_handshake(connection))
        take_handshake_step(connection);
}

/* Whether the last thing that the client sent, read or not, is a request to disconnect. */
static bool ends_with_disconnect(const struct connection *connection)
{
    uint8_t peeked[NBD_REQUEST_BYTES];
    const size_t from_socket = stream_peek_tail(&connection->stream, peeked, sizeof peeked);
    const size_t from_input = NBD_REQUEST_BYTES - from_socket;
    if (input_length(connection) < from_input)
        return false;
    uint8_t tail[NBD_REQUEST_BYTES];
    memcpy(tail, connection->input + connection->input_end - from_input, from_input);
    memcpy(tail + from_input, peeked, from_socket);
    return get_be32(tail) == NBD_MAGIC_REQUEST && get_be16(tail + 6) == NBD_CMD_DISC;
}

/* A client that says goodbye is owed everything it sent. One that just leaves may send its writes again
 * elsewhere, and the copies waiting here must not land on top of newer data. */
static void judge_farewell(struct connection *connection)
{
    const struct stream *stream = &connection->stream;
    if (!stream->hung_up || stream->receiving || connection->phase != PHASE_TRANSMISSION)
        return;
    if (stream->tunnel)
        connection->farewell = stream->deaf ? FAREWELL_ABRUPT : FAREWELL_ORDERLY;
    else if (connection->farewell == FAREWELL_NONE)
        connection->farewell = ends_with_disconnect(connection) ? FAREWELL_ORDERLY : FAREWELL_ABRUPT;
    if (connection->farewell == FAREWELL_ABRUPT && stream->deaf)
        connection_close(connection);
}

static void transmit(struct connection *connection)
{
    judge_farewell(connection);
    commands_advance(connection);
    if (connection->phase == PHASE_CLOSED)
        return;
    if (connection->phase == PHASE_DRAINING)
        commands_abandon(connection);
    replies_send(connection);
    const bool ending = connection->phase == PHASE_DRAINING || connection->server->stopping;
    if (ending && connection->parts == 0 && !connection->command)
        connection_close(connection);
}

/* Gives back what the kernel has let go of, and then the connection itself when the engine has too. */
static void reap(struct connection *connection)
{
    if (!stream_idle(&connection->stream))
        return;
    commands_abandon(connection);
    replies_discard(connection);
    if (connection->parts > 0)
        return;

    struct nbd_server *server = connection->server;
    server->runtime->disarm(server->runtime, &connection->wake);
    stream_free(&connection->stream);
    list_remove(&connection->link);
    free(connection->handshake.output.data);
    free(connection->input);
    free(connection);
    server->slots_used--;
    server_check_stopped(server);
}

static void advance(struct timer *timer)
{
    struct connection *connection = CONTAINER_OF(timer, struct connection, wake);
    if (connection->phase == PHASE_HANDSHAKE)
        negotiate(connection);
    if (connection->phase == PHASE_TRANSMISSION || connection->phase == PHASE_DRAINING)
        transmit(connection);
    if (connection->phase == PHASE_CLOSED)
        reap(connection);
}

void connection_open(struct nbd_server *server, int fd, const char *peer, bool tls_required)
{
    struct connection *connection = xcalloc(1, sizeof *connection);
    connection->server = server;
    connection->input = xrealloc(NULL, NBD_INPUT_BYTES, 1);
    connection->wake.fire = advance;
    connection->deadline.fire = handshake_expired;
    memcpy(connection->peer, peer, strnlen(peer, sizeof connection->peer - 1));
    list_init(&connection->replies);
    list_init(&connection->pool_link);
    list_append(&server->connections, &connection->link);
    server->slots_used++;
    server->counters.connections++;
    server->counters.accepted++;

    connection->handshake = (struct handshake){
        .name = server->options.name,
        .read_only = server->options.read_only,
        .tls_offered = server->options.tls.certificates || server->options.tls.psk_file,
        .tls_required = tls_required,
    };
    connection->step = HANDSHAKE_CONTINUE;
    handshake_greet(&connection->handshake);

    connection->stream = (struct stream){.received = received, .sent = sent, .changed = changed};
    stream_open(&connection->stream, server->loop, fd);
    server->runtime->arm(server->runtime, &connection->deadline, server->options.handshake_timeout);
    connection_wake(connection);
}
