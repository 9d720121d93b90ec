/* The loop's thread never waits for the disk, and a hung disk holds only a bounded number of threads.
 *
 * Buffered writes go to our own threads, in batches, one batch a disk at a time. io_uring would hand them
 * to kernel workers, which costs more and queues them by a small hash of the inode, so that one hung
 * file would stop others. Durable ones are direct where the filesystem allows. The rest goes to io_uring or,
 * without it, to a thread each.
 *
 * Merely submitting to io_uring, or asking for cached bytes, can wait: see `enum hidden_wait`. Such a disk's
 * I/O all goes to threads, unless every disk in use is on that one local filesystem and would hang with it
 * anyway. */
#include "io/local_disk.h"

#include "io/backend.h"
#include "io/segments.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fs.h>
#include <stdlib.h>
#include <sys/ioctl.h>
#include <unistd.h>

enum { URING_DEPTH = 64, THREAD_DEPTH = 4, NETWORK_DEPTH = 32, MOST_UNUSED = 512 };

/* The page cache makes folios as large as the write, and every later 4 KiB write walks its whole folio. */
#define BUFFERED_WRITE_BYTES (64 * KIB)
#define BATCH_BYTES (4 * MIB)

struct local_disk {
    struct disk disk;
    struct loop *loop;
    struct local_file file;
    bool uring;

    struct list waiting; /* for room */
    uint32_t room, depth;

    struct list waiting_writes, batch; /* the batch belongs to a thread while `writing` */
    struct timer batch_timer;
    struct work batch_work;
    bool writing;

    struct list unused;
    uint32_t unused_count;
};

struct transfer {
    struct local_disk *disk;
    struct disk_io *io;
    uint64_t moved;
    bool has_room;
    struct list link;
    struct kernel_call call; /* holds the result, whoever does the work */
    struct work work;
};

/* Of the disks that this process has used. */
static uint64_t first_filesystem;
static bool several_places;

void local_disks_note_use(uint64_t filesystem)
{
    first_filesystem = first_filesystem ? first_filesystem : filesystem;
    several_places |= !filesystem || filesystem != first_filesystem;
}

static bool loop_may_start_io(const struct local_disk *disk)
{
    return disk->file.waits == WAITS_FOR_NOTHING ||
           (disk->file.waits == WAITS_FOR_DISK && disk->disk.exclusive && !several_places);
}

static bool is_cached_write(const struct local_file *file, const struct disk_io *io)
{
    return io->op == DISK_WRITE && !file->direct && !io->durable;
}

static ssize_t move_slice(const struct local_file *file, const struct disk_io *io, uint64_t skip,
                          uint64_t most)
{
    struct iovec slice[DISK_MAX_SEGMENTS];
    const int count = segments_slice(io, skip, most, slice);
    const off_t offset = (off_t)(io->offset + skip);
    if (io->op == DISK_READ)
        return preadv(file->fd, slice, count, offset);
    if (io->durable)
        return pwritev2(file->durable_fd, slice, count, offset, RWF_DSYNC);
    return pwritev(file->fd, slice, count, offset);
}

static int move_rest(struct transfer *transfer)
{
    const struct disk_io *io = transfer->io;
    const struct local_file *file = &transfer->disk->file;
    const uint64_t most = is_cached_write(file, io) ? BUFFERED_WRITE_BYTES : io->length;
    while (transfer->moved < io->length) {
        const ssize_t moved = move_slice(file, io, transfer->moved, most);
        if (moved == 0)
            return -EIO; /* it has been truncated */
        if (moved < 0 && errno != EINTR)
            return -errno;
        transfer->moved += moved > 0 ? (uint64_t)moved : 0;
    }
    return 0;
}

static int discard(const struct local_file *file, const struct disk_io *io)
{
    const uint64_t range[2] = {io->offset, io->length};
    const int failed = file->device ? ioctl(file->fd, BLKDISCARD, range)
                                    : fallocate(file->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE,
                                                (off_t)io->offset, (off_t)io->length);
    return !failed || errno == EOPNOTSUPP || errno == ENOTTY || errno == EINVAL ? 0 : -errno;
}

static void run_transfer(struct work *work)
{
    struct transfer *transfer = CONTAINER_OF(work, struct transfer, work);
    const struct local_file *file = &transfer->disk->file;
    if (transfer->io->op == DISK_FLUSH)
        transfer->call.result = fdatasync(file->fd) ? -errno : 0;
    else if (transfer->io->op == DISK_DISCARD)
        transfer->call.result = discard(file, transfer->io);
    else
        transfer->call.result = move_rest(transfer);
    if (transfer->call.result < 0 && file->waits == WAITS_FOR_SERVER && local_file_vanished(file))
        transfer->call.result = -ENODEV;
}

static void start(struct transfer *transfer)
{
    static const enum call_kind kinds[] = {
        [DISK_READ] = CALL_READ_AT, [DISK_WRITE] = CALL_WRITE_AT, [DISK_FLUSH] = CALL_SYNC};
    struct local_disk *disk = transfer->disk;
    const struct disk_io *io = transfer->io;
    disk->room--;
    transfer->has_room = true;
    const bool direct = io->durable ? disk->file.durable_direct : disk->file.direct;
    if (!disk->uring || !loop_may_start_io(disk) || io->op == DISK_DISCARD ||
        (io->op == DISK_WRITE && !direct)) {
        loop_offload(disk->loop, WORK_BLOCKING, &transfer->work);
        return;
    }
    transfer->call.kind = kinds[io->op];
    transfer->call.fd = io->durable ? disk->file.durable_fd : disk->file.fd;
    transfer->call.offset = io->offset;
    transfer->call.write_flags = io->durable ? RWF_DSYNC : 0;
    transfer->call.message.msg_iov = (struct iovec *)io->segments;
    transfer->call.message.msg_iovlen = io->segment_count;
    loop_call(disk->loop, &transfer->call);
}

static int meaning_of(struct local_disk *disk, int result)
{
    if (result >= 0)
        return 0;
    if (result == -ENODEV || result == -ENXIO || result == -ESTALE ||
        (disk->file.waits != WAITS_FOR_SERVER && local_file_vanished(&disk->file)))
        return -ENOTCONN;
    return result == -EDQUOT || result == -EFBIG ? -ENOSPC : result;
}

/* The disk may be closed by the time this returns. */
static void finish(struct transfer *transfer)
{
    struct local_disk *disk = transfer->disk;
    struct disk_io *io = transfer->io;
    io->result = meaning_of(disk, transfer->call.result);
    disk->room += transfer->has_room;
    struct transfer *next = list_first(&disk->waiting, struct transfer, link);
    if (next && disk->room) {
        list_remove(&next->link);
        start(next);
    }
    if (disk->unused_count < MOST_UNUSED) {
        list_append(&disk->unused, &transfer->link);
        disk->unused_count++;
    } else {
        free(transfer);
    }
    io->done(io);
}

static void work_done(struct work *work)
{
    finish(CONTAINER_OF(work, struct transfer, work));
}

static void call_done(struct kernel_call *call)
{
    struct transfer *transfer = CONTAINER_OF(call, struct transfer, call);
    const bool interrupted = call->result == -EAGAIN || call->result == -EINTR;
    const bool cut_short = call->result >= 0 && (uint64_t)call->result < transfer->io->length;
    if (transfer->io->op == DISK_FLUSH || !(interrupted || cut_short)) {
        finish(transfer);
        return;
    }
    transfer->moved = cut_short ? (uint64_t)call->result / DISK_ALIGNMENT * DISK_ALIGNMENT : 0;
    loop_offload(transfer->disk->loop, WORK_BLOCKING, &transfer->work);
}

static void run_batch(struct work *work)
{
    struct local_disk *disk = CONTAINER_OF(work, struct local_disk, batch_work);
    list_for_each (transfer, &disk->batch, struct transfer, link)
        run_transfer(&transfer->work);
}

static void start_batch(struct timer *timer)
{
    struct local_disk *disk = CONTAINER_OF(timer, struct local_disk, batch_timer);
    uint64_t bytes = 0;
    list_for_each (transfer, &disk->waiting_writes, struct transfer, link) {
        if (bytes >= BATCH_BYTES)
            break;
        bytes += transfer->io->length;
        list_remove(&transfer->link);
        list_append(&disk->batch, &transfer->link);
    }
    disk->writing = !list_empty(&disk->batch);
    if (disk->writing)
        loop_offload(disk->loop, WORK_BRIEF, &disk->batch_work);
}

static void arrange_batch(struct local_disk *disk)
{
    struct runtime *runtime = loop_runtime(disk->loop);
    if (!disk->writing && !disk->batch_timer.armed && !list_empty(&disk->waiting_writes))
        runtime->arm(runtime, &disk->batch_timer, 0);
}

static void batch_done(struct work *work)
{
    struct local_disk *disk = CONTAINER_OF(work, struct local_disk, batch_work);
    struct list written;
    list_init(&written);
    list_splice(&written, &disk->batch);
    disk->writing = false;
    arrange_batch(disk);
    list_for_each (transfer, &written, struct transfer, link)
        finish(transfer);
}

static bool read_from_cache(const struct local_disk *disk, uint64_t offset, const struct iovec *segments,
                            uint32_t count, uint64_t length)
{
    return preadv2(disk->file.fd, segments, (int)count, (off_t)offset, RWF_NOWAIT) == (ssize_t)length;
}

static bool may_peek(const struct disk *base)
{
    /* With no other thread to make the copy, a batch through io_uring is cheaper. */
    const struct local_disk *disk = CONTAINER_OF(base, const struct local_disk, disk);
    return !disk->file.direct && loop_may_start_io(disk) && loop_has_workers(disk->loop);
}

static bool peek(const struct disk *base, uint64_t offset, const struct iovec *to)
{
    return read_from_cache(CONTAINER_OF(base, const struct local_disk, disk), offset, to, 1, to->iov_len);
}

static struct transfer *transfer_new(struct local_disk *disk, struct disk_io *io)
{
    struct transfer *transfer = list_last(&disk->unused, struct transfer, link);
    if (transfer) {
        list_remove(&transfer->link);
        disk->unused_count--;
    } else {
        transfer = xcalloc(1, sizeof *transfer);
        transfer->disk = disk;
        transfer->call = (struct kernel_call){.done = call_done};
        transfer->work = (struct work){.run = run_transfer, .done = work_done};
    }
    transfer->io = io;
    transfer->moved = 0;
    transfer->has_room = false;
    return transfer;
}

static void submit(struct disk *base, struct disk_io *io)
{
    struct local_disk *disk = CONTAINER_OF(base, struct local_disk, disk);
    struct transfer *transfer = transfer_new(disk, io);

    if (!disk_io_fits(io, base)) {
        loop_finish(disk->loop, &transfer->call, -EINVAL);
    } else if (is_cached_write(&disk->file, io)) {
        list_append(&disk->waiting_writes, &transfer->link);
        arrange_batch(disk);
    } else if (io->op == DISK_READ && !disk->uring && !disk->file.direct && loop_may_start_io(disk) &&
               read_from_cache(disk, io->offset, io->segments, io->segment_count, io->length)) {
        loop_finish(disk->loop, &transfer->call, (int)io->length);
    } else if (disk->room) {
        start(transfer);
    } else {
        list_append(&disk->waiting, &transfer->link);
    }
}

/* What the kernel has cannot be taken back. */
static void abandon(struct disk *base)
{
    struct local_disk *disk = CONTAINER_OF(base, struct local_disk, disk);
    list_splice(&disk->waiting, &disk->waiting_writes);
    list_for_each (transfer, &disk->waiting, struct transfer, link)
        loop_finish(disk->loop, &transfer->call, -ECANCELED);
    list_init(&disk->waiting);
}

static bool gone(struct disk *base)
{
    return local_file_gone(&CONTAINER_OF(base, struct local_disk, disk)->file);
}

static void close_disk(struct disk *base)
{
    struct local_disk *disk = CONTAINER_OF(base, struct local_disk, disk);
    struct runtime *runtime = loop_runtime(disk->loop);
    REQUIRE(!disk->writing && disk->room == disk->depth);
    runtime->disarm(runtime, &disk->batch_timer);
    list_for_each (transfer, &disk->unused, struct transfer, link)
        free(transfer);
    local_file_close(&disk->file);
    free(disk);
}

static uint64_t measure(struct disk *base)
{
    return local_file_measure(&CONTAINER_OF(base, struct local_disk, disk)->file);
}

static void grow(struct disk *base, uint64_t size_bytes)
{
    base->size_bytes = size_bytes;
}

struct disk *local_disk_new(struct loop *loop, const struct local_file *file, bool exclusive)
{
    const bool uring = loop_has_uring(loop);
    const uint32_t depth = file->waits == WAITS_FOR_SERVER ? NETWORK_DEPTH
                           : uring                         ? URING_DEPTH
                                                           : THREAD_DEPTH;
    struct local_disk *disk = xcalloc(1, sizeof *disk);
    *disk = (struct local_disk){
        .disk = {.size_bytes = file->size_bytes,
                 .file_number = file->number,
                 .exclusive = exclusive,
                 .durable_writes = file->durable_fd >= 0,
                 .rotational = file->rotational,
                 .submit = submit,
                 .close = close_disk,
                 .gone = gone,
                 .measure = measure,
                 .grow = grow,
                 .abandon = abandon,
                 .may_peek = may_peek,
                 .peek = peek},
        .loop = loop,
        .file = *file,
        .uring = uring,
        .room = depth,
        .depth = depth,
        .batch_timer = {.fire = start_batch},
        .batch_work = {.run = run_batch, .done = batch_done},
    };
    list_init(&disk->waiting);
    list_init(&disk->waiting_writes);
    list_init(&disk->batch);
    list_init(&disk->unused);
    return &disk->disk;
}
