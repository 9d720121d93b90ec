#include "daemon/nbd/tls_worker.h"

#include <stdlib.h>

struct tls_worker {
    struct loop *loop;
    struct tls_keys keys;
    struct list waiting;
    struct work *running; /* or NULL */
    struct work work;
    bool abandoned;
};

static void start_next(struct tls_worker *worker)
{
    if (worker->running || list_empty(&worker->waiting))
        return;
    worker->running = CONTAINER_OF(worker->waiting.next, struct work, link);
    list_remove(&worker->running->link);
    loop_offload_blocking(worker->loop, &worker->work);
}

static void run_step(struct work *work)
{
    struct work *step = CONTAINER_OF(work, struct tls_worker, work)->running;
    step->run(step);
}

static void step_done(struct work *work)
{
    struct tls_worker *worker = CONTAINER_OF(work, struct tls_worker, work);
    struct work *step = worker->running;
    worker->running = NULL;
    step->done(step);
    if (worker->abandoned)
        tls_worker_free(worker);
    else
        start_next(worker);
}

struct tls_worker *tls_worker_new(struct loop *loop, struct tls_keys *keys)
{
    struct tls_worker *worker = xcalloc(1, sizeof *worker);
    *worker = (struct tls_worker){.loop = loop, .keys = *keys, .work = {.run = run_step, .done = step_done}};
    *keys = (struct tls_keys){0};
    list_init(&worker->waiting);
    return worker;
}

const struct tls_keys *tls_worker_keys(const struct tls_worker *worker)
{
    return &worker->keys;
}

void tls_worker_free(struct tls_worker *worker)
{
    REQUIRE(list_empty(&worker->waiting));
    worker->abandoned = true;
    if (worker->running)
        return;
    tls_keys_free(&worker->keys);
    free(worker);
}

void tls_worker_add(struct tls_worker *worker, struct work *step)
{
    list_append(&worker->waiting, &step->link);
    start_next(worker);
}

bool tls_worker_withdraw(struct tls_worker *worker, struct work *step)
{
    if (step == worker->running)
        return false;
    list_remove(&step->link);
    return true;
}

bool tls_worker_idle(const struct tls_worker *worker)
{
    return !worker->running;
}
