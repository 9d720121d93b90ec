/* Walks the range, reading, damaging and writing back one run of blocks at a time. */
#include "common/rng.h"
#include "io/fault_disk.h"
#include "io/segments.h"

#include <math.h>
#include <stdlib.h>

enum { RUN_BLOCKS = 256 };

struct corruption {
    struct fault_disk *disk;
    struct fault fault;
    struct rng rng;
    uint64_t end, next_block, blocks_left;
    struct timer start;
    struct disk_io io;
    struct iovec buffer;
    void (*done)(void *context, int result);
    void *context;
};

static void finish(struct corruption *corruption, int result)
{
    const struct corruption ended = *corruption;
    free(corruption->buffer.iov_base);
    free(corruption);
    ended.disk->disk.close(&ended.disk->disk);
    ended.done(ended.context, result);
}

/* Every byte in the range ends up different. */
static void damage(struct corruption *corruption)
{
    const struct disk_io *io = &corruption->io;
    uint8_t *bytes = corruption->buffer.iov_base;
    const uint64_t end = min_u64(corruption->end, io->offset + io->length) - io->offset;
    for (uint64_t at = max_u64(corruption->fault.offset, io->offset) - io->offset; at < end; at++) {
        const uint8_t noise = (uint8_t)rng_next(&corruption->rng);
        bytes[at] = noise == bytes[at] ? (uint8_t)~noise : noise;
    }
}

/* Drawn at once, so that a small probability on a large disk takes no time. */
static uint64_t blocks_spared(struct corruption *corruption)
{
    const double probability = corruption->fault.probability;
    if (probability >= 1)
        return 0;
    const double spared = log(1 - rng_unit(&corruption->rng)) / log1p(-probability);
    return probability > 0 && spared < 0x1p60 ? (uint64_t)spared : (uint64_t)1 << 60;
}

static void read_next_run(struct corruption *corruption)
{
    const uint64_t end_block = div_round_up(corruption->end, DISK_ALIGNMENT);
    const uint64_t first = corruption->next_block + blocks_spared(corruption);
    if (first >= end_block || !corruption->blocks_left) {
        finish(corruption, 0);
        return;
    }
    const uint64_t longest = corruption->fault.probability >= 1 ? RUN_BLOCKS : 1;
    const uint64_t blocks = min_u64(min_u64(longest, corruption->blocks_left), end_block - first);
    corruption->next_block = first + blocks;
    corruption->blocks_left -= blocks;
    corruption->io.op = DISK_READ;
    corruption->io.offset = first * DISK_ALIGNMENT;
    corruption->io.length = corruption->buffer.iov_len = blocks * DISK_ALIGNMENT;
    corruption->disk->inner->submit(corruption->disk->inner, &corruption->io);
}

static void io_done(struct disk_io *io)
{
    struct corruption *corruption = CONTAINER_OF(io, struct corruption, io);
    if (io->result < 0) {
        finish(corruption, io->result);
    } else if (io->op == DISK_READ) {
        damage(corruption);
        io->op = DISK_WRITE;
        corruption->disk->inner->submit(corruption->disk->inner, io);
    } else {
        read_next_run(corruption);
    }
}

static void start(struct timer *timer)
{
    read_next_run(CONTAINER_OF(timer, struct corruption, start));
}

void fault_corrupt(struct fault_disk *disk, const struct fault *fault,
                   void (*done)(void *context, int result), void *context)
{
    struct corruption *corruption = xcalloc(1, sizeof *corruption);
    *corruption = (struct corruption){
        .disk = disk,
        .fault = *fault,
        .rng = {fault->seed},
        .end = min_u64(fault_end(fault), disk->disk.size_bytes),
        .next_block = fault->offset / DISK_ALIGNMENT,
        .blocks_left = fault->count ? fault->count : UINT64_MAX,
        .start = {.fire = start},
        .io = {.segments = &corruption->buffer, .segment_count = 1, .done = io_done},
        .buffer = {.iov_base = disk_buffer_new((size_t)RUN_BLOCKS * DISK_ALIGNMENT)},
        .done = done,
        .context = context,
    };
    disk->users++;
    disk->target->runtime->arm(disk->target->runtime, &corruption->start, 0);
}
