/* What the kernel says of an open file or device. All of these may block. */
#pragma once

#include "common/util.h"

/* Whether calls that are meant not to wait keep to that. FUSE and network filesystems ask their server even
 * for a poll, an unlock or a close, so only filesystems that are known to be local count. */
bool filesystem_is_prompt(int fd);

/* Whether a file that is open for direct I/O takes it in single blocks. */
bool takes_direct_blocks(int fd);

/* A zoned device of this kind takes writes only in order. */
bool device_is_host_managed(int fd);
