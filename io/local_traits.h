/* What the kernel says of an open file or device. All of these may block. */
#pragma once

#include "common/util.h"

/* What a call may wait for although it is meant not to. */
enum hidden_wait {
    WAITS_FOR_NOTHING,
    WAITS_FOR_DISK,   /* starting a transfer may read a map of the file, or queue up behind writeback */
    WAITS_FOR_SERVER, /* even in a poll, an unlock or a close: FUSE, NFS and any that is not known */
};

enum hidden_wait filesystem_hidden_wait(int fd);

/* Whether a file that is open for direct I/O takes it in single blocks. */
bool takes_direct_blocks(int fd);

/* A zoned device of this kind takes writes only in order. */
bool device_is_host_managed(int fd);

bool lies_on_rotating_disk(int fd); /* a device itself, or the one under a file */
