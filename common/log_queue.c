/* A caller gives the thread a moment to write its line, so that the log is normally up to date, even at a
 * crash. Once that has not been enough, nobody waits for a while. */
#include "common/log_queue.h"

#include "common/list.h"
#include "common/thread.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define MOST_BYTES (256 * KIB)
#define MOMENT (100 * MILLISECOND)
#define SHUNNED_FOR (10 * SECOND)

struct line {
    struct list link;
    uint64_t dropped_after;
    char text[];
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t added = PTHREAD_COND_INITIALIZER, emptied = PTHREAD_COND_INITIALIZER;
static struct list lines = {&lines, &lines}; /* the first stays until it is written */
static uint64_t queued_bytes, shunned_until;
static char *(*gap_line)(uint64_t lines);

static void write_unlocked(const char *text)
{
    pthread_mutex_unlock(&lock);
    for (size_t left = strlen(text); left;) {
        const ssize_t written = write(STDERR_FILENO, text, left);
        if (written < 0 && errno == EAGAIN)
            poll(&(struct pollfd){.fd = STDERR_FILENO, .events = POLLOUT}, 1, -1);
        else if (written <= 0)
            break;
        text += written > 0 ? written : 0;
        left -= written > 0 ? (size_t)written : 0;
    }
    pthread_mutex_lock(&lock);
}

static void write_first(void)
{
    struct line *const line = CONTAINER_OF(lines.next, struct line, link);
    write_unlocked(line->text);
    queued_bytes -= strlen(line->text);
    while (line->dropped_after) {
        SCOPED char *gap = gap_line(line->dropped_after);
        line->dropped_after = 0;
        write_unlocked(gap);
    }
    list_remove(&line->link);
    free(line);
}

static void *run_writer(void *unused)
{
    pthread_mutex_lock(&lock);
    for (;;) {
        while (list_empty(&lines)) {
            pthread_cond_broadcast(&emptied);
            pthread_cond_wait(&added, &lock);
        }
        write_first();
    }
    return unused;
}

bool log_queue_start(char *(*describe_gap)(uint64_t lines))
{
    gap_line = describe_gap;
    return thread_start(run_writer, NULL);
}

static bool await_empty(uint64_t patience)
{
    const uint64_t deadline = thread_now() + patience;
    while (!list_empty(&lines) && thread_wait_until(&emptied, &lock, deadline))
        continue;
    return list_empty(&lines);
}

void log_queue_add(const char *line)
{
    const size_t length = strlen(line);
    pthread_mutex_lock(&lock);
    if (queued_bytes >= MOST_BYTES) {
        CONTAINER_OF(lines.previous, struct line, link)->dropped_after++;
    } else {
        const bool behind = shunned_until && (queued_bytes || thread_now() < shunned_until);
        struct line *const copy = xcalloc(1, sizeof *copy + length + 1);
        memcpy(copy->text, line, length + 1);
        list_append(&lines, &copy->link);
        queued_bytes += length;
        pthread_cond_signal(&added);
        if (!behind)
            shunned_until = await_empty(MOMENT) ? 0 : thread_now() + SHUNNED_FOR;
    }
    pthread_mutex_unlock(&lock);
}

void log_queue_drain(uint64_t patience)
{
    pthread_mutex_lock(&lock);
    await_empty(patience);
    pthread_mutex_unlock(&lock);
}
