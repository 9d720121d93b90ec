/* I/O on an NBD server, through libnbd's asynchronous calls. */
#pragma once

#include "io/loop.h"
#include "io/remote_connect.h"

struct disk *remote_disk_new(struct loop *loop, const struct remote_connection *connection);
