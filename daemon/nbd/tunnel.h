/* The TLS half of a stream, for stream.c alone. */
#pragma once

#include "daemon/nbd/stream.h"

struct tunnel *tunnel_new(struct stream *stream, struct tls_worker *worker);
void tunnel_close(struct tunnel *tunnel);
void tunnel_free(struct tunnel *tunnel);

/* Plaintext, from the stream's user. */
void tunnel_receive(struct tunnel *tunnel, const struct iovec *segments, size_t count);
void tunnel_send(struct tunnel *tunnel, const struct iovec *segments, size_t count);
void tunnel_interrupt(struct tunnel *tunnel);

/* Ciphertext, from the loop. */
void tunnel_received(struct tunnel *tunnel, int result);
void tunnel_sent(struct tunnel *tunnel, int result);
