#include "daemon/control/socket.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

enum { BACKLOG = 128, ANSWER_MILLISECONDS = 2000, LOCK_TRIES = 500, LOCK_PAUSE_MICROSECONDS = 10000 };

static int open_folder(const char *path, int flags)
{
    SCOPED char *folder = xasprintf("%.*s/.", (int)(basename(path) - path), path);
    const int fd = open(folder, flags | O_DIRECTORY | O_CLOEXEC);
    return fd < 0 ? -errno : fd;
}

/* Binds or connects a new socket. A path too long for an address is reached through its open folder. */
static int attach_socket(const char *path, bool listening)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const size_t room = sizeof address.sun_path;
    int folder = -1;
    size_t length = (size_t)snprintf(address.sun_path, room, "%s", path);
    if (length >= room) {
        folder = open_folder(path, O_PATH);
        if (folder < 0)
            return folder;
        length = (size_t)snprintf(address.sun_path, room, "/proc/self/fd/%d/%s", folder, basename(path));
    }
    const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    const struct sockaddr *const generic = (const struct sockaddr *)&address;
    int result = fd;
    if (length >= room)
        result = -ENAMETOOLONG;
    else if (fd < 0 || (listening ? bind(fd, generic, sizeof address) || listen(fd, BACKLOG)
                                  : connect(fd, generic, sizeof address)))
        result = -errno;
    if (result < 0 && fd >= 0)
        close(fd);
    if (folder >= 0)
        close(folder);
    return result;
}

int control_connect(const char *path)
{
    return attach_socket(path, false);
}

/* The kernel may keep a killed daemon's listener for a moment, so a connection alone proves nothing: that
 * one is soon reset, while a daemon answers or, if it is stopped, stays silent. */
static bool daemon_holds(const char *path, struct ucred *owner)
{
    static const char ping[] = "{\"command\":\"ping\"}\n";
    const int fd = control_connect(path);
    if (fd < 0)
        return fd != -ECONNREFUSED && fd != -ENOENT;
    socklen_t length = sizeof *owner;
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, owner, &length);
    struct pollfd answer = {.fd = fd, .events = POLLIN};
    char first = 0;
    const bool held = send(fd, ping, strlen(ping), MSG_NOSIGNAL) > 0 &&
                      (poll(&answer, 1, ANSWER_MILLISECONDS) <= 0 || recv(fd, &first, 1, 0) > 0);
    close(fd);
    return held;
}

static int listen_alone(const char *path, struct error *error)
{
    struct stat file;
    struct ucred owner = {0};
    if (lstat(path, &file) == 0) {
        if (!S_ISSOCK(file.st_mode))
            return fail(error, EEXIST, "move it away, or choose another control.socket",
                        "%s exists and is not a socket", path);
        if (daemon_holds(path, &owner))
            return fail(
                error, EADDRINUSE, "stop that daemon first; another array needs its own control.socket",
                "a daemon is already running (pid %d): the control socket %s is in use", owner.pid, path);
        unlink(path);
    }
    const mode_t old_mask = umask(0177);
    const int fd = attach_socket(path, true);
    umask(old_mask);
    if (fd < 0)
        return fail(error, -fd,
                    fd == -ENAMETOOLONG ? "give it a shorter name" : "check its folder's permissions",
                    "cannot listen on the control socket %s: %s", path, strerror(-fd));
    return fd;
}

int control_listen(const char *path, struct error *error)
{
    /* Two daemons that start together must not both replace the socket. Others may lock a folder for
     * reasons of their own, so the wait is bounded; the members' locks remain. */
    const int folder = open_folder(path, O_RDONLY);
    for (int tries = 0; folder >= 0 && tries < LOCK_TRIES; tries++) {
        if (flock(folder, LOCK_EX | LOCK_NB) == 0 || errno != EWOULDBLOCK)
            break;
        usleep(LOCK_PAUSE_MICROSECONDS);
    }
    const int result = listen_alone(path, error);
    if (folder >= 0)
        close(folder);
    return result;
}
