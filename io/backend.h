/* Inside io/: how the loop and the disks reach the kernel. */
#pragma once

#include "io/loop.h"
#include "io/pool.h"

#include <poll.h>
#include <sys/socket.h>

#define WAIT_FOREVER UINT64_MAX

enum call_kind {
    CALL_RECEIVE,
    CALL_SEND,
    CALL_POLL,
    CALL_READ_STREAM, /* as the first two, on what is not a socket */
    CALL_WRITE_STREAM,
    CALL_READ_AT, /* this and the rest need io_uring */
    CALL_WRITE_AT,
    CALL_SYNC,
};

enum call_stage { CALL_QUEUED, CALL_STARTED, CALL_FINISHED };

/* One system call, made asynchronously. */
struct kernel_call {
    enum call_kind kind;
    int fd;
    struct msghdr message; /* holds the segments of every kind of transfer */
    uint64_t offset;
    int write_flags; /* RWF_* */
    short events;    /* what to poll for; on a stream, what lets the transfer go on */
    void (*done)(struct kernel_call *call);
    int result;

    struct list link;
    enum call_stage stage;
    bool cancelled;
    bool blocked; /* a transfer that waits for `events` */
};

struct backend {
    const char *name;
    struct list queued, finished; /* of calls */
    /* Starts the queued calls, and waits until one has finished or the timeout has passed. */
    void (*turn)(struct backend *backend, uint64_t timeout);
    void (*cancel)(struct backend *backend, struct kernel_call *started);
    void (*free)(struct backend *backend);
};

struct backend *uring_backend_new(struct error *error);
struct backend *poll_backend_new(void);

static inline void backend_queue(struct backend *backend, struct kernel_call *call)
{
    call->stage = CALL_QUEUED;
    list_append(&backend->queued, &call->link);
}

static inline void backend_finish(struct backend *backend, struct kernel_call *call, int result)
{
    call->stage = CALL_FINISHED;
    call->result = result;
    list_remove(&call->link);
    list_append(&backend->finished, &call->link);
}

bool loop_has_uring(const struct loop *loop);
bool loop_has_workers(const struct loop *loop);
void loop_call(struct loop *loop, struct kernel_call *call);
void loop_offload(struct loop *loop, enum work_class kind, struct work *work);

/* Has `done` called on the next turn, for a call that needs nothing more of the kernel. */
void loop_finish(struct loop *loop, struct kernel_call *call, int result);

/* Drops a poll, pending or not: `done` is not called, and its memory and descriptor may go at once. */
void loop_forget_poll(struct loop *loop, struct loop_op *op);
