/* The undertaker shares the daemon's memory and its table of descriptors. Its parent is a thread that only
 * waits for it, and so dies at once when the daemon does. It borrows that thread's local storage, and the
 * daemon may have died holding any lock: so it makes system calls, and uses nothing else of the C library's
 * state. */
#include "daemon/service/undertaker.h"

#include "common/log.h"
#include "common/thread.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <semaphore.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

enum { STACK_BYTES = 128 << 10, READ_BYTES = 4096, STALLED_MILLISECONDS = 10 };

static pid_t daemon_pid, parent_thread;
static pid_t undertaker; /* or a negative errno */
static sem_t parent_stepped;
static atomic_int next_to_close;
static const char *_Atomic report_to;

static pid_t start_sharing(int (*run)(void *unused))
{
    char *const stack =
        mmap(NULL, STACK_BYTES, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_STACK, -1, 0);
    return stack == MAP_FAILED ? -1 : clone(run, stack + STACK_BYTES, CLONE_VM | CLONE_FILES, NULL);
}

static void pause_briefly(void)
{
    syscall(SYS_clock_nanosleep, CLOCK_MONOTONIC, 0, &(struct timespec){0, MILLISECOND}, NULL);
}

/* SIGCONT also wakes an undertaker that was stopped with the daemon. Anybody may send it, and it comes a
 * moment before the parent is gone, so it is only a reason to look closely. */
static void await_death(void)
{
    syscall(SYS_prctl, PR_SET_PDEATHSIG, SIGCONT, 0, 0, 0);
    const uint64_t wanted = 1ULL << (SIGCONT - 1);
    for (int close_looks = 0; syscall(SYS_tgkill, daemon_pid, parent_thread, 0) == 0;) {
        const struct timespec wait =
            close_looks ? (struct timespec){0, MILLISECOND} : (struct timespec){5, 0};
        close_looks -= close_looks > 0;
        if (syscall(SYS_rt_sigtimedwait, &wanted, NULL, &wait, sizeof wanted) == SIGCONT)
            close_looks = 5000;
    }
}

/* The line starts as "START-END rw-s". */
static void unmap_if_shared(const char *line)
{
    char *rest = NULL;
    const unsigned long start = strtoul(line, &rest, 16);
    const unsigned long end = strtoul(rest + 1, &rest, 16);
    if (rest[4] == 's')
        syscall(SYS_munmap, start, end - start);
}

/* A mapping holds its file as a descriptor does. These are the stage, which no dying thread may touch once
 * its lock is free, and the ring, whose requests hold sockets and members. */
static void unmap_shared_files(void)
{
    const long maps = syscall(SYS_openat, AT_FDCWD, "/proc/self/maps", O_RDONLY);
    char text[READ_BYTES];
    char line[64] = "";
    size_t length = 0;
    for (long count; (count = syscall(SYS_read, maps, text, sizeof text)) > 0;) {
        for (long i = 0; i < count; i++) {
            if (text[i] == '\n') {
                unmap_if_shared(line);
                length = 0;
            } else if (length < sizeof line - 1) {
                line[length++] = text[i];
            }
        }
    }
}

static int highest_descriptor(void)
{
    const long folder = syscall(SYS_openat, AT_FDCWD, "/proc/self/fd", O_RDONLY | O_DIRECTORY);
    _Alignas(struct dirent64) char entries[READ_BYTES] = "";
    int highest = -1;
    for (long count; (count = syscall(SYS_getdents64, folder, entries, sizeof entries)) > 0;) {
        for (long at = 0; at < count;) {
            const struct dirent64 *const entry = (const void *)(entries + at);
            const int fd = (int)strtol(entry->d_name, NULL, 10);
            highest = fd > highest ? fd : highest;
            at += entry->d_reclen;
        }
    }
    return highest;
}

/* From the top, so that the control socket, which the next daemon waits for, comes last. */
static int close_descriptors(void *unused)
{
    (void)unused;
    for (int fd; (fd = next_to_close--) >= 0;)
        syscall(SYS_close, fd);
    return 0;
}

/* Closing a file can itself hang, on FUSE or NFS. Another process then goes on with the rest. */
static void close_everything(void)
{
    next_to_close = highest_descriptor();
    while (next_to_close >= 0) {
        if (start_sharing(close_descriptors) < 0)
            close_descriptors(NULL);
        for (int stalled = 0; stalled < STALLED_MILLISECONDS && next_to_close >= 0;) {
            const int before = next_to_close;
            pause_briefly();
            stalled = next_to_close == before ? stalled + 1 : 0;
        }
    }
}

static int run_undertaker(void *unused)
{
    (void)unused;
    syscall(SYS_prctl, PR_SET_NAME, "undertaker", 0, 0, 0);
    await_death();
    unmap_shared_files();
    close_everything();
    const char *const words[] = {"kirkman", "alert", "--died", report_to, NULL};
    if (words[3])
        syscall(SYS_execve, "/proc/self/exe", words, environ);
    return 0;
}

static void *be_parent(void *unused)
{
    parent_thread = gettid();
    const pid_t child = start_sharing(run_undertaker);
    undertaker = child < 0 ? -errno : child;
    sem_post(&parent_stepped);
    /* It is left unreaped, so that its number stays its own, and this thread never ends while it lives. */
    siginfo_t ending;
    while (child > 0 && waitid(P_PID, (id_t)child, &ending, WEXITED | WNOWAIT | __WALL) < 0 &&
           errno != ECHILD)
        continue;
    sem_post(&parent_stepped);
    return unused;
}

static void await_parent(void)
{
    while (sem_wait(&parent_stepped) < 0)
        continue;
}

/* Valgrind ends a program that makes such a process. */
static bool under_valgrind(void)
{
    const char *const preloaded = getenv("LD_PRELOAD");
    return preloaded && strstr(preloaded, "vgpreload");
}

void undertaker_start(void)
{
    daemon_pid = getpid();
    undertaker = -EAGAIN;
    sem_init(&parent_stepped, 0, 0);
    if (!under_valgrind() && thread_start(be_parent, NULL))
        await_parent();
    if (undertaker < 0)
        log_warning(
            "cannot start a second process (%s): if the daemon is killed while a disk hangs, the array "
            "cannot be started until that disk answers",
            strerror(-undertaker));
}

void undertaker_report_to(const char *config_path)
{
    report_to = config_path;
}

void undertaker_dismiss(void)
{
    if (undertaker <= 0)
        return;
    kill(undertaker, SIGKILL);
    await_parent();
    waitpid(undertaker, NULL, __WALL);
    undertaker = 0;
}
