/* Opening, claiming and closing a file or block device. local_disk.h does the I/O. */
#pragma once

#include "io/system_disks.h"

struct local_file {
    int fd;
    /* For durable writes; -1 if there is none. The page cache reports a failed writeback once to each
     * opening, and a durable write must not take that report from a flush, nor the other way round. */
    int durable_fd;
    uint64_t size_bytes, number; /* the second is a file's inode */
    bool device, direct, durable_direct;
    bool made;      /* it did not exist before */
    char *location; /* of a file, as the kernel names it; NULL if that is unknown */
};

/* Blocks. Sets the opening's `contents` and `error`. */
int local_file_open(struct local_file *file, struct disk_opening *opening, enum io_mode mode);

/* These two never wait for the disk. `dirty` says that it has writes that were not flushed. */
bool local_file_gone(struct local_file *file);
void local_file_close(struct local_file *file, bool dirty);
