/* The event loop: io_uring, or poll and threads where that is forbidden. Operations are queued, and go
 * to the kernel together once a turn. No callback runs inside the call that arranged it.
 * A loop is used only on the thread that made it. */
#pragma once

#include "common/error.h"
#include "io/runtime.h"

#include <sys/uio.h>

struct loop;

struct loop_options {
    uint32_t workers; /* threads for offloaded work; with 0 it runs on the loop's thread */
    bool no_uring;    /* so does KIRKMAN_NO_IO_URING=1 in the environment */
};

struct loop *loop_new(const struct loop_options *options, struct error *error);
void loop_free(struct loop *loop); /* calls no callback, and waits for no disk */
struct runtime *loop_runtime(struct loop *loop);
const char *loop_backend_name(const struct loop *loop); /* "io_uring" or "threads" */

void loop_run(struct loop *loop); /* until loop_stop; may be run again afterwards */
void loop_stop(struct loop *loop);

/* Runs work that may block for ever, on a thread of its own. */
void loop_offload_blocking(struct loop *loop, struct work *work);

/* One operation on a non-blocking descriptor. It starts zeroed but for `done`, and it and its buffers
 * stay valid until `done`, which runs exactly once. */
struct loop_op {
    void (*done)(struct loop_op *op, int result); /* bytes, poll events, or a negative errno */
    bool pending;                                 /* cleared before `done` runs */
    struct loop_op_state *state;                  /* the loop's own */
};

/* Transfers may be short. A socket may have one receive, one send and one poll pending. The list of
 * segments is copied. Close a descriptor only when nothing is pending on it. */
void loop_receive(struct loop *loop, struct loop_op *op, int fd, const struct iovec *segments, size_t count);
void loop_send(struct loop *loop, struct loop_op *op, int fd, const struct iovec *segments, size_t count);
void loop_poll(struct loop *loop, struct loop_op *op, int fd, short events); /* one shot */

/* Makes a pending operation finish soon, with -ECANCELED unless it got there first. */
void loop_cancel(struct loop *loop, struct loop_op *op);
