/* What a disk already holds, by libblkid. Blocks. */
#pragma once

#include "io/disk.h"

/* Sets the opening's `contents` and `start` from what `fd` holds, or its error. */
int probe_contents(int fd, struct disk_opening *opening);
