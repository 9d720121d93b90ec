#include "daemon/array/drive/batch.h"

#include <errno.h>

enum { LONGEST_RUN = 1 << 20 };

void batch_init(struct batch *batch)
{
    batch->pending = 0;
    batch->result = 0;
    signal_init(&batch->finished);
}

int batch_wait(struct batch *batch)
{
    while (batch->pending)
        signal_wait(&batch->finished);
    return batch->result;
}

static void finish_in_batch(void *context, int result, bool settled)
{
    (void)settled;
    struct batch *const batch = context;
    batch->result = batch->result ? batch->result : result;
    if (--batch->pending == 0)
        signal_raise(&batch->finished);
}

static bool usable(const struct drive *drive, struct batch *batch)
{
    if (!drive || drive->broken)
        batch->result = -ENODEV;
    return drive && !drive->broken;
}

static void submit_in_batch(struct io *io, struct batch *batch)
{
    io->finish = finish_in_batch;
    io->context = batch;
    batch->pending++;
    drive_submit(io->drive, io);
}

void drive_flush(struct drive *drive, struct batch *batch)
{
    if (usable(drive, batch) && drive->writes_flushed != drive->writes_done)
        submit_in_batch(drive_new_io(drive, DISK_FLUSH, IO_LOG, NULL, 0), batch);
}

void run_begin(struct run *run, struct drive *drive, struct batch *batch, struct arena *memory,
               enum disk_op op, enum io_purpose purpose)
{
    run->drive = drive;
    run->batch = batch;
    run->memory = memory;
    run->op = op;
    run->purpose = purpose;
    run->durable = false;
    run->offset = run->length = 0;
    run->segment_count = 0;
}

void run_end(struct run *run)
{
    if (run->length && usable(run->drive, run->batch)) {
        struct io *const io =
            drive_new_io(run->drive, run->op, run->purpose, run->memory, run->segment_count);
        io->request.offset = run->offset;
        io->request.length = run->length;
        io->request.durable = run->durable;
        memcpy(io->segments, run->segments, run->segment_count * sizeof(struct iovec));
        submit_in_batch(io, run->batch);
    }
    run->length = 0;
    run->segment_count = 0;
}

void run_add(struct run *run, uint64_t offset, const uint8_t *data, size_t length)
{
    const size_t longest = run->op == DISK_DISCARD ? DISK_MAX_TRANSFER : LONGEST_RUN;
    if (offset != run->offset + run->length || run->length + length > longest ||
        run->segment_count == DISK_MAX_SEGMENTS)
        run_end(run);
    if (run->length == 0)
        run->offset = offset;
    run->length += length;
    if (run->op == DISK_DISCARD)
        return;
    struct iovec *const last = run->segment_count ? &run->segments[run->segment_count - 1] : NULL;
    if (last && (const uint8_t *)last->iov_base + last->iov_len == data)
        last->iov_len += length;
    else
        run->segments[run->segment_count++] = (struct iovec){(void *)data, length};
}

int drive_transfer(struct drive *drive, enum disk_op op, enum io_purpose purpose, struct arena *memory,
                   uint64_t offset, uint8_t *data, size_t length)
{
    struct batch batch;
    struct run run;
    batch_init(&batch);
    run_begin(&run, drive, &batch, memory, op, purpose);
    for (size_t done = 0; done < length; done += LONGEST_RUN)
        run_add(&run, offset + done, data + done, min_u64(length - done, LONGEST_RUN));
    run_end(&run);
    return batch_wait(&batch);
}

int drive_retry(struct drive *drive, enum io_purpose purpose, struct arena *memory, uint64_t offset,
                uint8_t *data)
{
    struct batch batch;
    batch_init(&batch);
    if (usable(drive, &batch)) {
        batch.pending++;
        drive_start_retry(drive, purpose, memory, offset, data, finish_in_batch, &batch);
    }
    return batch_wait(&batch);
}

int drive_sync(struct drive *drive)
{
    struct batch batch;
    batch_init(&batch);
    drive_flush(drive, &batch);
    return batch_wait(&batch);
}

void run_begin_durable(struct run *run, struct drive *drive, struct batch *batch, struct arena *memory)
{
    batch_init(batch);
    run_begin(run, drive_hold(drive), batch, memory, DISK_WRITE, IO_LOG);
    /* A flush would also write back the blocks that earlier transactions put in place. */
    run->durable = drive->disk->durable_writes;
}

void run_make_durable(struct run *run)
{
    run_end(run);
    if (batch_wait(run->batch) == 0 && !run->durable)
        drive_sync(run->drive);
    drive_release(run->drive);
}
