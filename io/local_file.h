/* Opening, claiming and closing a file or block device. local_disk.h does the I/O. */
#pragma once

#include "io/local_traits.h"
#include "io/system_disks.h"

struct local_file {
    int fd;
    /* For durable writes; -1 if there is none. The page cache reports a failed writeback once to each
     * opening, and a durable write must not take that report from a flush, nor the other way round. */
    int durable_fd;
    int idle_fd;                 /* shows that the writer is alive; -1 if there is none */
    uint64_t size_bytes, number; /* the second is a file's inode */
    bool device, direct, durable_direct, rotational;
    enum hidden_wait waits;
    uint64_t filesystem; /* its device number; 0 for a device */
    bool made;           /* it did not exist before */
    struct shared_file *shared;
};

/* Blocks. Sets the opening's `contents` and `error`. */
int local_file_open(struct local_file *file, struct disk_opening *opening, enum io_mode mode);

/* Whether it has been deleted, unplugged or cut short. Blocks only with WAITS_FOR_SERVER. */
bool local_file_vanished(const struct local_file *file);

uint64_t local_file_measure(const struct local_file *file); /* its size now; 0 if asking could wait */

/* These two never wait. The first also notices a move; what it must ask a thread, it tells the next time. */
bool local_file_gone(const struct local_file *file);
void local_file_close(const struct local_file *file);

/* Gives the files that are closing some time. False if any in this process is still open then. */
bool local_files_all_closed(uint64_t patience);
