#include "io/local_file.h"

#include "common/thread.h"
#include "io/local_claim.h"
#include "io/probe.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/fs.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* udev claims devices for a moment, and so does a process on its way out. A dead writer's I/O gets longer. */
#define PATIENCE_WITH_USER (300 * MILLISECOND)
#define PATIENCE_WITH_DEAD (5 * SECOND)
enum { CLAIM_PAUSE_MICROSECONDS = 20000 };

/* What threads need of an open file. The last user closes it. */
struct shared_file {
    struct local_file file;
    atomic_uint users;
    atomic_bool looking, gone;
    char *location; /* of a file, as the kernel names it; NULL if unknown. The thread's, while `looking` */
};

static atomic_uint open_files, closing_files;

static const char *remedy_for(int errnum)
{
    switch (errnum) {
    case ENOENT:
    case ENOTDIR:
    case ENXIO:
        return "check the path, and that the disk is connected";
    case EACCES:
    case EPERM:
        return "run as a user who may read and write it";
    case EROFS:
        return "make it writable, or serve with --read-only";
    case EMFILE:
    case ENFILE:
        return "raise the limit on open files";
    case EFBIG:
        return "choose a smaller file_size, or another filesystem";
    case ENOSPC:
    case EDQUOT:
        return "free some space on its filesystem";
    default:
        return "check the disk, and the kernel's log";
    }
}

static int cannot(struct disk_opening *opening, const char *verb, int errnum)
{
    if (errnum == EINPROGRESS)
        return fail(&opening->error, EINPROGRESS, "wait until the disk has answered, or replace it",
                    "%s is still held by the I/O of a Kirkman that has ended", opening->path);
    if (errnum == EBUSY)
        return fail(&opening->error, EBUSY, "stop the Kirkman or other program that has it, or unmount it",
                    "%s is in use", opening->path);
    return fail(&opening->error, errnum, remedy_for(errnum), "cannot %s %s: %s", verb, opening->path,
                strerror(errnum));
}

/* The functions from here to local_file_open that take no opening return 0 or a positive errno. */

static int sync_folder_of(const char *path)
{
    SCOPED char *copy = xstrdup(path);
    const int folder = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (folder < 0)
        return errno;
    const int errnum = fsync(folder) ? errno : 0;
    close(folder);
    return errnum;
}

static int make_file(const char *path, uint64_t bytes)
{
    if (!disk_path_may_be_made(path))
        return ENOENT;
    if (bytes > INT64_MAX)
        return EFBIG;
    const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    if (fd < 0)
        return errno;
    const int errnum = ftruncate(fd, (off_t)bytes) || fsync(fd) ? errno : sync_folder_of(path);
    close(fd);
    if (errnum)
        unlink(path);
    return errnum;
}

static int claim(struct local_file *file, const struct disk_opening *opening)
{
    const uint64_t start = thread_now();
    for (uint64_t user_since = start;; usleep(CLAIM_PAUSE_MICROSECONDS)) {
        const int errnum = claim_open(opening->path, file->device, opening->access, &file->fd);
        const uint64_t now = thread_now();
        user_since = errnum == EBUSY ? user_since : now;
        const bool passing =
            errnum == EBUSY
                ? now - user_since < PATIENCE_WITH_USER
                : errnum == EINPROGRESS && now - start < min_u64(PATIENCE_WITH_DEAD, opening->timeout / 2);
        if (!passing)
            return errnum;
    }
}

static int add_flag(int fd, int flag)
{
    return fcntl(fd, F_SETFL, fcntl(fd, F_GETFL) | flag) ? errno : 0;
}

static char *locate(int fd)
{
    char link[32];
    char target[PATH_MAX];
    snprintf(link, sizeof link, "/proc/self/fd/%d", fd);
    const ssize_t length = readlink(link, target, sizeof target);
    return length > 0 ? xasprintf("%.*s", (int)length, target) : NULL;
}

static int open_again(int fd, int flags)
{
    SCOPED char *link = xasprintf("/proc/self/fd/%d", fd);
    return open(link, flags | O_CLOEXEC);
}

static void close_if_open(int *fd)
{
    if (*fd >= 0)
        close(*fd);
    *fd = -1;
}

/* An opening that cannot be marked is not written through: its I/O could outlast the claim. */
static void open_for_writer(struct local_file *file)
{
    file->idle_fd = open_again(file->fd, O_RDONLY);
    const bool marked =
        file->idle_fd >= 0 && claim_mark_alive(file->idle_fd) == 0 && claim_mark_writing(file->fd) == 0;
    if (!marked)
        close_if_open(&file->idle_fd);
    if (!marked || file->direct)
        return;
    /* Durable writes are log records, which nobody reads back: caching them would only cost memory and a
     * copy. */
    const int flags = O_RDWR | (fcntl(file->fd, F_GETFL) & O_NOATIME);
    file->durable_fd = open_again(file->fd, flags | O_DIRECT);
    file->durable_direct = file->durable_fd >= 0 && (file->device || takes_direct_blocks(file->durable_fd));
    if (!file->durable_direct) {
        close_if_open(&file->durable_fd);
        file->durable_fd = open_again(file->fd, flags);
    }
    if (file->durable_fd >= 0 && claim_mark_writing(file->durable_fd))
        close_if_open(&file->durable_fd);
}

static int check_device(const struct local_file *file, struct disk_opening *opening)
{
    int read_only = 0;
    if (opening->access == DISK_READ_WRITE && ioctl(file->fd, BLKROGET, &read_only) == 0 && read_only)
        return cannot(opening, "write to", EROFS);
    if (opening->access == DISK_READ_WRITE && device_is_host_managed(file->fd))
        return fail(&opening->error, EINVAL, "use a conventional disk, or put dm-zoned over this one",
                    "%s is a host-managed zoned disk, which cannot be overwritten in place", opening->path);
    int sector_bytes = 0;
    if (ioctl(file->fd, BLKSSZGET, &sector_bytes) == 0 && sector_bytes > DISK_ALIGNMENT)
        return fail(&opening->error, EINVAL, "format it with sectors of 512 or 4096 bytes",
                    "%s has sectors of %d bytes", opening->path, sector_bytes);
    return 0;
}

static int prepare(struct local_file *file, struct disk_opening *opening, enum io_mode mode)
{
    const off_t end = lseek(file->fd, 0, SEEK_END);
    if (end < 0)
        return cannot(opening, "measure", errno);
    file->size_bytes = (uint64_t)end / DISK_ALIGNMENT * DISK_ALIGNMENT;
    if (file->device && check_device(file, opening) < 0)
        return -opening->error.errnum;
    if (opening->probe && !file->made && end > 0 && probe_contents(file->fd, opening) < 0)
        return -opening->error.errnum;

    struct stat status;
    if (!file->device && fstat(file->fd, &status) == 0) {
        file->number = status.st_ino;
        file->filesystem = status.st_dev;
    }
    add_flag(file->fd, O_NOATIME); /* allowed only to the owner */
    file->direct = mode == IO_DIRECT || (mode == IO_AUTO && file->device);
    if (file->direct && add_flag(file->fd, O_DIRECT))
        return fail(&opening->error, EINVAL, "set io = \"buffered\"",
                    "the filesystem under %s has no direct I/O", opening->path);
    if (file->direct && !file->device && !takes_direct_blocks(file->fd))
        return fail(&opening->error, EINVAL, "set io = \"buffered\"",
                    "the filesystem under %s takes no direct I/O as small as %d bytes", opening->path,
                    DISK_ALIGNMENT);
    file->durable_fd = file->direct ? file->fd : -1;
    file->durable_direct = file->direct;
    file->rotational = (file->device || file->direct) && lies_on_rotating_disk(file->fd);
    if (opening->access == DISK_READ_WRITE)
        open_for_writer(file);
    if (file->device)
        file->waits = file->direct ? WAITS_FOR_NOTHING : WAITS_FOR_DISK;
    else
        file->waits = filesystem_hidden_wait(file->fd);

    file->shared = xcalloc(1, sizeof *file->shared);
    file->shared->file = *file;
    file->shared->users = 1;
    file->shared->location = file->device ? NULL : locate(file->fd);
    open_files++;
    return 0;
}

int local_file_open(struct local_file *file, struct disk_opening *opening, enum io_mode mode)
{
    *file = (struct local_file){.fd = -1, .idle_fd = -1};
    struct stat status = {.st_mode = S_IFREG};
    if (stat(opening->path, &status) != 0) {
        if (errno != ENOENT || !opening->create_bytes)
            return cannot(opening, "open", errno);
        const int errnum = make_file(opening->path, opening->create_bytes);
        if (errnum)
            return cannot(opening, "create", errnum);
        file->made = true;
    }
    file->device = S_ISBLK(status.st_mode);
    if (!file->device && !S_ISREG(status.st_mode))
        return fail(&opening->error, EINVAL,
                    S_ISSOCK(status.st_mode) ? "name an NBD server as nbd+unix:///?socket=PATH"
                                             : "name a file, a block device or an NBD URI",
                    "%s is neither a file nor a block device", opening->path);

    const int errnum = claim(file, opening);
    const int result = errnum ? cannot(opening, "open", errnum) : prepare(file, opening, mode);
    if (result < 0 && !errnum)
        close(file->fd);
    if (result < 0 && file->made && errnum != EBUSY && errnum != EINPROGRESS)
        unlink(opening->path);
    return result;
}

uint64_t local_file_measure(const struct local_file *file)
{
    struct statx status = {0};
    if (file->waits == WAITS_FOR_SERVER ||
        (file->device ? ioctl(file->fd, BLKGETSIZE64, &status.stx_size)
                      : statx(file->fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_SIZE, &status)) != 0)
        return 0;
    return status.stx_size / DISK_ALIGNMENT * DISK_ALIGNMENT;
}

bool local_file_vanished(const struct local_file *file)
{
    struct statx status;
    if (statx(file->fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_NLINK | STATX_SIZE, &status) != 0)
        return errno == ESTALE || errno == ENOTCONN;
    /* An unplugged device loses its node and its size. */
    uint64_t size = status.stx_size;
    if (file->device && ioctl(file->fd, BLKGETSIZE64, &size) != 0)
        return true;
    return status.stx_nlink == 0 || size < file->size_bytes;
}

/* NULL if it is where it was. This asks the kernel's cache of names, which never waits. */
static char *new_location(const struct shared_file *shared)
{
    SCOPED char *location = shared->location ? locate(shared->file.fd) : NULL;
    return location && strcmp(location, shared->location) != 0 ? xstrdup(location) : NULL;
}

/* A file that moved with its folder is still in its place. */
static bool moved_away(struct shared_file *shared)
{
    SCOPED char *location = new_location(shared);
    if (!location)
        return false;
    SCOPED char *old = xstrdup(shared->location);
    if (access(dirname(old), F_OK) == 0)
        return true;
    free(shared->location);
    shared->location = xstrdup(location);
    return false;
}

static void let_go(struct shared_file *shared)
{
    if (--shared->users)
        return;
    struct local_file *file = &shared->file;
    if (file->durable_fd != file->fd)
        close_if_open(&file->durable_fd);
    close(file->fd);
    close_if_open(&file->idle_fd);
    free(shared->location);
    free(shared);
    open_files--;
    closing_files--;
}

static void *look(void *context)
{
    struct shared_file *shared = context;
    if (local_file_vanished(&shared->file) || moved_away(shared))
        shared->gone = true;
    shared->looking = false;
    let_go(shared);
    return NULL;
}

bool local_file_gone(const struct local_file *file)
{
    struct shared_file *shared = file->shared;
    const bool local = file->waits != WAITS_FOR_SERVER;
    if (shared->gone || (local && local_file_vanished(file)))
        return true;
    if (shared->looking)
        return false;
    SCOPED char *location = new_location(shared);
    if (local && !location)
        return false;
    shared->looking = true;
    shared->users++;
    if (!thread_start(look, shared)) {
        shared->looking = false;
        shared->users--;
    }
    return false;
}

static void end_claim(const struct local_file *file)
{
    if (file->durable_fd >= 0 && file->durable_fd != file->fd)
        claim_release(file->durable_fd, file->device);
    claim_release(file->fd, file->device);
    if (file->idle_fd >= 0)
        claim_release(file->idle_fd, file->device);
}

static void *finish_closing(void *context)
{
    struct shared_file *shared = context;
    if (shared->file.waits == WAITS_FOR_SERVER)
        end_claim(&shared->file);
    let_go(shared);
    return NULL;
}

/* Closing can write a cache out, free a deleted file's blocks or send a device a command, but the claim
 * should end at once. Not on the loop's threads, which drop their queue when the loop is freed. */
void local_file_close(const struct local_file *file)
{
    closing_files++;
    if (file->waits != WAITS_FOR_SERVER)
        end_claim(file);
    if (!thread_start(finish_closing, file->shared))
        finish_closing(file->shared);
}

bool local_files_all_closed(uint64_t patience)
{
    for (const uint64_t deadline = thread_now() + patience; closing_files && thread_now() < deadline;)
        usleep(1000);
    return !open_files;
}
