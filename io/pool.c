/* Threads are detached and the last one out frees the pool, so a hung disk never holds up pool_free. */
#include "io/pool.h"

#include "common/thread.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <time.h>

enum { IDLE_SECONDS = 20, MOST_BRIEF_THREADS = 8 };

/* The threads of one class of work. */
struct crew {
    struct pool *pool;
    enum work_class kind;
    uint32_t width; /* threads awake at once, not counting the stalled */

    /* The loop's own. */
    struct list staged;
    uint32_t staged_count;
    uint64_t taken_when_watched;

    /* Under the lock. A thread is idle or awake, an awake one may be busy, and a busy one stalled. */
    struct list queue;
    atomic_uint queued; /* the loop may glance at it without the lock */
    uint32_t idle, awake, busy, stalled;
    uint32_t calls;  /* idle threads that were told to wake and have not yet */
    uint64_t taken;  /* works ever started */
    uint64_t stalls; /* a work that runs while this changes is stalled */
    pthread_cond_t called;
};

struct pool {
    pthread_mutex_t lock;
    struct crew crews[WORK_CLASSES];
    struct list finished;
    atomic_bool any_finished, loop_asleep;
    int wake_fd;
    uint32_t users; /* the threads and the loop */
    bool closing;
    pthread_cond_t compute_ended;
};

static void unlock_and_leave(struct pool *pool)
{
    const bool last = --pool->users == 0;
    pthread_mutex_unlock(&pool->lock);
    if (last)
        free(pool);
}

/* False if the thread should end. */
static bool wait_for_call(struct crew *crew)
{
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec += IDLE_SECONDS;
    crew->awake--;
    crew->idle++;
    int waited = 0;
    while (!crew->calls && !crew->pool->closing && waited != ETIMEDOUT)
        waited = pthread_cond_clockwait(&crew->called, &crew->pool->lock, CLOCK_MONOTONIC, &until);
    if (!crew->calls) {
        crew->idle--;
        return false;
    }
    crew->calls--;
    return true;
}

static void report(struct crew *crew, struct work *work)
{
    struct pool *pool = crew->pool;
    if (pool->closing) {
        pthread_cond_signal(&pool->compute_ended);
        return;
    }
    list_append(&pool->finished, &work->link);
    atomic_store(&pool->any_finished, true);
    /* While brief work is queued the loop wakes to watch it, so one wake-up serves the whole batch. */
    if (crew->kind == WORK_BRIEF && crew->queued)
        return;
    if (atomic_exchange(&pool->loop_asleep, false))
        eventfd_write(pool->wake_fd, 1);
}

static void run_next(struct crew *crew)
{
    struct work *work = CONTAINER_OF(crew->queue.next, struct work, link);
    list_remove(&work->link);
    crew->queued--;
    crew->taken++;
    crew->busy++;
    const uint64_t stalls = crew->stalls;
    pthread_mutex_unlock(&crew->pool->lock);
    work->run(work);
    pthread_mutex_lock(&crew->pool->lock);
    crew->busy--;
    crew->stalled -= stalls != crew->stalls;
    report(crew, work);
}

static void *serve(void *argument)
{
    static const char *const names[WORK_CLASSES] = {"kirkman-compute", "kirkman-write", "kirkman-wait"};
    struct crew *crew = argument;
    pthread_setname_np(pthread_self(), names[crew->kind]);
    pthread_mutex_lock(&crew->pool->lock);
    while (!crew->pool->closing) {
        if (crew->queued && crew->awake - crew->stalled <= crew->width)
            run_next(crew);
        else if (!wait_for_call(crew))
            break;
    }
    unlock_and_leave(crew->pool);
    return NULL;
}

static bool start_thread(struct crew *crew)
{
    const bool started = thread_start(serve, crew);
    crew->pool->users += started;
    return started;
}

/* Wakes or starts the threads that the queue needs. True if the queue must be looked at again. */
static bool staff(struct crew *crew)
{
    pthread_mutex_lock(&crew->pool->lock);
    list_splice(&crew->queue, &crew->staged);
    crew->queued += crew->staged_count;
    crew->staged_count = 0;
    uint32_t calls = 0;
    bool refused = false;
    while (crew->awake - crew->stalled < crew->width && crew->awake - crew->busy < crew->queued) {
        if (crew->idle) {
            crew->idle--;
            calls++;
        } else if (!start_thread(crew)) {
            refused = true;
            break;
        }
        crew->awake++;
    }
    crew->calls += calls;
    const bool watch = refused || (crew->kind == WORK_BRIEF && crew->queued);
    pthread_mutex_unlock(&crew->pool->lock);
    while (calls--)
        pthread_cond_signal(&crew->called);
    return watch;
}

static uint32_t usable_cores(void)
{
    cpu_set_t cores;
    return sched_getaffinity(0, sizeof cores, &cores) ? MOST_BRIEF_THREADS : (uint32_t)CPU_COUNT(&cores);
}

struct pool *pool_new(uint32_t compute_threads, int wake_fd)
{
    struct pool *pool = xcalloc(1, sizeof *pool);
    pthread_mutex_init(&pool->lock, NULL);
    pthread_cond_init(&pool->compute_ended, NULL);
    list_init(&pool->finished);
    pool->wake_fd = wake_fd;
    pool->users = 1;
    const uint32_t widths[WORK_CLASSES] = {
        [WORK_COMPUTE] = compute_threads,
        [WORK_BRIEF] =
            (uint32_t)clamp_u64(usable_cores() - 1, 1, MOST_BRIEF_THREADS), /* the loop needs one */
        [WORK_BLOCKING] = UINT32_MAX,
    };
    for (enum work_class kind = 0; kind < WORK_CLASSES; kind++) {
        struct crew *crew = &pool->crews[kind];
        *crew = (struct crew){.pool = pool, .kind = kind, .width = widths[kind]};
        list_init(&crew->staged);
        list_init(&crew->queue);
        pthread_cond_init(&crew->called, NULL);
    }
    return pool;
}

void pool_free(struct pool *pool)
{
    pthread_mutex_lock(&pool->lock);
    pool->closing = true;
    for (size_t i = 0; i < WORK_CLASSES; i++)
        pthread_cond_broadcast(&pool->crews[i].called);
    while (pool->crews[WORK_COMPUTE].busy)
        pthread_cond_wait(&pool->compute_ended, &pool->lock);
    unlock_and_leave(pool);
}

void pool_add(struct pool *pool, enum work_class kind, struct work *work)
{
    list_append(&pool->crews[kind].staged, &work->link);
    pool->crews[kind].staged_count++;
}

bool pool_dispatch(struct pool *pool)
{
    bool watch = false;
    for (size_t i = 0; i < WORK_CLASSES; i++)
        if (pool->crews[i].staged_count)
            watch |= staff(&pool->crews[i]);
    return watch;
}

bool pool_watch(struct pool *pool)
{
    struct crew *brief = &pool->crews[WORK_BRIEF];
    pthread_mutex_lock(&pool->lock);
    if (brief->queued && brief->taken == brief->taken_when_watched) {
        brief->stalls++;
        brief->stalled = brief->busy;
    }
    brief->taken_when_watched = brief->taken;
    pthread_mutex_unlock(&pool->lock);

    bool again = false;
    for (size_t i = 0; i < WORK_CLASSES; i++)
        again |= staff(&pool->crews[i]);
    return again;
}

bool pool_has_backlog(const struct pool *pool)
{
    return atomic_load_explicit(&pool->crews[WORK_COMPUTE].queued, memory_order_relaxed) > 0;
}

struct work *pool_take_back(struct pool *pool)
{
    struct crew *crew = &pool->crews[WORK_COMPUTE];
    pthread_mutex_lock(&pool->lock);
    struct work *work = list_first(&crew->queue, struct work, link);
    if (work) {
        list_remove(&work->link);
        crew->queued--;
    }
    pthread_mutex_unlock(&pool->lock);
    return work;
}

bool pool_may_sleep(struct pool *pool)
{
    /* The mirror of report(): one side or the other sees the flag that its opposite has just set. */
    atomic_store(&pool->loop_asleep, true);
    return !atomic_load(&pool->any_finished);
}

void pool_collect(struct pool *pool, struct list *finished)
{
    atomic_store_explicit(&pool->loop_asleep, false, memory_order_relaxed);
    if (!atomic_load(&pool->any_finished))
        return;
    pthread_mutex_lock(&pool->lock);
    list_splice(finished, &pool->finished);
    atomic_store_explicit(&pool->any_finished, false, memory_order_relaxed);
    pthread_mutex_unlock(&pool->lock);
}
