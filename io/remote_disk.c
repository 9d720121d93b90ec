/* libnbd's callbacks run under its lock, perhaps inside the submitting call, so they only record.
 * Everything else happens in service(). A connection that ends is never made again here. */
#include "io/remote_disk.h"

#include "io/backend.h"
#include "io/segments.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/ioctl.h>

enum { DEPTH = 64 };

#define MOST_TRIM_BYTES GIB

struct remote_disk {
    struct disk disk;
    struct loop *loop;
    struct remote_connection server; /* its handle is NULL once the connection has ended */
    struct list waiting, finished;
    uint32_t sent; /* requests */
    bool ending;
    struct timer service;
    struct loop_op readable, writable;
};

/* One disk_io, as one command or several. */
struct request {
    struct remote_disk *disk;
    struct disk_io *io;
    uint8_t *bounce;     /* if there are several segments */
    uint32_t holders;    /* commands that libnbd has not released, and send_request */
    uint32_t unanswered; /* a closed handle releases its commands without answering them */
    int result;
    struct list link;
};

static int command_answered(void *context, int *errnum) /* NOLINT(readability-non-const-parameter) */
{
    struct request *request = context;
    request->unanswered--;
    if (*errnum == ESHUTDOWN || *errnum == ENOTCONN) {
        request->disk->ending = true;
        request->result = -ENOTCONN;
    } else if (*errnum && !request->result && request->io->op != DISK_DISCARD) {
        request->result = -*errnum;
    }
    return 1; /* retires the command */
}

static void release(void *context)
{
    struct request *request = context;
    if (--request->holders)
        return;
    if (request->unanswered)
        request->result = -ENOTCONN;
    request->disk->sent--;
    list_append(&request->disk->finished, &request->link);
}

static void send_command(struct request *request, uint8_t *data, uint64_t offset, uint64_t length)
{
    struct nbd_handle *handle = request->disk->server.handle;
    const nbd_completion_callback callback = {command_answered, request, release};
    request->holders++;
    request->unanswered++;
    int64_t cookie = -1;
    switch (request->io->op) {
    case DISK_READ:
        cookie = nbd_aio_pread(handle, data, length, offset, callback, 0);
        break;
    case DISK_WRITE:
        cookie = nbd_aio_pwrite(handle, data, length, offset, callback,
                                request->io->durable ? LIBNBD_CMD_FLAG_FUA : 0);
        break;
    case DISK_FLUSH:
        cookie = nbd_aio_flush(handle, callback, 0);
        break;
    case DISK_DISCARD:
        cookie = nbd_aio_trim(handle, length, offset, callback, 0);
        break;
    }
    if (cookie < 0 && !nbd_aio_is_dead(handle) && !nbd_aio_is_closed(handle)) {
        request->unanswered--;
        request->result = nbd_get_errno() ? -nbd_get_errno() : -EIO;
    }
}

static void send_range(struct request *request, uint8_t *data, uint64_t step)
{
    const struct disk_io *io = request->io;
    for (uint64_t sent = 0; sent < io->length && !request->result; sent += step)
        send_command(request, data ? data + sent : NULL, io->offset + sent, min_u64(step, io->length - sent));
}

static uint8_t *contiguous_data(struct request *request)
{
    const struct disk_io *io = request->io;
    if (io->segment_count == 1)
        return io->segments[0].iov_base;
    request->bounce = xrealloc(NULL, io->length, 1);
    if (io->op == DISK_WRITE)
        segments_gather(io, 0, io->length, request->bounce);
    return request->bounce;
}

static void send_request(struct request *request)
{
    struct remote_disk *disk = request->disk;
    const struct disk_io *io = request->io;
    disk->sent++;
    request->holders = 1;
    if (!disk->server.handle)
        request->result = -ENOTCONN;
    else if (!disk_io_fits(io, &disk->disk))
        request->result = -EINVAL;
    else if (io->op == DISK_READ || io->op == DISK_WRITE)
        send_range(request, contiguous_data(request), disk->server.most_bytes);
    else if (io->op == DISK_DISCARD && disk->server.can_trim)
        send_range(request, NULL, MOST_TRIM_BYTES);
    else if (io->op == DISK_FLUSH && disk->server.can_flush) /* one that cannot is open only for reading */
        send_command(request, NULL, 0, 0);
    release(request);
}

static void disconnect(struct remote_disk *disk)
{
    struct nbd_handle *handle = disk->server.handle;
    if (!handle)
        return;
    loop_forget_poll(disk->loop, &disk->readable);
    loop_forget_poll(disk->loop, &disk->writable);
    if (nbd_aio_is_ready(handle))
        nbd_aio_disconnect(handle, 0);
    nbd_close(handle);
    disk->server.handle = NULL;
}

static void notice_end(struct remote_disk *disk)
{
    struct nbd_handle *handle = disk->server.handle;
    if (handle && (disk->ending || nbd_aio_is_dead(handle) || nbd_aio_is_closed(handle)))
        disconnect(disk);
}

static bool wants(const struct remote_disk *disk, unsigned direction)
{
    return disk->server.handle && nbd_aio_get_direction(disk->server.handle) & direction;
}

static void watch_socket(struct remote_disk *disk)
{
    if (!disk->readable.pending && wants(disk, LIBNBD_AIO_DIRECTION_READ))
        loop_poll(disk->loop, &disk->readable, nbd_aio_get_fd(disk->server.handle), POLLIN);
    if (!disk->writable.pending && wants(disk, LIBNBD_AIO_DIRECTION_WRITE))
        loop_poll(disk->loop, &disk->writable, nbd_aio_get_fd(disk->server.handle), POLLOUT);
}

/* The disk may be closed by the time this returns. */
static void service(struct remote_disk *disk)
{
    notice_end(disk);
    list_for_each (request, &disk->waiting, struct request, link) {
        if (disk->sent >= DEPTH)
            break;
        list_remove(&request->link);
        send_request(request);
        notice_end(disk);
    }
    watch_socket(disk);

    struct list finished;
    list_init(&finished);
    list_splice(&finished, &disk->finished);
    list_for_each (request, &finished, struct request, link) {
        struct disk_io *io = request->io;
        io->result = request->result;
        if (request->bounce && io->op == DISK_READ && io->result == 0)
            segments_scatter(io, request->bounce);
        free(request->bounce);
        free(request);
        io->done(io);
    }
}

static void service_due(struct timer *timer)
{
    service(CONTAINER_OF(timer, struct remote_disk, service));
}

static void service_soon(struct remote_disk *disk)
{
    struct runtime *runtime = loop_runtime(disk->loop);
    if (!disk->service.armed)
        runtime->arm(runtime, &disk->service, 0);
}

static bool has_input(const struct remote_disk *disk)
{
    int bytes = 0;
    return ioctl(nbd_aio_get_fd(disk->server.handle), FIONREAD, &bytes) == 0 && bytes > 0;
}

static void became_readable(struct loop_op *op, int result)
{
    struct remote_disk *disk = CONTAINER_OF(op, struct remote_disk, readable);
    disk->ending |= result < 0;
    /* libnbd reads one reply a call. Told to read an empty socket, it stops sending until a reply comes. */
    for (int calls = 0; calls < DEPTH && wants(disk, LIBNBD_AIO_DIRECTION_READ); calls++) {
        if (calls && !(disk->sent && has_input(disk)))
            break;
        nbd_aio_notify_read(disk->server.handle);
    }
    service(disk);
}

static void became_writable(struct loop_op *op, int result)
{
    struct remote_disk *disk = CONTAINER_OF(op, struct remote_disk, writable);
    disk->ending |= result < 0;
    if (wants(disk, LIBNBD_AIO_DIRECTION_WRITE))
        nbd_aio_notify_write(disk->server.handle);
    service(disk);
}

static void submit(struct disk *base, struct disk_io *io)
{
    struct remote_disk *disk = CONTAINER_OF(base, struct remote_disk, disk);
    struct request *request = xcalloc(1, sizeof *request);
    request->disk = disk;
    request->io = io;
    list_append(&disk->waiting, &request->link);
    service_soon(disk);
}

/* Only the server's answer ends what was sent: it may carry out a write after its client has left, and
 * nbdkit 1.32 can crash if a client leaves with replies owed. */
static void abandon(struct disk *base)
{
    struct remote_disk *disk = CONTAINER_OF(base, struct remote_disk, disk);
    list_for_each (request, &disk->waiting, struct request, link)
        request->result = -ECANCELED;
    list_splice(&disk->finished, &disk->waiting);
    service_soon(disk);
}

static bool gone(struct disk *base)
{
    return !CONTAINER_OF(base, struct remote_disk, disk)->server.handle;
}

static void close_disk(struct disk *base)
{
    struct remote_disk *disk = CONTAINER_OF(base, struct remote_disk, disk);
    struct runtime *runtime = loop_runtime(disk->loop);
    REQUIRE(!disk->sent && list_empty(&disk->waiting));
    runtime->disarm(runtime, &disk->service);
    disconnect(disk);
    free(disk);
}

static void do_nothing(int number)
{
    (void)number;
}

/* libnbd's TLS raises SIGPIPE. A handler, unlike SIG_IGN, is not passed on to programs that we run. */
static void survive_broken_pipes(void)
{
    struct sigaction current;
    if (sigaction(SIGPIPE, NULL, &current) == 0 && current.sa_handler == SIG_DFL)
        sigaction(SIGPIPE, &(struct sigaction){.sa_handler = do_nothing, .sa_flags = SA_RESTART}, NULL);
}

struct disk *remote_disk_new(struct loop *loop, const struct remote_connection *connection)
{
    survive_broken_pipes();
    struct remote_disk *disk = xcalloc(1, sizeof *disk);
    *disk = (struct remote_disk){
        .disk = {.size_bytes = connection->size_bytes,
                 .durable_writes = connection->can_fua,
                 .rotational = connection->rotational,
                 .submit = submit,
                 .close = close_disk,
                 .gone = gone,
                 .abandon = abandon},
        .loop = loop,
        .server = *connection,
        .service = {.fire = service_due},
        .readable = {.done = became_readable},
        .writable = {.done = became_writable},
    };
    list_init(&disk->waiting);
    list_init(&disk->finished);
    watch_socket(disk);
    return &disk->disk;
}
