/* The real server between a mock loop and a mock engine, and clients that speak to it byte by byte. */
#pragma once

#include "daemon/nbd/internal.h"
#include "tests/unit/nbd/mock_array.h"
#include "tests/unit/nbd/mock_loop.h"

struct rig {
    struct loop loop;
    struct array array;
    struct nbd_server *server;
    bool stopping, stopped;
};

struct request_header {
    uint16_t type;
    uint64_t offset;
    uint32_t length;
    uint16_t flags;
    uint64_t cookie;
};

struct reply {
    uint64_t cookie;
    uint32_t error, chunks;
};

struct rig *rig_new(uint8_t *bytes, uint64_t size, bool read_only); /* the array is held in `bytes` */
void rig_stop(struct rig *rig);                                     /* asks the server to stop */
void rig_free(struct rig *rig); /* aborts if the server will not stop, or leaves anything behind */

/* Each returns the client's end of a socket. The second has finished the handshake. */
int rig_dial(struct rig *rig);
int rig_connect(struct rig *rig, bool structured);

/* These run the server as they go, but never move its clock. They return how many bytes would move. */
size_t rig_send(struct rig *rig, int fd, const void *bytes, size_t length);
size_t rig_receive(struct rig *rig, int fd, void *bytes, size_t length);

void rig_send_option(struct rig *rig, int fd, uint32_t code, const void *payload, uint32_t length);
void rig_encode_request(uint8_t bytes[NBD_REQUEST_BYTES], struct request_header request);
void rig_request(struct rig *rig, int fd, struct request_header request);

/* Takes one whole reply, or returns false. What a read returns goes to `data`. */
bool rig_reply(struct rig *rig, int fd, struct request_header request, uint8_t *data, struct reply *reply);
