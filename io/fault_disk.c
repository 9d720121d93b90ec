/* An I/O on a disk with no faults goes straight through. Any other is judged once, then takes these
 * steps: wait out a hang or delay; wait for its turn, if a flush may fail; read what a write will replace,
 * if that is needed; run, or for a failed flush undo the unflushed writes; finish. */
#include "io/fault_disk.h"

#include "io/segments.h"

#include <stdlib.h>
#include <string.h>

/* A failed flush forgets this much of a disk's newest unflushed writes; older ones count as written out. */
#define MOST_OVERWRITTEN_BYTES (4 * MIB)

struct overwritten {
    uint64_t offset, length;
    uint8_t *bytes;
    struct list link;
};

struct faulty_io {
    struct fault_disk *disk;
    struct disk_io *outer;
    struct fault_verdict verdict;
    bool takes_turn;
    struct timer timer;
    struct list link; /* on `held`, then on `turns` */
    struct disk_io inner;
    struct iovec buffer; /* owned */
};

static void begin(struct faulty_io *io);

static void drop_overwritten(struct fault_disk *disk, struct overwritten *old)
{
    disk->overwritten_bytes -= old->length;
    list_remove(&old->link);
    free(old->bytes);
    free(old);
}

static void trim_overwritten(struct fault_disk *disk, uint64_t most_bytes)
{
    list_for_each (old, &disk->overwritten, struct overwritten, link)
        if (disk->overwritten_bytes > most_bytes)
            drop_overwritten(disk, old);
}

static void keep_overwritten(struct faulty_io *io)
{
    struct overwritten *old = xcalloc(1, sizeof *old);
    *old =
        (struct overwritten){io->outer->offset, io->outer->length, disk_buffer_new(io->outer->length), {0}};
    memcpy(old->bytes, io->buffer.iov_base, old->length);
    list_append(&io->disk->overwritten, &old->link);
    io->disk->overwritten_bytes += old->length;
    trim_overwritten(io->disk, MOST_OVERWRITTEN_BYTES);
}

/* No undo may bring back what a durable write has replaced. */
static void settle_overwritten(struct fault_disk *disk, const struct disk_io *durable)
{
    list_for_each (old, &disk->overwritten, struct overwritten, link) {
        const uint64_t start = max_u64(old->offset, durable->offset);
        const uint64_t end = min_u64(old->offset + old->length, durable->offset + durable->length);
        if (start < end)
            segments_gather(durable, start - durable->offset, end - start,
                            old->bytes + (start - old->offset));
    }
}

static void finish(struct faulty_io *io, int result)
{
    struct fault_disk *disk = io->disk;
    struct disk_io *outer = io->outer;
    const bool took_turn = io->takes_turn;
    list_remove(&io->link);
    free(io->buffer.iov_base);
    free(io);
    if (took_turn && !list_empty(&disk->turns))
        begin(list_first(&disk->turns, struct faulty_io, link));
    outer->result = result;
    outer->done(outer);
}

static void submit_buffer(struct faulty_io *io, enum disk_op op, uint64_t offset,
                          void (*done)(struct disk_io *inner))
{
    io->inner = (struct disk_io){.op = op,
                                 .durable = op == DISK_WRITE && io->outer->durable,
                                 .offset = offset,
                                 .length = io->buffer.iov_len,
                                 .segments = &io->buffer,
                                 .segment_count = 1,
                                 .done = done};
    io->disk->inner->submit(io->disk->inner, &io->inner);
}

static void inner_done(struct disk_io *inner)
{
    struct faulty_io *io = CONTAINER_OF(inner, struct faulty_io, inner);
    if (inner->result == 0 && inner->op == DISK_WRITE)
        fault_rules_heal(&io->disk->target->rules, inner);
    if (inner->result == 0 && inner->op == DISK_WRITE && inner->durable)
        settle_overwritten(io->disk, inner);
    if (inner->op == DISK_FLUSH)
        trim_overwritten(io->disk, 0);
    finish(io, inner->result);
}

static void pass_on(struct faulty_io *io)
{
    io->inner = *io->outer;
    io->inner.done = inner_done;
    io->disk->inner->submit(io->disk->inner, &io->inner);
}

static void old_bytes_read(struct disk_io *inner)
{
    struct faulty_io *io = CONTAINER_OF(inner, struct faulty_io, inner);
    if (inner->result == 0 && io->takes_turn && !io->outer->durable)
        keep_overwritten(io);
    if (inner->result < 0 || !io->verdict.torn_at) {
        pass_on(io);
        return;
    }
    segments_gather(io->outer, 0, io->verdict.torn_at, io->buffer.iov_base);
    submit_buffer(io, DISK_WRITE, io->outer->offset, inner_done);
}

/* Newest first, so that the oldest bytes are the ones left. */
static void undo_next_write(struct disk_io *inner)
{
    struct faulty_io *io = CONTAINER_OF(inner, struct faulty_io, inner);
    struct overwritten *old = list_last(&io->disk->overwritten, struct overwritten, link);
    if (!old) {
        finish(io, io->verdict.error);
        return;
    }
    const uint64_t offset = old->offset;
    free(io->buffer.iov_base);
    io->buffer = (struct iovec){old->bytes, old->length};
    old->bytes = NULL;
    drop_overwritten(io->disk, old);
    submit_buffer(io, DISK_WRITE, offset, undo_next_write);
}

static void run(struct timer *timer)
{
    struct faulty_io *io = CONTAINER_OF(timer, struct faulty_io, timer);
    const struct disk_io *outer = io->outer;
    if (io->verdict.forget) {
        undo_next_write(&io->inner);
    } else if (io->verdict.error || io->verdict.lose) {
        finish(io, io->verdict.error);
    } else if (outer->op == DISK_WRITE && (io->verdict.torn_at || io->takes_turn)) {
        io->buffer = (struct iovec){disk_buffer_new(outer->length), outer->length};
        submit_buffer(io, DISK_READ, outer->offset, old_bytes_read);
    } else {
        pass_on(io);
    }
}

static void begin(struct faulty_io *io)
{
    struct runtime *runtime = io->disk->target->runtime;
    io->timer.fire = run;
    runtime->arm(runtime, &io->timer, 0);
}

static void end_wait(struct timer *timer)
{
    struct faulty_io *io = CONTAINER_OF(timer, struct faulty_io, timer);
    struct fault_disk *disk = io->disk;
    list_remove(&io->link);
    /* Once one write has been kept, all must be until the flush: an undo may not pass a later write. */
    io->takes_turn =
        io->outer->op != DISK_READ && (fault_rules_have(&disk->target->rules, FAULT_FLUSH_ERROR) ||
                                       !list_empty(&disk->overwritten) || !list_empty(&disk->turns));
    if (io->takes_turn)
        list_append(&disk->turns, &io->link);
    if (!io->takes_turn || disk->turns.next == &io->link)
        begin(io);
}

static bool faultless(const struct fault_disk *disk)
{
    return !disk->target->rules.count && list_empty(&disk->turns) && list_empty(&disk->overwritten);
}

static void submit(struct disk *base, struct disk_io *outer)
{
    struct fault_disk *disk = CONTAINER_OF(base, struct fault_disk, disk);
    struct fault_target *target = disk->target;
    if (faultless(disk)) {
        disk->inner->submit(disk->inner, outer);
        return;
    }
    struct faulty_io *io = xcalloc(1, sizeof *io);
    io->disk = disk;
    io->outer = outer;
    io->verdict = fault_rules_judge(&target->rules, outer, target->runtime->now(target->runtime));
    io->timer.fire = end_wait;
    list_append(&target->held, &io->link);
    if (io->verdict.hang)
        return;
    if (io->verdict.delay)
        target->runtime->arm(target->runtime, &io->timer, io->verdict.delay);
    else
        end_wait(&io->timer);
}

void fault_target_clear(struct fault_target *target)
{
    fault_rules_clear(&target->rules);
    list_for_each (io, &target->held, struct faulty_io, link)
        target->runtime->arm(target->runtime, &io->timer, 0);
}

static bool gone(struct disk *base)
{
    struct disk *inner = CONTAINER_OF(base, struct fault_disk, disk)->inner;
    return inner->gone && inner->gone(inner);
}

/* Hung I/O stays hung, as it would in a real disk, and its writes land when it is cleared. */
static void abandon(struct disk *base)
{
    struct disk *inner = CONTAINER_OF(base, struct fault_disk, disk)->inner;
    if (inner->abandon)
        inner->abandon(inner);
}

static bool may_peek(const struct disk *base)
{
    const struct fault_disk *disk = CONTAINER_OF(base, const struct fault_disk, disk);
    return faultless(disk) && disk->inner->may_peek && disk->inner->may_peek(disk->inner);
}

static bool peek(const struct disk *base, uint64_t offset, const struct iovec *to)
{
    const struct disk *inner = CONTAINER_OF(base, const struct fault_disk, disk)->inner;
    return inner->peek(inner, offset, to);
}

static uint64_t measure(struct disk *base)
{
    struct disk *inner = CONTAINER_OF(base, struct fault_disk, disk)->inner;
    return inner->measure ? inner->measure(inner) : 0;
}

static void grow(struct disk *base, uint64_t size_bytes)
{
    struct disk *inner = CONTAINER_OF(base, struct fault_disk, disk)->inner;
    base->size_bytes = size_bytes;
    inner->grow(inner, size_bytes);
}

static void close_disk(struct disk *base)
{
    struct fault_disk *disk = CONTAINER_OF(base, struct fault_disk, disk);
    if (--disk->users)
        return;
    trim_overwritten(disk, 0);
    list_remove(&disk->link);
    disk->inner->close(disk->inner);
    free(disk->path);
    free(disk);
}

struct fault_disk *fault_disk_new(struct fault_target *target, const struct disk_opening *opened)
{
    struct fault_disk *disk = xcalloc(1, sizeof *disk);
    *disk = (struct fault_disk){
        .disk = {.size_bytes = opened->disk->size_bytes,
                 .file_number = opened->disk->file_number,
                 .exclusive = opened->disk->exclusive,
                 .durable_writes = opened->disk->durable_writes,
                 .rotational = opened->disk->rotational,
                 .submit = submit,
                 .close = close_disk,
                 .gone = gone,
                 .measure = measure,
                 .grow = grow,
                 .abandon = abandon,
                 .may_peek = may_peek,
                 .peek = peek},
        .inner = opened->disk,
        .target = target,
        .path = xstrdup(opened->path),
        .writable = opened->access == DISK_READ_WRITE,
        .users = 1,
    };
    list_init(&disk->turns);
    list_init(&disk->overwritten);
    list_append(&target->disks, &disk->link);
    return disk;
}
