/* The kernel's NBD client, through its netlink interface and sysfs. A device carries an identity, which the
 * kernel checks before it accepts a new socket for that device. */
#pragma once

#include "common/error.h"

enum { KERNEL_NBD_ANY = -1 };

/* A connection that has finished its handshake, without structured replies. */
struct kernel_link {
    int socket;
    uint64_t size;
    uint16_t flags; /* the protocol's transmission flags */
};

/* On success the caller closes link->socket. */
int kernel_link_open(const char *socket_path, struct kernel_link *link, struct error *error);

/* Loads the driver if need be. */
int kernel_nbd_require(struct error *error);

/* The index of a device whose identity starts with this text, or -1. */
int kernel_nbd_find(const char *identity_prefix);

/* Returns the index, which may be given as KERNEL_NBD_ANY. While the device has no live socket, a request
 * waits `patience_seconds` for one before it fails. */
int kernel_nbd_connect(int index, const char *identity, const struct kernel_link *link,
                       uint64_t patience_seconds, struct error *error);

/* Replaces a dead socket. The kernel ignores the offer, without a word, if its socket is alive. */
int kernel_nbd_reconnect(int index, const char *identity, const struct kernel_link *link,
                         uint64_t patience_seconds, struct error *error);

/* The device may be in use. Newer kernels wait for its requests to end, so it must have a live socket. */
int kernel_nbd_resize(int index, const char *identity, uint64_t size, struct error *error);

int kernel_nbd_disconnect(int index, struct error *error);
