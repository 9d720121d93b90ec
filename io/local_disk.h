/* I/O on an open file or block device. */
#pragma once

#include "io/local_file.h"

struct disk *local_disk_new(struct loop *loop, const struct local_file *file, bool exclusive);

/* For each disk that is opened for more than inspection: its filesystem, or 0 for a device or a server. */
void local_disks_note_use(uint64_t filesystem);
