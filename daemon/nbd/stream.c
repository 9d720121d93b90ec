#include "daemon/nbd/stream.h"

#include "daemon/nbd/tunnel.h"

#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/socket.h>
#include <unistd.h>

enum { MAX_PEEK_BYTES = 16 << 20 };

static void receive_done(struct loop_op *op, int result)
{
    struct stream *stream = CONTAINER_OF(op, struct stream, receive_op);
    if (stream->closed) {
        stream->changed(stream);
    } else if (stream->tunnel) {
        tunnel_received(stream->tunnel, result);
    } else {
        stream->receiving = false;
        stream->received(stream, result);
    }
}

static void send_done(struct loop_op *op, int result)
{
    struct stream *stream = CONTAINER_OF(op, struct stream, send_op);
    if (result < 0)
        stream->hung_up = stream->deaf = true;
    if (stream->closed) {
        stream->changed(stream);
    } else if (stream->tunnel) {
        tunnel_sent(stream->tunnel, result);
    } else {
        stream->sending = false;
        stream->sent(stream, result);
    }
}

static void hangup_done(struct loop_op *op, int events)
{
    struct stream *stream = CONTAINER_OF(op, struct stream, hangup_op);
    if (events > 0) {
        stream->hung_up = true;
        stream->deaf |= (events & (POLLHUP | POLLERR)) != 0;
    }
    stream->changed(stream);
}

void stream_open(struct stream *stream, struct loop *loop, int fd)
{
    stream->loop = loop;
    stream->fd = fd;
    stream->receive_op.done = receive_done;
    stream->send_op.done = send_done;
    stream->hangup_op.done = hangup_done;
    /* A receive would show the end only after everything that came before it. */
    loop_poll(loop, &stream->hangup_op, fd, POLLRDHUP);
}

void stream_receive(struct stream *stream, const struct iovec *segments, size_t count)
{
    REQUIRE(!stream->receiving && !stream->closed);
    stream->receiving = true;
    if (stream->tunnel)
        tunnel_receive(stream->tunnel, segments, count);
    else
        loop_receive(stream->loop, &stream->receive_op, stream->fd, segments, count);
}

void stream_send(struct stream *stream, const struct iovec *segments, size_t count)
{
    REQUIRE(!stream->sending && !stream->closed);
    stream->sending = true;
    if (stream->tunnel)
        tunnel_send(stream->tunnel, segments, count);
    else
        loop_send(stream->loop, &stream->send_op, stream->fd, segments, count);
}

void stream_interrupt(struct stream *stream)
{
    if (!stream->receiving)
        return;
    if (stream->tunnel)
        tunnel_interrupt(stream->tunnel);
    else
        loop_cancel(stream->loop, &stream->receive_op);
}

void stream_start_tls(struct stream *stream, struct tls_worker *worker)
{
    REQUIRE(!stream->receiving && !stream->sending && !stream->tunnel);
    stream->tunnel = tunnel_new(stream, worker);
}

size_t stream_peek_tail(const struct stream *stream, uint8_t *tail, size_t wanted)
{
    int waiting = 0;
    if (ioctl(stream->fd, FIONREAD, &waiting) != 0 || waiting <= 0 || waiting > MAX_PEEK_BYTES)
        return 0;
    SCOPED uint8_t *bytes = xrealloc(NULL, (size_t)waiting, 1);
    if (recv(stream->fd, bytes, (size_t)waiting, MSG_PEEK | MSG_DONTWAIT) != waiting)
        return 0;
    const size_t length = min_u64(wanted, (size_t)waiting);
    memcpy(tail, bytes + waiting - length, length);
    return length;
}

void stream_close(struct stream *stream)
{
    stream->closed = true;
    if (stream->tunnel)
        tunnel_close(stream->tunnel);
    struct loop_op *const ops[] = {&stream->receive_op, &stream->send_op, &stream->hangup_op};
    for (size_t i = 0; i < COUNT_OF(ops); i++)
        if (ops[i]->pending)
            loop_cancel(stream->loop, ops[i]);
    shutdown(stream->fd, SHUT_RDWR); /* the descriptor may have to outlive slow requests */
}

bool stream_idle(const struct stream *stream)
{
    return !stream->receive_op.pending && !stream->send_op.pending && !stream->hangup_op.pending;
}

void stream_free(struct stream *stream)
{
    if (stream->tunnel)
        tunnel_free(stream->tunnel);
    close(stream->fd);
}
