#include "common/log.h"
#include "common/rng.h"
#include "io/backend.h"
#include "tests/unit/io/support.h"

#include <criterion/redirect.h>
#include <errno.h>
#include <fcntl.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

static size_t finished;
static uint64_t last_deadline;

static void fire_in_order(struct timer *timer)
{
    REQUIRE(!timer->armed && timer->deadline >= last_deadline && runtime->now(runtime) >= timer->deadline);
    last_deadline = timer->deadline;
    finished++;
}

TEST_BOTH(loop, timers_fire_in_order_unless_disarmed)
{
    static struct timer timers[3000];
    struct rng rng = {1};
    for (size_t pass = 0; pass < 2; pass++)
        for (size_t i = 0; i < COUNT_OF(timers); i++) {
            timers[i].fire = fire_in_order;
            runtime->arm(runtime, &timers[i], 1 + rng_below(&rng, 20 * MILLISECOND));
        }
    for (size_t i = 0; i < COUNT_OF(timers); i += 3)
        runtime->disarm(runtime, &timers[i]);
    runtime->arm(runtime, &timers[0], UINT64_MAX);
    run_for(30 * MILLISECOND);
    cr_assert_eq(finished, 2000);
    cr_assert(timers[0].armed);
}

struct outcome {
    struct loop_op op;
    int result, calls;
};

static void record(struct loop_op *op, int result)
{
    struct outcome *outcome = CONTAINER_OF(op, struct outcome, op);
    outcome->result = result;
    outcome->calls++;
    finished++;
    loop_stop(loop);
}

static int await(struct outcome *outcome)
{
    cr_assert(outcome->op.pending);
    RUN_UNTIL(!outcome->op.pending);
    return outcome->result;
}

static void make_pair(int ends[2])
{
    cr_assert_eq(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
}

static void fire_again(struct timer *timer)
{
    runtime->arm(runtime, timer, 0);
}

TEST_BOTH(loop, a_timer_that_always_rearms_does_not_starve_sockets)
{
    int ends[2];
    make_pair(ends);
    struct timer timer = {.fire = fire_again};
    fire_again(&timer);
    struct outcome writable = {.op.done = record};
    loop_poll(loop, &writable.op, ends[0], POLLOUT);
    cr_assert(await(&writable) & POLLOUT);
}

static void check_transfers(int from, int to)
{
    char head[3] = "";
    char tail[8] = "";
    char text[] = "abcdefg";
    struct outcome in = {.op.done = record};
    struct outcome out = {.op.done = record};
    loop_receive(loop, &in.op, from, (struct iovec[]){{head, 2}, {tail, 7}}, 2);
    run_for(MILLISECOND);
    cr_assert_eq(in.calls, 0);
    loop_send(loop, &out.op, to, (struct iovec[]){{text, 4}, {text + 4, 3}}, 2);
    RUN_UNTIL(in.calls && out.calls);
    cr_assert(in.result == 7 && out.result == 7);
    cr_assert_str_eq(head, "ab");
    cr_assert_str_eq(tail, "cdefg");
    close(to);
    loop_receive(loop, &in.op, from, &(struct iovec){tail, 1}, 1);
    cr_assert_eq(await(&in), 0);
}

TEST_BOTH(loop, sockets_and_pipes_carry_segments)
{
    int ends[2];
    make_pair(ends);
    check_transfers(ends[0], ends[1]);
    struct outcome out = {.op.done = record};
    loop_send(loop, &out.op, ends[0], &(struct iovec){ends, 1}, 1);
    cr_assert_eq(await(&out), -EPIPE);

    cr_assert_eq(pipe2(ends, O_NONBLOCK), 0);
    check_transfers(ends[0], ends[1]);
}

TEST_BOTH(loop, a_send_to_a_full_socket_waits)
{
    static char bytes[1 << 20];
    int ends[2];
    make_pair(ends);
    while (write(ends[0], bytes, sizeof bytes) > 0)
        continue;
    struct outcome out = {.op.done = record};
    loop_send(loop, &out.op, ends[0], &(struct iovec){bytes, 100}, 1);
    run_for(5 * MILLISECOND);
    cr_assert_eq(out.calls, 0);
    while (read(ends[1], bytes, sizeof bytes) > 0)
        continue;
    cr_assert_eq(await(&out), 100);
}

TEST_BOTH(loop, cancelling_ends_queued_and_started_operations_once)
{
    int ends[2];
    make_pair(ends);
    char byte = 0;
    for (int started = 0; started < 2; started++) {
        struct outcome in = {.op.done = record};
        struct outcome readable = {.op.done = record};
        loop_receive(loop, &in.op, ends[0], &(struct iovec){&byte, 1}, 1);
        loop_poll(loop, &readable.op, ends[0], POLLIN);
        if (started)
            run_for(MILLISECOND);
        loop_cancel(loop, &in.op);
        loop_cancel(loop, &in.op);
        loop_cancel(loop, &readable.op);
        cr_assert_eq(in.calls + readable.calls, 0);
        RUN_UNTIL(in.calls && readable.calls);
        run_for(MILLISECOND);
        cr_assert(in.calls == 1 && in.result == -ECANCELED);
        cr_assert(readable.calls == 1 && readable.result == -ECANCELED);
    }
}

Test(loop, more_operations_than_the_rings_hold, .timeout = 60)
{
    static struct outcome polls[20000];
    start_loop(false, 0);
    int ends[2];
    make_pair(ends);
    for (size_t i = 0; i < COUNT_OF(polls); i++) {
        polls[i].op.done = record;
        loop_poll(loop, &polls[i].op, ends[0], POLLOUT);
    }
    RUN_UNTIL(finished == COUNT_OF(polls));
    for (size_t i = 0; i < COUNT_OF(polls); i++)
        REQUIRE(polls[i].calls == 1 && polls[i].result == POLLOUT);
    end_loop();
}

struct job {
    struct work work;
    pthread_t loop_thread;
    bool ran_elsewhere;
    uint32_t repeats;
};

static void note_thread(struct work *work)
{
    struct job *job = CONTAINER_OF(work, struct job, work);
    job->ran_elsewhere |= !pthread_equal(job->loop_thread, pthread_self());
    usleep(20); /* or the loop could do it all before a thread wakes */
}

static void repeat_job(struct work *work)
{
    if (CONTAINER_OF(work, struct job, work)->repeats--)
        runtime->offload(runtime, work);
    else if (--finished == 0)
        loop_stop(loop);
}

/* No timer is armed, so one lost wake-up hangs the test. */
static bool jobs_run_elsewhere(void)
{
    struct job jobs[3];
    finished = COUNT_OF(jobs);
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        jobs[i] = (struct job){
            .work = {.run = note_thread, .done = repeat_job}, .loop_thread = pthread_self(), .repeats = 300};
        runtime->offload(runtime, &jobs[i].work);
    }
    loop_run(loop);
    return jobs[0].ran_elsewhere || jobs[1].ran_elsewhere || jobs[2].ran_elsewhere;
}

TEST_BOTH(loop, offloaded_work_wakes_the_loop)
{
    cr_assert(jobs_run_elsewhere());
}

Test(loop, without_workers_work_runs_on_the_loop, .timeout = 60)
{
    start_loop(false, 0);
    cr_assert_not(jobs_run_elsewhere());
    end_loop();
}

static pthread_barrier_t meeting;

static void meet(struct work *work)
{
    (void)work;
    pthread_barrier_wait(&meeting);
}

/* Each job waits for the other, and there is one worker. */
Test(loop, an_idle_loop_does_work_that_waits_for_a_thread, .timeout = 60)
{
    start_loop(false, 1);
    pthread_barrier_init(&meeting, NULL, 2);
    struct job jobs[2];
    finished = COUNT_OF(jobs);
    for (size_t i = 0; i < COUNT_OF(jobs); i++) {
        jobs[i] = (struct job){.work = {.run = meet, .done = repeat_job}};
        runtime->offload(runtime, &jobs[i].work);
    }
    loop_run(loop);
    cr_assert_eq(finished, 0);
    end_loop();
}

static sem_t never;

static void hang(struct work *work)
{
    (void)work;
    sem_wait(&never);
}

TEST_BOTH(loop, hung_work_holds_up_neither_other_work_nor_the_end)
{
    static struct work hung[40];
    sem_init(&never, 0, 0);
    for (size_t i = 0; i < COUNT_OF(hung); i++) {
        hung[i].run = hang;
        loop_offload(loop, i % 2 ? WORK_BRIEF : WORK_BLOCKING, &hung[i]);
    }
    struct job brief = {.work = {.run = note_thread, .done = repeat_job}};
    struct job blocking = brief;
    loop_offload(loop, WORK_BRIEF, &brief.work);
    loop_offload(loop, WORK_BLOCKING, &blocking.work);
    finished = 2;
    loop_run(loop);
    cr_assert_eq(finished, 0);
}

static void expect_fallback(const char *announcement)
{
    loop = loop_new(&(struct loop_options){.workers = 1}, NULL);
    runtime = loop_runtime(loop);
    cr_assert_str_eq(loop_backend_name(loop), "threads");
    cr_assert(jobs_run_elsewhere());
    end_loop();
    char line[512] = "";
    cr_assert_not_null(fgets(line, sizeof line, cr_get_redirected_stderr()));
    cr_assert(strstr(line, announcement) && strstr(line, "using threads"), "%s", line);
}

Test(loop, the_environment_can_turn_io_uring_off, .init = cr_redirect_stderr, .timeout = 60)
{
    setenv("KIRKMAN_NO_IO_URING", "1", 1);
    expect_fallback("turned off");
}

Test(loop, a_seccomp_filter_leads_to_threads, .init = cr_redirect_stderr, .timeout = 60)
{
    struct sock_filter rules[] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr)),
        BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, SYS_io_uring_setup, 0, 1),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | EPERM),
        BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW),
    };
    cr_assert_eq(prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0), 0);
    cr_assert_eq(prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){COUNT_OF(rules), rules}), 0);
    unsetenv("KIRKMAN_NO_IO_URING");
    expect_fallback("seccomp");
}
