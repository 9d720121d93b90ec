/* I/O on an open file or block device. */
#pragma once

#include "io/local_file.h"

struct disk *local_disk_new(struct loop *loop, const struct local_file *file, bool exclusive);
