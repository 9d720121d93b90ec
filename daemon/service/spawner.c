#include "daemon/service/spawner.h"

#include "common/thread.h"
#include "daemon/config/paths.h"

#include <errno.h>
#include <signal.h>
#include <stdlib.h>
#include <unistd.h>

enum phase { BEGINNING, IDLE, ASKED, ANSWERED, UNUSABLE };

struct spawner {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    enum phase phase;
    bool abandoned;                        /* the thread frees it */
    struct path_list arguments, variables; /* the thread's while it is asked */
    pid_t result;
};

static void *run_spawner(void *context)
{
    struct spawner *const spawner = context;
    close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_UNSHARE);
    pthread_mutex_lock(&spawner->lock);
    spawner->phase = IDLE;
    pthread_cond_broadcast(&spawner->changed);
    while (!spawner->abandoned) {
        if (spawner->phase != ASKED) {
            pthread_cond_wait(&spawner->changed, &spawner->lock);
            continue;
        }
        pthread_mutex_unlock(&spawner->lock);
        const pid_t result = process_spawn(&spawner->arguments, &spawner->variables, true);
        pthread_mutex_lock(&spawner->lock);
        spawner->result = result;
        spawner->phase = ANSWERED;
        kill(getpid(), SIGCHLD);
    }
    pthread_mutex_unlock(&spawner->lock);
    if (spawner->phase == ANSWERED && spawner->result > 0)
        kill(-spawner->result, SIGKILL);
    path_list_free(&spawner->arguments);
    path_list_free(&spawner->variables);
    free(spawner);
    return NULL;
}

struct spawner *spawner_new(void)
{
    struct spawner *const spawner = xcalloc(1, sizeof *spawner);
    *spawner = (struct spawner){.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
    pthread_mutex_lock(&spawner->lock);
    if (!thread_start(run_spawner, spawner))
        spawner->phase = UNUSABLE;
    while (spawner->phase == BEGINNING)
        pthread_cond_wait(&spawner->changed, &spawner->lock);
    pthread_mutex_unlock(&spawner->lock);
    return spawner;
}

void spawner_free(struct spawner *spawner)
{
    pthread_mutex_lock(&spawner->lock);
    const bool has_thread = spawner->phase != UNUSABLE;
    spawner->abandoned = true;
    pthread_cond_broadcast(&spawner->changed);
    pthread_mutex_unlock(&spawner->lock);
    if (!has_thread)
        free(spawner);
}

void spawner_start(struct spawner *spawner, const struct path_list *arguments,
                   const struct path_list *variables)
{
    pthread_mutex_lock(&spawner->lock);
    if (spawner->phase == UNUSABLE) {
        spawner->result = -EAGAIN;
        kill(getpid(), SIGCHLD);
    } else {
        REQUIRE(spawner->phase == IDLE);
        path_list_assign(&spawner->arguments, arguments);
        path_list_assign(&spawner->variables, variables);
        spawner->phase = ASKED;
        pthread_cond_broadcast(&spawner->changed);
    }
    pthread_mutex_unlock(&spawner->lock);
}

bool spawner_take(struct spawner *spawner, pid_t *result)
{
    pthread_mutex_lock(&spawner->lock);
    const bool answered = spawner->phase == ANSWERED || spawner->phase == UNUSABLE;
    *result = spawner->result;
    if (spawner->phase == ANSWERED)
        spawner->phase = IDLE;
    pthread_mutex_unlock(&spawner->lock);
    return answered;
}
