/* A fiber is entered once through ucontext, and from then on by longjmp, which makes no system call.
 * Fortified longjmp refuses to change stacks. */
#undef _FORTIFY_SOURCE

#include "io/fiber.h"

#include "common/sanitizer.h"

#include <setjmp.h>
#include <sys/mman.h>
#include <ucontext.h>

enum { STACK_BYTES = 512 << 10, GUARD_BYTES = 64 << 10 };

struct context {
    jmp_buf registers;
    const void *stack;
    size_t stack_bytes;
};

struct fiber {
    struct context context;
    struct list link; /* on a ready list, a signal, or the list of idle ones */
    struct scheduler *scheduler;
    struct timer alarm;
    bool started, ended;
    void (*run)(void *context);
    void *argument;
};

static __thread struct context loop_context;
static __thread struct fiber *current;
static __thread struct list idle_fibers; /* ended fibers keep their stacks for reuse */

static void leave_stack(void **saved, const struct context *to)
{
#if WITH_ADDRESS_SANITIZER
    __sanitizer_start_switch_fiber(saved, to->stack, to->stack_bytes);
#else
    (void)saved;
    (void)to;
#endif
}

static void enter_stack(void *saved)
{
#if WITH_ADDRESS_SANITIZER
    if (current)
        __sanitizer_finish_switch_fiber(saved, &loop_context.stack, &loop_context.stack_bytes);
    else
        __sanitizer_finish_switch_fiber(saved, NULL, NULL);
#else
    (void)saved;
#endif
}

static void switch_context(struct context *from, struct context *to, const ucontext_t *first_entry)
{
    void *saved = NULL;
    if (_setjmp(from->registers) == 0) {
        leave_stack(&saved, to);
        if (first_entry)
            setcontext(first_entry);
        _longjmp(to->registers, 1);
    }
    enter_stack(saved);
}

static void suspend(void)
{
    struct fiber *const fiber = current;
    REQUIRE(fiber != NULL);
    current = NULL;
    switch_context(&fiber->context, &loop_context, NULL);
}

static void fiber_main(void)
{
    enter_stack(NULL);
    for (;;) {
        current->run(current->argument);
        current->ended = true;
        suspend();
    }
}

static __attribute__((noinline)) void start(struct fiber *fiber)
{
    ucontext_t entry;
    getcontext(&entry);
    entry.uc_stack = (stack_t){.ss_sp = (void *)fiber->context.stack, .ss_size = STACK_BYTES};
    entry.uc_link = NULL;
    makecontext(&entry, fiber_main, 0);
    fiber->started = true;
    switch_context(&loop_context, &fiber->context, &entry);
}

static void take_turn(struct timer *timer)
{
    struct scheduler *const scheduler = CONTAINER_OF(timer, struct scheduler, turn);
    struct fiber *fiber;
    while ((fiber = list_first(&scheduler->ready, struct fiber, link))) {
        list_remove(&fiber->link);
        current = fiber;
        if (fiber->started)
            switch_context(&loop_context, &fiber->context, NULL);
        else
            start(fiber);
        if (fiber->ended) {
            scheduler->live--;
            list_append(&idle_fibers, &fiber->link);
        }
    }
    scheduler->runtime->disarm(scheduler->runtime, &scheduler->turn);
    if (scheduler->live == 0 && scheduler->finished)
        scheduler->finished(scheduler);
}

void scheduler_init(struct scheduler *scheduler, struct runtime *runtime)
{
    *scheduler = (struct scheduler){.runtime = runtime, .turn.fire = take_turn};
    list_init(&scheduler->ready);
    if (!idle_fibers.next)
        list_init(&idle_fibers);
}

static void wake(struct fiber *fiber)
{
    struct scheduler *const scheduler = fiber->scheduler;
    list_remove(&fiber->link);
    list_append(&scheduler->ready, &fiber->link);
    if (!scheduler->turn.armed)
        scheduler->runtime->arm(scheduler->runtime, &scheduler->turn, 0);
}

static void ring_alarm(struct timer *timer)
{
    wake(CONTAINER_OF(timer, struct fiber, alarm));
}

static struct fiber *new_fiber(void)
{
    uint8_t *const memory = mmap(NULL, GUARD_BYTES + STACK_BYTES, PROT_READ | PROT_WRITE,
                                 MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK | MAP_NORESERVE, -1, 0);
    REQUIRE(memory != MAP_FAILED && mprotect(memory, GUARD_BYTES, PROT_NONE) == 0);
    struct fiber *const fiber = xcalloc(1, sizeof *fiber);
    fiber->context.stack = memory + GUARD_BYTES;
    fiber->context.stack_bytes = STACK_BYTES;
    fiber->alarm.fire = ring_alarm;
    list_init(&fiber->link);
    return fiber;
}

void fiber_spawn(struct scheduler *scheduler, void (*run)(void *context), void *context)
{
    struct fiber *fiber = list_last(&idle_fibers, struct fiber, link);
    if (!fiber)
        fiber = new_fiber();
    fiber->scheduler = scheduler;
    fiber->run = run;
    fiber->argument = context;
    fiber->ended = false;
    scheduler->live++;
    wake(fiber);
}

void signal_init(struct signal *signal)
{
    list_init(&signal->waiters);
}

void signal_raise(struct signal *signal)
{
    list_for_each (fiber, &signal->waiters, struct fiber, link)
        wake(fiber);
}

void signal_wait(struct signal *signal)
{
    list_append(&signal->waiters, &current->link);
    suspend();
}

bool signal_wait_until(struct signal *signal, uint64_t deadline)
{
    if (deadline == NO_DEADLINE) {
        signal_wait(signal);
        return true;
    }
    struct runtime *const runtime = current->scheduler->runtime;
    const uint64_t now = runtime->now(runtime);
    if (now >= deadline)
        return false;
    runtime->arm(runtime, &current->alarm, deadline - now);
    signal_wait(signal);
    runtime->disarm(runtime, &current->alarm);
    return true;
}

void fiber_yield(void)
{
    struct runtime *const runtime = current->scheduler->runtime;
    runtime->arm(runtime, &current->alarm, 1);
    suspend();
}

void mutex_init(struct mutex *mutex)
{
    mutex->held = false;
    signal_init(&mutex->released);
}

void mutex_lock(struct mutex *mutex)
{
    while (mutex->held)
        signal_wait(&mutex->released);
    mutex->held = true;
}

void mutex_unlock(struct mutex *mutex)
{
    mutex->held = false;
    signal_raise(&mutex->released);
}

struct offloaded {
    struct work work;
    struct fiber *fiber;
    void (*run)(void *context);
    void *context;
};

static void run_offloaded(struct work *work)
{
    const struct offloaded *const job = CONTAINER_OF(work, struct offloaded, work);
    job->run(job->context);
}

static void finish_offloaded(struct work *work)
{
    wake(CONTAINER_OF(work, struct offloaded, work)->fiber);
}

void fiber_offload(void (*run)(void *context), void *context)
{
    struct offloaded job = {{.run = run_offloaded, .done = finish_offloaded}, current, run, context};
    current->scheduler->runtime->offload(current->scheduler->runtime, &job.work);
    suspend();
}

struct crew {
    size_t next, count, working;
    void (*run)(void *context, size_t index);
    void *context;
    struct signal ended;
};

static void work_in_crew(void *context)
{
    struct crew *const crew = context;
    while (crew->next < crew->count)
        crew->run(crew->context, crew->next++);
    if (--crew->working == 0)
        signal_raise(&crew->ended);
}

void fiber_each(size_t count, size_t width, void (*run)(void *context, size_t index), void *context)
{
    struct crew crew = {
        .count = count, .working = clamp_u64(count, 1, width), .run = run, .context = context};
    signal_init(&crew.ended);
    for (size_t i = 1; i < crew.working; i++)
        fiber_spawn(current->scheduler, work_in_crew, &crew);
    work_in_crew(&crew);
    while (crew.working)
        signal_wait(&crew.ended);
}
