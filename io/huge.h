/* Memory for I/O, cut from huge pages where the kernel has them. A buffer that is contiguous in physical
 * memory is one segment to a disk instead of one for each block, which can double a disk's rate. */
#pragma once

#include "common/util.h"

enum { HUGE_UNIT_BYTES = 32 << 10 }; /* sizes are rounded up to this */

uint8_t *huge_take(size_t bytes);
void huge_give(uint8_t *memory, size_t bytes); /* on the thread that took it */
size_t huge_unused_bytes(void);                /* in the pages that this thread's buffers share */

/* A shared mapping of a file whose space is reserved, to be ended with munmap. NULL, with errno, on failure.
 */
uint8_t *huge_map_file(int fd, size_t bytes);
