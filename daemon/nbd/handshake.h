/* Fixed newstyle negotiation. Pure: bytes in, bytes out. */
#pragma once

#include "common/bytes.h"

enum { NBD_ALLOCATION_CONTEXT = 1 }; /* the identifier of base:allocation */

struct handshake {
    /* What is on offer. */
    const char *name;
    uint64_t size;
    bool read_only, tls_offered, tls_required;

    /* What has been agreed. */
    bool greeted, no_zeroes, tls, structured, allocation;
    uint32_t options_seen;

    struct writer output; /* to send before acting on the step; the caller empties and frees it */
    const char *problem;  /* set with HANDSHAKE_CLOSE if the client is at fault */
};

enum handshake_step {
    HANDSHAKE_NEED_INPUT,
    HANDSHAKE_CONTINUE,
    HANDSHAKE_START_TLS,
    HANDSHAKE_TRANSMIT,
    HANDSHAKE_CLOSE,
};

void handshake_greet(struct handshake *handshake);

/* Takes at most one message from the input. */
enum handshake_step handshake_feed(struct handshake *handshake, const uint8_t *input, size_t length,
                                   size_t *consumed);
