/* The io_uring backend: one io_uring_enter a turn submits and waits. Calls stay on the queue until the
 * ring has room, so any number may be queued. */
#include "io/backend.h"

#include <errno.h>
#include <liburing.h>
#include <stdlib.h>
#include <string.h>

enum { SUBMISSION_ENTRIES = 1024, COMPLETION_ENTRIES = 8192 };

/* The kernel's default is four workers a core, which a few hung disks could hold. Each disk limits its
 * own share instead. Workers are made on demand. */
enum { KERNEL_WORKERS = 1 << 15 };

struct uring_backend {
    struct backend backend;
    struct io_uring ring;
    struct list cancelling; /* started calls whose cancellation is not yet in the ring */
};

static void prepare(struct io_uring_sqe *entry, struct kernel_call *call)
{
    const struct iovec *segments = call->message.msg_iov;
    const unsigned count = (unsigned)call->message.msg_iovlen;
    const bool single = count == 1; /* spares the kernel copying a vector */
    const uint64_t offset = call->kind >= CALL_READ_AT ? call->offset : UINT64_MAX;
    switch (call->blocked ? CALL_POLL : call->kind) {
    case CALL_RECEIVE:
        if (single)
            io_uring_prep_recv(entry, call->fd, segments->iov_base, segments->iov_len, 0);
        else
            io_uring_prep_recvmsg(entry, call->fd, &call->message, 0);
        break;
    case CALL_SEND:
        if (single)
            io_uring_prep_send(entry, call->fd, segments->iov_base, segments->iov_len, MSG_NOSIGNAL);
        else
            io_uring_prep_sendmsg(entry, call->fd, &call->message, MSG_NOSIGNAL);
        break;
    case CALL_POLL:
        io_uring_prep_poll_add(entry, call->fd, (unsigned short)call->events);
        break;
    case CALL_READ_STREAM:
    case CALL_READ_AT:
        if (single)
            io_uring_prep_read(entry, call->fd, segments->iov_base, (unsigned)segments->iov_len, offset);
        else
            io_uring_prep_readv(entry, call->fd, segments, count, offset);
        break;
    case CALL_WRITE_STREAM:
    case CALL_WRITE_AT:
        io_uring_prep_writev2(entry, call->fd, segments, count, offset, call->write_flags);
        break;
    case CALL_SYNC:
        io_uring_prep_fsync(entry, call->fd, IORING_FSYNC_DATASYNC);
        break;
    }
    io_uring_sqe_set_data(entry, call);
    call->stage = CALL_STARTED;
}

static void prepare_cancel(struct io_uring_sqe *entry, struct kernel_call *call)
{
    /* The ring keeps order, so this cannot strike a later call at the same address. */
    io_uring_prep_cancel(entry, call, 0);
    io_uring_sqe_set_data(entry, NULL);
}

/* False if the kernel will take no more until completions have been reaped. */
static bool fill_ring(struct io_uring *ring, struct list *calls,
                      void (*fill)(struct io_uring_sqe *entry, struct kernel_call *call))
{
    list_for_each (call, calls, struct kernel_call, link) {
        struct io_uring_sqe *entry = io_uring_get_sqe(ring);
        if (!entry && io_uring_submit(ring) > 0)
            entry = io_uring_get_sqe(ring);
        if (!entry)
            return false;
        list_remove(&call->link);
        fill(entry, call);
    }
    return true;
}

static void complete(struct backend *backend, struct kernel_call *call, int result)
{
    /* Some kernels will not wait on a non-blocking descriptor: poll it, then transfer again. */
    const bool transfer = call->kind != CALL_POLL && call->kind < CALL_READ_AT;
    const bool unfinished = transfer && (call->blocked ? result >= 0 : result == -EAGAIN);
    if (!unfinished) {
        backend_finish(backend, call, call->cancelled && result == -EINTR ? -ECANCELED : result);
    } else if (call->cancelled) {
        backend_finish(backend, call, -ECANCELED);
    } else {
        call->blocked = !call->blocked;
        backend_queue(backend, call);
    }
}

static int enter(struct io_uring *ring, uint64_t timeout)
{
    if (timeout == 0)
        return io_uring_submit_and_get_events(ring);
    if (timeout == WAIT_FOREVER)
        return io_uring_submit_and_wait(ring, 1);
    struct __kernel_timespec limit = {(int64_t)(timeout / SECOND), (long long)(timeout % SECOND)};
    struct io_uring_cqe *first = NULL;
    return io_uring_submit_and_wait_timeout(ring, &first, 1, &limit, NULL);
}

static void turn(struct backend *backend, uint64_t timeout)
{
    struct uring_backend *uring = CONTAINER_OF(backend, struct uring_backend, backend);
    struct io_uring *ring = &uring->ring;
    if (!fill_ring(ring, &uring->cancelling, prepare_cancel) || !fill_ring(ring, &backend->queued, prepare))
        timeout = 0;

    const int result = enter(ring, timeout);
    REQUIRE(result >= 0 || result == -ETIME || result == -EINTR || result == -EBUSY || result == -EAGAIN ||
            result == -ENOMEM);

    unsigned head = 0;
    unsigned seen = 0;
    struct io_uring_cqe *completion = NULL;
    io_uring_for_each_cqe(ring, head, completion)
    {
        struct kernel_call *call = io_uring_cqe_get_data(completion);
        if (call)
            complete(backend, call, completion->res);
        seen++;
    }
    io_uring_cq_advance(ring, seen);
}

static void cancel(struct backend *backend, struct kernel_call *started)
{
    list_append(&CONTAINER_OF(backend, struct uring_backend, backend)->cancelling, &started->link);
}

static void free_backend(struct backend *backend)
{
    struct uring_backend *uring = CONTAINER_OF(backend, struct uring_backend, backend);
    io_uring_queue_exit(&uring->ring);
    free(uring);
}

static int set_up(struct io_uring *ring)
{
    static const unsigned wishes[] = {
        /* Linux 6.1: completions are processed only when the loop asks for them. */
        IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN | IORING_SETUP_SINGLE_ISSUER |
            IORING_SETUP_DEFER_TASKRUN,
        IORING_SETUP_SUBMIT_ALL | IORING_SETUP_COOP_TASKRUN, /* Linux 5.19 */
        0,
    };
    int result = -EINVAL;
    for (size_t i = 0; i < COUNT_OF(wishes) && result == -EINVAL; i++) {
        struct io_uring_params parameters = {.flags = wishes[i] | IORING_SETUP_CQSIZE,
                                             .cq_entries = COMPLETION_ENTRIES};
        result = io_uring_queue_init_params(SUBMISSION_ENTRIES, ring, &parameters);
    }
    if (result < 0)
        return result;

    /* These also reveal a kernel before 5.15, and a filter that forbids only some of the calls. */
    unsigned workers[2] = {KERNEL_WORKERS, KERNEL_WORKERS};
    result = io_uring_register_iowq_max_workers(ring, workers);
    if (result >= 0)
        result = io_uring_get_events(ring);
    if (result < 0)
        io_uring_queue_exit(ring);
    return result;
}

struct backend *uring_backend_new(struct error *error)
{
    struct uring_backend *uring = xcalloc(1, sizeof *uring);
    const int result = set_up(&uring->ring);
    if (result < 0) {
        fail(error, -result,
             result == -EPERM ? "a seccomp filter or the kernel.io_uring_disabled sysctl forbids it"
                              : "it needs Linux 5.15 or later",
             "%s", strerror(-result));
        free(uring);
        return NULL;
    }
    uring->backend =
        (struct backend){.name = "io_uring", .turn = turn, .cancel = cancel, .free = free_backend};
    list_init(&uring->cancelling);
    return &uring->backend;
}
