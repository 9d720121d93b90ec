/* Connecting to an NBD server. remote_disk.h does the I/O. */
#pragma once

#include "io/disk.h"
#include "io/remote_uri.h"

#include <libnbd.h>

struct remote_connection {
    struct nbd_handle *handle;
    uint64_t size_bytes;
    uint64_t most_bytes; /* in one read or write */
    bool can_flush, can_fua, can_trim, rotational;
};

/* Blocks, for at most the opening's timeout once the host's name is resolved. Sets the opening's
 * `contents` and `error`. */
int remote_connect(struct remote_connection *connection, struct disk_opening *opening);
