#include "io/segments.h"

#include <stdlib.h>
#include <string.h>

int segments_slice(const struct disk_io *io, uint64_t skip, uint64_t most,
                   struct iovec slice[DISK_MAX_SEGMENTS])
{
    int count = 0;
    for (uint32_t i = 0; i < io->segment_count && most; i++) {
        const struct iovec *segment = &io->segments[i];
        const uint64_t skipped = min_u64(skip, segment->iov_len);
        const uint64_t length = min_u64(most, segment->iov_len - skipped);
        if (length)
            slice[count++] = (struct iovec){(uint8_t *)segment->iov_base + skipped, length};
        skip -= skipped;
        most -= length;
    }
    return count;
}

void segments_gather(const struct disk_io *io, uint64_t skip, uint64_t length, uint8_t *to)
{
    struct iovec slice[DISK_MAX_SEGMENTS];
    const int count = segments_slice(io, skip, length, slice);
    for (int i = 0; i < count; i++)
        to = mempcpy(to, slice[i].iov_base, slice[i].iov_len);
}

void segments_scatter(const struct disk_io *io, const uint8_t *from)
{
    for (uint32_t i = 0; i < io->segment_count; i++) {
        memcpy(io->segments[i].iov_base, from, io->segments[i].iov_len);
        from += io->segments[i].iov_len;
    }
}

uint8_t *disk_buffer_new(size_t length)
{
    uint8_t *buffer = aligned_alloc(DISK_ALIGNMENT, round_up(length, DISK_ALIGNMENT));
    REQUIRE(buffer);
    return memset(buffer, 0, length);
}
