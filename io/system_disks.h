/* The disk source for real members: files, block devices and NBD URIs. */
#pragma once

#include "io/disk.h"
#include "io/loop.h"

enum io_mode { IO_AUTO, IO_DIRECT, IO_BUFFERED }; /* auto: direct for devices, buffered for files */

struct disk_source *system_disks_new(struct loop *loop, enum io_mode mode);
void system_disks_free(struct disk_source *source); /* before the loop */

/* Files and devices close in the background. This blocks for them, and is false if one stays open. */
bool system_disks_all_closed(uint64_t patience);
