#include "daemon/service/smart_asker.h"

#include "common/bytes.h"
#include "common/thread.h"
#include "daemon/control/socket.h"
#include "daemon/service/process.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#define PROGRAM "smartctl"

enum phase { BEGINNING, IDLE, ASKED, ANSWERED };

/* A smartctl that is stuck in the kernel outlives SIGKILL. Its disk gets no other until it has gone. */
struct child {
    pid_t pid;
    char node[DEVICE_NAME_BYTES];
};

struct smart_asker {
    pthread_mutex_t lock;
    pthread_cond_t changed;
    enum phase phase;
    bool abandoned; /* the thread frees it */
    struct child *children;
    size_t child_count;

    /* The thread's while it is asked. */
    struct device_facts device;
    uint64_t timeout;
    struct smart_reading reading;
};

static bool is_installed(void)
{
    SCOPED char *folders = xstrdup(getenv("PATH") ? getenv("PATH") : "");
    for (char *rest = folders, *folder; (folder = strsep(&rest, ":"));) {
        SCOPED char *program = xasprintf("%s/" PROGRAM, *folder ? folder : ".");
        if (access(program, X_OK) == 0)
            return true;
    }
    return false;
}

/* With the lock held. */
static void end_children(struct smart_asker *asker)
{
    for (size_t i = asker->child_count; i-- > 0;) {
        int status = 0;
        kill(-asker->children[i].pid, SIGKILL);
        if (process_reap(asker->children[i].pid, &status))
            asker->children[i] = asker->children[--asker->child_count];
    }
}

/* Returns whether one for this device is still there after a moment. */
static bool has_child(struct smart_asker *asker)
{
    bool found = true;
    for (useconds_t pause = 1000; found && pause < 1000000; pause *= 2) {
        pthread_mutex_lock(&asker->lock);
        end_children(asker);
        found = false;
        for (size_t i = 0; i < asker->child_count; i++)
            found |= strcmp(asker->children[i].node, asker->device.node) == 0;
        pthread_mutex_unlock(&asker->lock);
        if (found)
            usleep(pause);
    }
    return found;
}

/* These two return a descriptor to read the reply from, or a negative errno. */
static int ask_program(struct smart_asker *asker)
{
    SCOPED_PATHS struct path_list arguments = {0};
    path_list_add(&arguments, PROGRAM);
    for (const char *const *option = smart_options; *option; option++)
        path_list_add(&arguments, *option);
    path_list_add(&arguments, "-d");
    path_list_add(&arguments, asker->device.protocol);
    path_list_add(&arguments, asker->device.node);
    int output = -1;
    struct child child = {.pid = process_spawn_piped(&arguments, &output)};
    if (child.pid < 0)
        return child.pid;
    memcpy(child.node, asker->device.node, sizeof child.node);
    pthread_mutex_lock(&asker->lock);
    asker->children = xrealloc(asker->children, asker->child_count + 1, sizeof child);
    asker->children[asker->child_count++] = child;
    if (asker->abandoned)
        end_children(asker);
    pthread_mutex_unlock(&asker->lock);
    return output;
}

static int ask_service(const struct smart_asker *asker, const char *socket)
{
    const int fd = control_connect(socket);
    SCOPED char *line = xasprintf("%s %s\n", asker->device.protocol, asker->device.node);
    if (fd < 0 || send(fd, line, strlen(line), MSG_NOSIGNAL) >= 0)
        return fd;
    const int errnum = errno;
    close(fd);
    return -errnum;
}

static struct smart_reading read_reply(int fd, uint64_t timeout)
{
    struct writer reply = {0};
    bool ended = false;
    for (uint64_t now = thread_now(), deadline = now + timeout; !ended && now < deadline;
         now = thread_now()) {
        if (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1,
                 (int)div_round_up(deadline - now, MILLISECOND)) <= 0)
            continue;
        char part[1 << 14];
        const ssize_t got = read(fd, part, sizeof part);
        if (got > 0)
            write_bytes(&reply, part, (size_t)got);
        ended = got == 0 || (got < 0 && errno != EAGAIN && errno != EINTR) || reply.length > SMART_MOST_REPLY;
    }
    SCOPED char *bytes = (char *)reply.data;
    return ended ? smart_parse(bytes, reply.length) : smart_unknown(PROGRAM " did not answer in time");
}

static struct smart_reading ask(struct smart_asker *asker)
{
    if (!is_installed())
        return (struct smart_reading){.state = SMART_UNASKED};
    if (device_is_suspended(asker->device.node))
        return (struct smart_reading){.state = SMART_ASLEEP};
    if (has_child(asker))
        return smart_unknown("an earlier " PROGRAM " is still stuck on it");
    const char *const socket = getenv("KIRKMAN_SMART_SOCKET");
    const int fd = socket && *socket ? ask_service(asker, socket) : ask_program(asker);
    if (fd < 0)
        return smart_unknown("cannot use %s: %s", socket && *socket ? socket : PROGRAM, strerrordesc_np(-fd));
    const struct smart_reading reading = read_reply(fd, asker->timeout);
    close(fd);
    has_child(asker);
    return reading;
}

static void *run_asker(void *context)
{
    struct smart_asker *const asker = context;
    close_range(STDERR_FILENO + 1, ~0U, CLOSE_RANGE_UNSHARE);
    pthread_mutex_lock(&asker->lock);
    asker->phase = IDLE;
    pthread_cond_broadcast(&asker->changed);
    while (!asker->abandoned) {
        if (asker->phase != ASKED) {
            pthread_cond_wait(&asker->changed, &asker->lock);
            continue;
        }
        pthread_mutex_unlock(&asker->lock);
        asker->reading = ask(asker);
        pthread_mutex_lock(&asker->lock);
        asker->phase = ANSWERED;
        kill(getpid(), SIGCHLD);
    }
    pthread_mutex_unlock(&asker->lock);
    free(asker->children);
    free(asker);
    return NULL;
}

struct smart_asker *smart_asker_new(void)
{
    struct smart_asker *const asker = xcalloc(1, sizeof *asker);
    *asker = (struct smart_asker){.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
    if (!thread_start(run_asker, asker)) {
        free(asker);
        return NULL;
    }
    pthread_mutex_lock(&asker->lock);
    while (asker->phase == BEGINNING)
        pthread_cond_wait(&asker->changed, &asker->lock);
    pthread_mutex_unlock(&asker->lock);
    return asker;
}

void smart_asker_free(struct smart_asker *asker)
{
    if (!asker)
        return;
    pthread_mutex_lock(&asker->lock);
    end_children(asker);
    asker->abandoned = true;
    pthread_cond_broadcast(&asker->changed);
    pthread_mutex_unlock(&asker->lock);
}

void smart_asker_start(struct smart_asker *asker, const struct device_facts *device, uint64_t timeout)
{
    pthread_mutex_lock(&asker->lock);
    REQUIRE(asker->phase == IDLE);
    asker->device = *device;
    asker->timeout = timeout;
    asker->phase = ASKED;
    pthread_cond_broadcast(&asker->changed);
    pthread_mutex_unlock(&asker->lock);
}

bool smart_asker_take(struct smart_asker *asker, struct smart_reading *reading)
{
    pthread_mutex_lock(&asker->lock);
    const bool answered = asker->phase == ANSWERED;
    if (answered) {
        *reading = asker->reading;
        asker->phase = IDLE;
    }
    pthread_mutex_unlock(&asker->lock);
    return answered;
}
