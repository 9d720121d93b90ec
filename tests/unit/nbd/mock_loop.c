#include "tests/unit/nbd/mock_loop.h"

#include "tests/unit/nbd/mock_socket.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>

static uint64_t now(struct runtime *runtime)
{
    return CONTAINER_OF(runtime, struct loop, runtime)->time;
}

static void disarm(struct runtime *runtime, struct timer *timer)
{
    (void)runtime;
    if (timer->armed)
        list_remove(&timer->link);
    timer->armed = false;
}

static void arm(struct runtime *runtime, struct timer *timer, uint64_t delay)
{
    disarm(runtime, timer);
    timer->armed = true;
    timer->deadline = now(runtime) + delay;
    list_append(&CONTAINER_OF(runtime, struct loop, runtime)->timers, &timer->link);
}

void mock_loop_init(struct loop *loop)
{
    *loop = (struct loop){.runtime = {.now = now, .arm = arm, .disarm = disarm}, .time = 1};
    list_init(&loop->timers);
}

struct runtime *loop_runtime(struct loop *loop)
{
    return &loop->runtime;
}

/* Only TLS needs it, and the rig has no keys. */
void loop_offload_blocking(struct loop *loop, struct work *work)
{
    (void)loop;
    (void)work;
    abort();
}

static void start(struct loop *loop, struct loop_op_state state)
{
    REQUIRE(!state.op->pending);
    size_t slot = 0;
    while (slot < loop->ops_used && loop->ops[slot].op)
        slot++;
    REQUIRE(slot < MOCK_LOOP_OPS);
    loop->ops_used = max_u64(loop->ops_used, slot + 1);
    loop->ops[slot] = state;
    state.op->state = &loop->ops[slot];
    state.op->pending = true;
}

void loop_receive(struct loop *loop, struct loop_op *op, int fd, const struct iovec *segments, size_t count)
{
    start(loop, (struct loop_op_state){op, MOCK_RECEIVE, fd, .segments = segments, .count = count});
}

void loop_send(struct loop *loop, struct loop_op *op, int fd, const struct iovec *segments, size_t count)
{
    start(loop, (struct loop_op_state){op, MOCK_SEND, fd, .segments = segments, .count = count});
}

void loop_poll(struct loop *loop, struct loop_op *op, int fd, short events)
{
    start(loop, (struct loop_op_state){op, MOCK_POLL, fd, .events = events});
}

void loop_cancel(struct loop *loop, struct loop_op *op)
{
    (void)loop;
    REQUIRE(op->pending);
    op->state->cancelled = true;
}

static int attempt(struct loop *loop, const struct loop_op_state *state)
{
    if (state->cancelled)
        return -ECANCELED;
    if (state->kind == MOCK_POLL) {
        REQUIRE(state->events == POLLRDHUP);
        return mock_socket_hangups(state->fd) ? mock_socket_hangups(state->fd) : -EAGAIN;
    }
    struct iovec first = state->segments[0];
    REQUIRE(first.iov_len > 0);
    const struct iovec *segments = state->segments;
    size_t count = state->count;
    if (loop->longest_transfer) {
        first.iov_len = min_u64(first.iov_len, loop->longest_transfer);
        segments = &first;
        count = 1;
    }
    const ssize_t moved = state->kind == MOCK_SEND ? mock_socket_send(state->fd, segments, count)
                                                   : mock_socket_receive(state->fd, segments, count);
    if (moved < 0)
        return (int)moved;
    ++*(state->kind == MOCK_SEND ? &loop->sends : &loop->receives);
    return (int)moved;
}

static struct timer *earliest(struct loop *loop, uint64_t by)
{
    struct timer *best = NULL;
    list_for_each (timer, &loop->timers, struct timer, link)
        if (timer->deadline <= by && (!best || timer->deadline < best->deadline))
            best = timer;
    return best;
}

void mock_loop_settle(struct loop *loop)
{
    for (bool busy = true; busy;) {
        for (struct timer *timer; (timer = earliest(loop, loop->time));) {
            disarm(&loop->runtime, timer);
            timer->fire(timer);
        }
        busy = false;
        for (size_t slot = 0; slot < loop->ops_used; slot++) {
            struct loop_op *op = loop->ops[slot].op;
            const int result = op ? attempt(loop, &loop->ops[slot]) : -EAGAIN;
            if (result == -EAGAIN)
                continue;
            loop->ops[slot].op = NULL;
            op->pending = false;
            op->done(op, result);
            busy = true;
        }
    }
}

void mock_loop_pass(struct loop *loop, uint64_t time)
{
    const uint64_t end = loop->time + time;
    mock_loop_settle(loop);
    for (const struct timer *timer; (timer = earliest(loop, end));) {
        loop->time = timer->deadline;
        mock_loop_settle(loop);
    }
    loop->time = end;
}
