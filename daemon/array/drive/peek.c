#include "daemon/array/drive/peek.h"

/* A miss delays its read, so a drive whose blocks are seldom cached is seldom tried. Counted in reads. */
enum { SHORTEST_PAUSE = 8, LONGEST_PAUSE = 1024 };

bool peek_begin(struct peek *peek, struct drive *drive, uint64_t offset, struct iovec to)
{
    const struct disk *const disk = drive->disk;
    peek->drive = NULL;
    if (drive->peeks_to_skip) {
        drive->peeks_to_skip--;
        return false;
    }
    if (!disk->may_peek || !disk->may_peek(disk))
        return false;
    *peek = (struct peek){.drive = drive_hold(drive), .offset = offset, .to = to};
    return true;
}

bool peek_run(struct peek *peek)
{
    const struct disk *const disk = peek->drive->disk;
    peek->hit = disk->peek(disk, peek->offset, &peek->to);
    return peek->hit;
}

bool peek_end(struct peek *peek)
{
    struct drive *const drive = peek->drive;
    if (peek->hit) {
        drive->peek_pause = 0;
        drive_count_read(drive, IO_BLOCKS, peek->to.iov_len);
    } else {
        drive->peek_pause = (uint32_t)clamp_u64(2ULL * drive->peek_pause, SHORTEST_PAUSE, LONGEST_PAUSE);
        drive->peeks_to_skip = drive->peek_pause;
    }
    drive_release(drive);
    peek->drive = NULL;
    return peek->hit;
}
