#include "daemon/service/process.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/signalfd.h>
#include <sys/wait.h>
#include <unistd.h>

/* Without this, reclaiming memory for the daemon can wait on writes that only the daemon can finish. */
static bool set_io_flusher(bool on)
{
    return prctl(PR_SET_IO_FLUSHER, (unsigned long)on, 0UL, 0UL, 0UL) == 0;
}

int process_prepare(struct error *error)
{
    signal(SIGPIPE, SIG_IGN);
    signal(SIGCHLD, SIG_DFL);
    if (!set_io_flusher(true))
        log_info("running without PR_SET_IO_FLUSHER (%s): a filesystem on this export, mounted on this host, "
                 "could stall when memory is short",
                 strerror(errno));
    static const int handled[] = {SIGTERM, SIGINT, SIGHUP, SIGCHLD};
    sigset_t set;
    sigemptyset(&set);
    for (size_t i = 0; i < COUNT_OF(handled); i++)
        sigaddset(&set, handled[i]);
    sigprocmask(SIG_BLOCK, &set, NULL);
    const int fd = signalfd(-1, &set, SFD_CLOEXEC | SFD_NONBLOCK);
    if (fd < 0)
        return fail(error, errno, "raise the limit on open files", "cannot watch signals: %s",
                    strerror(errno));
    return fd;
}

static bool names_same_variable(const char *entry, const char *other)
{
    return strncmp(entry, other, strcspn(other, "=") + 1) == 0;
}

/* A child must not speak to the service manager in our name. The strings are borrowed. */
static char **child_environment(const struct path_list *variables)
{
    size_t inherited = 0;
    while (environ[inherited])
        inherited++;
    char **const entries = xcalloc(inherited + variables->count + 1, sizeof *entries);
    for (size_t i = 0; i < variables->count; i++)
        entries[i] = variables->paths[i];
    size_t count = variables->count;
    for (char **entry = environ; *entry; entry++) {
        bool hidden = names_same_variable(*entry, "NOTIFY_SOCKET=");
        for (size_t i = 0; i < variables->count; i++)
            hidden |= names_same_variable(*entry, variables->paths[i]);
        if (!hidden)
            entries[count++] = *entry;
    }
    return entries;
}

static void describe_child(posix_spawnattr_t *attributes, posix_spawn_file_actions_t *actions, bool detached,
                           int output)
{
    sigset_t none, ignored;
    sigemptyset(&none);
    sigemptyset(&ignored);
    sigaddset(&ignored, SIGPIPE);
    sigaddset(&ignored, SIGXFSZ);
    posix_spawnattr_init(attributes);
    posix_spawnattr_setsigmask(attributes, &none);
    posix_spawnattr_setsigdefault(attributes, &ignored);
    posix_spawnattr_setflags(attributes, POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF |
                                             (detached ? POSIX_SPAWN_SETPGROUP : 0));
    posix_spawn_file_actions_init(actions);
    if (output >= 0) {
        posix_spawn_file_actions_adddup2(actions, output, STDOUT_FILENO);
        posix_spawn_file_actions_addopen(actions, STDERR_FILENO, "/dev/null", O_WRONLY, 0);
    }
    if (detached) {
        posix_spawn_file_actions_addopen(actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
        posix_spawn_file_actions_addclosefrom_np(actions, STDERR_FILENO + 1);
    }
}

/* posix_spawn copies no memory, which a fork with direct I/O in flight must not do. */
static pid_t spawn(const struct path_list *arguments, const struct path_list *variables, bool detached,
                   int output)
{
    SCOPED char **words = xcalloc(arguments->count + 1, sizeof *words);
    memcpy(words, arguments->paths, arguments->count * sizeof *words);
    SCOPED char **environment = child_environment(variables);
    posix_spawnattr_t attributes;
    posix_spawn_file_actions_t actions;
    describe_child(&attributes, &actions, detached, output);
    pid_t child = 0;
    set_io_flusher(false); /* a child would inherit it */
    const int errnum = posix_spawnp(&child, words[0], &actions, &attributes, words, environment);
    set_io_flusher(true);
    posix_spawn_file_actions_destroy(&actions);
    posix_spawnattr_destroy(&attributes);
    return errnum ? -errnum : child;
}

pid_t process_spawn(const struct path_list *arguments, const struct path_list *variables, bool detached)
{
    return spawn(arguments, variables, detached, -1);
}

pid_t process_spawn_piped(const struct path_list *arguments, int *output)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) < 0)
        return -errno;
    const pid_t child = spawn(arguments, &(struct path_list){0}, true, ends[1]);
    close(ends[1]);
    if (child < 0)
        close(ends[0]);
    *output = child < 0 ? -1 : ends[0];
    return child;
}

bool process_reap(pid_t child, int *status)
{
    int raw = 0;
    if (waitpid(child, &raw, WNOHANG) != child)
        return false;
    *status = WIFSIGNALED(raw) ? 128 + WTERMSIG(raw) : WEXITSTATUS(raw);
    return true;
}
