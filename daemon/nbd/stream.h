/* A connected socket, plain or under TLS, with at most one receive and one send under way.
 * Transfers may be short. No callback runs inside the call that arranged it. */
#pragma once

#include "io/loop.h"

struct tls_worker;

struct stream {
    /* Results are bytes or a negative errno. Neither runs once the stream is closed. */
    void (*received)(struct stream *stream, int result);
    void (*sent)(struct stream *stream, int result);
    void (*changed)(struct stream *stream); /* the peer hung up, or a closed stream became idle */

    bool receiving, sending;
    bool hung_up; /* the peer will send nothing beyond what the socket already holds */
    bool deaf;    /* nor will it read */
    bool closed;
    const char *problem; /* why TLS failed */

    struct loop *loop;
    int fd;
    struct loop_op receive_op, send_op, hangup_op;
    struct tunnel *tunnel; /* NULL while plain */
};

/* The stream starts zeroed but for its callbacks, and takes over the descriptor. */
void stream_open(struct stream *stream, struct loop *loop, int fd);

/* The segments stay valid until the callback, or until a closed stream is idle. */
void stream_receive(struct stream *stream, const struct iovec *segments, size_t count);
void stream_send(struct stream *stream, const struct iovec *segments, size_t count);

/* Makes the receive finish soon, with -ECANCELED if nothing came. */
void stream_interrupt(struct stream *stream);

/* Nothing may be under way. The TLS handshake runs as part of the next receive. */
void stream_start_tls(struct stream *stream, struct tls_worker *worker);

/* Copies the last bytes waiting in a plain socket, at most `wanted`, and returns how many. */
size_t stream_peek_tail(const struct stream *stream, uint8_t *tail, size_t wanted);

void stream_close(struct stream *stream);
bool stream_idle(const struct stream *stream);
void stream_free(struct stream *stream); /* closed and idle */
