/* The bytes of a disk_io, as one sequence. */
#pragma once

#include "io/disk.h"

/* Fills `slice` with the segments for at most `most` bytes from byte `skip`, and returns their count. */
int segments_slice(const struct disk_io *io, uint64_t skip, uint64_t most,
                   struct iovec slice[DISK_MAX_SEGMENTS]);

void segments_gather(const struct disk_io *io, uint64_t skip, uint64_t length, uint8_t *to);
void segments_scatter(const struct disk_io *io, const uint8_t *from);

/* Zeroed and aligned for any disk. The caller frees it. */
uint8_t *disk_buffer_new(size_t length);

static inline bool disk_io_fits(const struct disk_io *io, const struct disk *disk)
{
    return io->op == DISK_FLUSH ||
           (io->offset <= disk->size_bytes && io->length <= disk->size_bytes - io->offset &&
            io->segment_count <= DISK_MAX_SEGMENTS);
}
