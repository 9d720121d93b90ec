/* The backend for where io_uring is forbidden: try each transfer, and poll those that would block. The
 * kernel keeps nothing between turns. Disks use threads instead. */
#include "io/backend.h"

#include <errno.h>
#include <stdlib.h>

struct poll_backend {
    struct backend backend;
    struct list waiting;
    struct pollfd *descriptors; /* one for each waiting call, in order */
    size_t capacity;
};

static ssize_t transfer(struct kernel_call *call)
{
    switch (call->kind) {
    case CALL_RECEIVE:
        return recvmsg(call->fd, &call->message, MSG_DONTWAIT);
    case CALL_SEND:
        return sendmsg(call->fd, &call->message, MSG_DONTWAIT | MSG_NOSIGNAL);
    case CALL_READ_STREAM:
        return readv(call->fd, call->message.msg_iov, (int)call->message.msg_iovlen);
    default:
        REQUIRE(call->kind == CALL_WRITE_STREAM);
        return writev(call->fd, call->message.msg_iov, (int)call->message.msg_iovlen);
    }
}

static void attempt(struct backend *backend, struct kernel_call *call)
{
    const ssize_t moved = transfer(call);
    if (moved >= 0 || (errno != EAGAIN && errno != EINTR))
        backend_finish(backend, call, moved >= 0 ? (int)moved : -errno);
}

static size_t list_descriptors(struct poll_backend *poller)
{
    size_t count = 0;
    list_for_each (call, &poller->waiting, struct kernel_call, link) {
        if (count == poller->capacity) {
            poller->capacity = max_u64(16, 2 * count);
            poller->descriptors = xrealloc(poller->descriptors, poller->capacity, sizeof(struct pollfd));
        }
        poller->descriptors[count++] = (struct pollfd){.fd = call->fd, .events = call->events};
    }
    return count;
}

static void turn(struct backend *backend, uint64_t timeout)
{
    struct poll_backend *poller = CONTAINER_OF(backend, struct poll_backend, backend);
    list_for_each (call, &backend->queued, struct kernel_call, link) {
        list_remove(&call->link);
        list_append(&poller->waiting, &call->link);
        call->stage = CALL_STARTED;
        if (call->kind != CALL_POLL)
            attempt(backend, call);
    }
    if (!list_empty(&backend->finished))
        timeout = 0;

    const size_t count = list_descriptors(poller);
    const struct timespec limit = {(time_t)(timeout / SECOND), (long)(timeout % SECOND)};
    if (ppoll(poller->descriptors, count, timeout == WAIT_FOREVER ? NULL : &limit, NULL) <= 0)
        return;

    size_t index = 0;
    list_for_each (call, &poller->waiting, struct kernel_call, link) {
        const short events = poller->descriptors[index++].revents;
        if (events & POLLNVAL)
            backend_finish(backend, call, -EBADF);
        else if (events && call->kind == CALL_POLL)
            backend_finish(backend, call, events);
        else if (events)
            attempt(backend, call);
    }
}

static void cancel(struct backend *backend, struct kernel_call *started)
{
    backend_finish(backend, started, -ECANCELED);
}

static void free_backend(struct backend *backend)
{
    struct poll_backend *poller = CONTAINER_OF(backend, struct poll_backend, backend);
    free(poller->descriptors);
    free(poller);
}

struct backend *poll_backend_new(void)
{
    struct poll_backend *poller = xcalloc(1, sizeof *poller);
    poller->backend =
        (struct backend){.name = "threads", .turn = turn, .cancel = cancel, .free = free_backend};
    list_init(&poller->waiting);
    return &poller->backend;
}
