/* A turn of the loop: fire the timers that have no delay, hand work to the threads, enter the kernel
 * once, then deliver finished calls, finished work and due timers. If the kernel had nothing, do some of
 * the work that waits for a thread. */
#include "common/log.h"
#include "io/backend.h"
#include "io/timers.h"

#include <errno.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/random.h>
#include <time.h>
#include <unistd.h>

/* Timers with no delay may arm each other this many times before I/O gets its turn. */
enum { MOST_PROMPT_ROUNDS = 32 };
enum { MOST_HELPED = 8 };
#define NOT_IN_HEAP SIZE_MAX
#define WATCH_INTERVAL MILLISECOND

/* Reused, along with its copy of the segments. */
struct loop_op_state {
    struct kernel_call call;
    struct loop *loop;
    struct loop_op *op;
    struct iovec *segments;
    size_t capacity;
    struct loop_op_state *next_spare, *next_made;
};

struct loop {
    struct runtime runtime;
    struct backend *backend;
    bool has_uring, stopping;
    struct loop_op_state *spare_states, *made_states;

    struct timer_heap timers;
    struct list prompt_timers;

    struct pool *pool;
    uint32_t workers;
    struct list own_work; /* with no workers */
    struct timer watch;
    int wake_fd;
    uint64_t wake_count;
    struct kernel_call wake;
    struct iovec wake_segment;
};

static struct loop *loop_of(struct runtime *runtime)
{
    return CONTAINER_OF(runtime, struct loop, runtime);
}

/* Read afresh, through the vDSO: a time cached for the turn would hide that the process was stopped. */
static uint64_t now(struct runtime *runtime)
{
    (void)runtime;
    struct timespec time;
    clock_gettime(CLOCK_BOOTTIME, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec + 1;
}

static uint64_t wall_seconds(struct runtime *runtime)
{
    (void)runtime;
    return (uint64_t)time(NULL);
}

static void random_bytes(struct runtime *runtime, void *bytes, size_t length)
{
    (void)runtime;
    for (size_t filled = 0; filled < length;) {
        const ssize_t got = getrandom((char *)bytes + filled, length - filled, 0);
        REQUIRE(got > 0 || errno == EINTR);
        filled += got > 0 ? (size_t)got : 0;
    }
}

static void disarm(struct runtime *runtime, struct timer *timer)
{
    if (!timer->armed)
        return;
    timer->armed = false;
    if (timer->position == NOT_IN_HEAP)
        list_remove(&timer->link);
    else
        timer_heap_remove(&loop_of(runtime)->timers, timer);
}

static void arm(struct runtime *runtime, struct timer *timer, uint64_t delay)
{
    disarm(runtime, timer);
    timer->armed = true;
    if (delay == 0) {
        timer->position = NOT_IN_HEAP;
        list_append(&loop_of(runtime)->prompt_timers, &timer->link);
        return;
    }
    if (__builtin_add_overflow(now(runtime), delay, &timer->deadline))
        timer->deadline = UINT64_MAX;
    timer_heap_add(&loop_of(runtime)->timers, timer);
}

static void offload(struct runtime *runtime, struct work *work)
{
    struct loop *loop = loop_of(runtime);
    if (loop->workers)
        pool_add(loop->pool, WORK_COMPUTE, work);
    else
        list_append(&loop->own_work, &work->link);
}

void loop_offload(struct loop *loop, enum work_class kind, struct work *work)
{
    pool_add(loop->pool, kind, work);
}

void loop_offload_blocking(struct loop *loop, struct work *work)
{
    loop_offload(loop, WORK_BLOCKING, work);
}

void loop_call(struct loop *loop, struct kernel_call *call)
{
    call->cancelled = call->blocked = false;
    backend_queue(loop->backend, call);
}

void loop_finish(struct loop *loop, struct kernel_call *call, int result)
{
    list_init(&call->link);
    backend_finish(loop->backend, call, result);
}

static void op_done(struct kernel_call *call)
{
    struct loop_op_state *state = CONTAINER_OF(call, struct loop_op_state, call);
    if (call->result == -ENOTSOCK && call->kind <= CALL_SEND) {
        if (!call->cancelled) {
            call->kind = call->kind == CALL_SEND ? CALL_WRITE_STREAM : CALL_READ_STREAM;
            loop_call(state->loop, call);
            return;
        }
        call->result = -ECANCELED;
    }
    struct loop_op *op = state->op;
    state->next_spare = state->loop->spare_states;
    state->loop->spare_states = state;
    if (!op)
        return;
    op->pending = false;
    op->state = NULL;
    op->done(op, call->result);
}

static struct loop_op_state *start_op(struct loop *loop, struct loop_op *op, enum call_kind kind, int fd,
                                      short events)
{
    REQUIRE(!op->pending);
    struct loop_op_state *state = loop->spare_states;
    if (state) {
        loop->spare_states = state->next_spare;
    } else {
        state = xcalloc(1, sizeof *state);
        state->loop = loop;
        state->next_made = loop->made_states;
        loop->made_states = state;
    }
    state->op = op;
    state->call = (struct kernel_call){.kind = kind, .fd = fd, .events = events, .done = op_done};
    op->state = state;
    op->pending = true;
    loop_call(loop, &state->call);
    return state;
}

static void copy_segments(struct loop_op_state *state, const struct iovec *segments, size_t count)
{
    REQUIRE(count > 0);
    count = min_u64(count, IOV_MAX);
    if (count > state->capacity) {
        state->capacity = round_up(count, 16);
        state->segments = xrealloc(state->segments, state->capacity, sizeof *segments);
    }
    memcpy(state->segments, segments, count * sizeof *segments);
    state->call.message.msg_iov = state->segments;
    state->call.message.msg_iovlen = count;
}

void loop_receive(struct loop *loop, struct loop_op *op, int fd, const struct iovec *segments, size_t count)
{
    copy_segments(start_op(loop, op, CALL_RECEIVE, fd, POLLIN), segments, count);
}

void loop_send(struct loop *loop, struct loop_op *op, int fd, const struct iovec *segments, size_t count)
{
    copy_segments(start_op(loop, op, CALL_SEND, fd, POLLOUT), segments, count);
}

void loop_poll(struct loop *loop, struct loop_op *op, int fd, short events)
{
    start_op(loop, op, CALL_POLL, fd, events);
}

void loop_cancel(struct loop *loop, struct loop_op *op)
{
    if (!op->pending || op->state->call.cancelled)
        return;
    struct kernel_call *call = &op->state->call;
    call->cancelled = true;
    if (call->stage == CALL_QUEUED)
        backend_finish(loop->backend, call, -ECANCELED);
    else if (call->stage == CALL_STARTED)
        loop->backend->cancel(loop->backend, call);
}

void loop_forget_poll(struct loop *loop, struct loop_op *op)
{
    if (!op->pending)
        return;
    loop_cancel(loop, op);
    op->state->op = NULL;
    *op = (struct loop_op){.done = op->done};
}

/* Callbacks may change a batch, by disarming a timer in it, so items are taken one at a time. */
static struct list *pop(struct list *batch)
{
    struct list *link = batch->next;
    list_remove(link);
    return link;
}

static void take_all(struct list *batch, struct list *from)
{
    list_init(batch);
    list_splice(batch, from);
}

static bool has_prompt_business(const struct loop *loop)
{
    return !list_empty(&loop->prompt_timers) || !list_empty(&loop->own_work);
}

static void do_prompt_business(struct loop *loop)
{
    struct list batch;
    for (take_all(&batch, &loop->own_work); !list_empty(&batch);) {
        struct work *work = CONTAINER_OF(pop(&batch), struct work, link);
        work->run(work);
        work->done(work);
    }
    for (take_all(&batch, &loop->prompt_timers); !list_empty(&batch);) {
        struct timer *timer = CONTAINER_OF(pop(&batch), struct timer, link);
        timer->armed = false;
        timer->fire(timer);
    }
}

static void deliver_completions(struct loop *loop)
{
    struct list batch;
    for (take_all(&batch, &loop->backend->finished); !list_empty(&batch);) {
        struct kernel_call *call = CONTAINER_OF(pop(&batch), struct kernel_call, link);
        call->done(call);
    }
    for (pool_collect(loop->pool, &batch); !list_empty(&batch);) {
        struct work *work = CONTAINER_OF(pop(&batch), struct work, link);
        work->done(work);
    }
}

static void fire_due_timers(struct loop *loop, uint64_t time)
{
    for (struct timer *timer; (timer = timer_heap_first(&loop->timers)) && timer->deadline <= time;) {
        disarm(&loop->runtime, timer);
        timer->fire(timer);
    }
}

static uint64_t time_to_sleep(struct loop *loop, uint64_t time)
{
    if (has_prompt_business(loop) || !list_empty(&loop->backend->finished) || pool_has_backlog(loop->pool) ||
        !pool_may_sleep(loop->pool))
        return 0;
    const struct timer *first = timer_heap_first(&loop->timers);
    if (!first)
        return WAIT_FOREVER;
    return first->deadline > time ? min_u64(first->deadline - time, 3600 * SECOND) : 0;
}

/* A few at a time, so that I/O does not wait long for its turn. */
static void help_workers(struct loop *loop)
{
    for (int i = 0; i < MOST_HELPED && pool_has_backlog(loop->pool); i++) {
        struct work *work = pool_take_back(loop->pool);
        if (work) {
            work->run(work);
            work->done(work);
        }
    }
}

void loop_run(struct loop *loop)
{
    for (;;) {
        for (int round = 0; round < MOST_PROMPT_ROUNDS && has_prompt_business(loop); round++)
            do_prompt_business(loop);
        if (pool_dispatch(loop->pool) && !loop->watch.armed)
            arm(&loop->runtime, &loop->watch, WATCH_INTERVAL);
        if (loop->stopping)
            break;
        /* Only timers due before the kernel was asked may fire after it: then no deadline is judged
         * missed, after the process was stopped, while the answer lies waiting. */
        const uint64_t time = now(&loop->runtime);
        loop->backend->turn(loop->backend, time_to_sleep(loop, time));
        const bool idle = list_empty(&loop->backend->finished);
        deliver_completions(loop);
        fire_due_timers(loop, time);
        if (idle)
            help_workers(loop);
    }
    loop->stopping = false;
}

void loop_stop(struct loop *loop)
{
    loop->stopping = true;
}

static void watch_pool(struct timer *timer)
{
    struct loop *loop = CONTAINER_OF(timer, struct loop, watch);
    if (pool_watch(loop->pool))
        arm(&loop->runtime, timer, WATCH_INTERVAL);
}

static void await_wake(struct kernel_call *call)
{
    loop_call(CONTAINER_OF(call, struct loop, wake), call);
}

static void choose_backend(struct loop *loop, const struct loop_options *options)
{
    const char *setting = getenv("KIRKMAN_NO_IO_URING");
    if (options->no_uring || (setting && *setting && strcmp(setting, "0") != 0)) {
        log_info("io_uring is turned off; using threads for I/O");
    } else {
        struct error why;
        loop->backend = uring_backend_new(&why);
        if (!loop->backend)
            log_warning("io_uring is not available (%s: %s); using threads for I/O", why.cause, why.remedy);
    }
    loop->has_uring = loop->backend != NULL;
    if (!loop->backend)
        loop->backend = poll_backend_new();
    list_init(&loop->backend->queued);
    list_init(&loop->backend->finished);
}

struct loop *loop_new(const struct loop_options *options, struct error *error)
{
    const int wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
    if (wake_fd < 0) {
        fail(error, errno, "raise the limit on open files", "cannot start the event loop: %s",
             strerror(errno));
        return NULL;
    }
    struct loop *loop = xcalloc(1, sizeof *loop);
    *loop = (struct loop){
        .runtime = {now, wall_seconds, random_bytes, arm, disarm, offload},
        .pool = pool_new(options->workers, wake_fd),
        .workers = options->workers,
        .watch = {.fire = watch_pool},
        .wake_fd = wake_fd,
        .wake_segment = {&loop->wake_count, sizeof loop->wake_count},
        .wake = {.kind = CALL_READ_STREAM,
                 .fd = wake_fd,
                 .message = {.msg_iov = &loop->wake_segment, .msg_iovlen = 1},
                 .events = POLLIN,
                 .done = await_wake},
    };
    list_init(&loop->prompt_timers);
    list_init(&loop->own_work);
    choose_backend(loop, options);
    await_wake(&loop->wake);
    return loop;
}

void loop_free(struct loop *loop)
{
    if (!loop)
        return;
    pool_free(loop->pool);
    loop->backend->free(loop->backend);
    close(loop->wake_fd);
    while (loop->made_states) {
        struct loop_op_state *state = loop->made_states;
        loop->made_states = state->next_made;
        free(state->segments);
        free(state);
    }
    free(loop->timers.timers);
    free(loop);
}

struct runtime *loop_runtime(struct loop *loop)
{
    return &loop->runtime;
}

const char *loop_backend_name(const struct loop *loop)
{
    return loop->backend->name;
}

bool loop_has_uring(const struct loop *loop)
{
    return loop->has_uring;
}

bool loop_has_workers(const struct loop *loop)
{
    return loop->workers > 0;
}
