#include "io/local_file.h"

#include "io/probe.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <linux/fs.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

/* A killed owner's claim lasts until its last I/O ends, and udev claims devices for a moment. */
enum { CLAIM_TRIES = 15, CLAIM_PAUSE_MICROSECONDS = 20000 };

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

static int lock_file(int fd, bool writing)
{
    /* qemu and others mark their images with record locks, which flock does not see. */
    struct flock record = {.l_type = writing ? F_WRLCK : F_RDLCK, .l_whence = SEEK_SET};
    if (fcntl(fd, F_OFD_GETLK, &record) == 0 && record.l_type != F_UNLCK)
        return EBUSY;
    if (flock(fd, (writing ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0)
        return 0;
    return errno == EWOULDBLOCK ? EBUSY : errno;
}

static int claim(struct local_file *file, const char *path, enum disk_access access)
{
    const bool claiming = access != DISK_INSPECT;
    const int flags = access == DISK_READ_WRITE ? O_RDWR : O_RDONLY;
    file->fd = open(path, flags | O_CLOEXEC | O_NOCTTY | (claiming && file->device ? O_EXCL : 0));
    if (file->fd < 0)
        return errno;
    const int errnum = claiming && !file->device ? lock_file(file->fd, access == DISK_READ_WRITE) : 0;
    if (errnum)
        close(file->fd);
    return errnum;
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

static int open_again(int fd)
{
    SCOPED char *link = xasprintf("/proc/self/fd/%d", fd);
    return open(link, (fcntl(fd, F_GETFL) & (O_ACCMODE | O_NOATIME)) | O_CLOEXEC);
}

static int check_device(const struct local_file *file, struct disk_opening *opening)
{
    int read_only = 0;
    if (opening->access == DISK_READ_WRITE && ioctl(file->fd, BLKROGET, &read_only) == 0 && read_only)
        return cannot(opening, "write to", EROFS);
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
    file->number = !file->device && fstat(file->fd, &status) == 0 ? status.st_ino : 0;
    add_flag(file->fd, O_NOATIME); /* allowed only to the owner */
    file->direct = mode == IO_DIRECT || (mode == IO_AUTO && file->device);
    if (file->direct && add_flag(file->fd, O_DIRECT))
        return fail(&opening->error, EINVAL, "set io = \"buffered\"",
                    "the filesystem under %s has no direct I/O", opening->path);
    file->durable_fd = file->direct ? file->fd : open_again(file->fd);
    /* Durable writes are log records, which nobody reads back: caching them would only cost memory and a
     * copy. */
    file->durable_direct =
        file->direct || (file->durable_fd >= 0 && add_flag(file->durable_fd, O_DIRECT) == 0);
    file->location = file->device ? NULL : locate(file->fd);
    return 0;
}

int local_file_open(struct local_file *file, struct disk_opening *opening, enum io_mode mode)
{
    *file = (struct local_file){.fd = -1};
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

    int errnum = claim(file, opening->path, opening->access);
    for (int tries = 1; errnum == EBUSY && tries < CLAIM_TRIES; tries++) {
        usleep(CLAIM_PAUSE_MICROSECONDS);
        errnum = claim(file, opening->path, opening->access);
    }
    const int result = errnum ? cannot(opening, "open", errnum) : prepare(file, opening, mode);
    if (result < 0 && !errnum)
        close(file->fd);
    if (result < 0 && file->made && errnum != EBUSY)
        unlink(opening->path);
    return result;
}

/* Asks the kernel's cache of names, because looking the path up could hang. A file that moved with its
 * folder is still in its place. */
static bool moved_away(struct local_file *file)
{
    SCOPED char *location = file->location ? locate(file->fd) : NULL;
    if (!location || strcmp(location, file->location) == 0)
        return false;
    SCOPED char *old = xstrdup(file->location);
    if (access(dirname(old), F_OK) == 0)
        return true;
    free(file->location);
    file->location = xstrdup(location);
    return false;
}

bool local_file_gone(struct local_file *file)
{
    struct statx status;
    if (statx(file->fd, "", AT_EMPTY_PATH | AT_STATX_DONT_SYNC, STATX_NLINK | STATX_SIZE, &status) != 0)
        return errno == ESTALE || errno == ENOTCONN;
    /* An unplugged device loses its node and its size. */
    uint64_t size = status.stx_size;
    if (file->device && ioctl(file->fd, BLKGETSIZE64, &size) != 0)
        return true;
    return status.stx_nlink == 0 || size < file->size_bytes || moved_away(file);
}

static void *close_descriptors(void *closing)
{
    struct local_file *file = closing;
    close(file->fd);
    if (file->durable_fd >= 0 && file->durable_fd != file->fd)
        close(file->durable_fd);
    free(file->location);
    free(file);
    return NULL;
}

/* Not the loop's threads, which drop their queue when the loop is freed. */
static void close_in_background(struct local_file *closing)
{
    sigset_t all;
    sigset_t before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    if (pthread_create(&thread, NULL, close_descriptors, closing) == 0)
        pthread_detach(thread);
    else
        close_descriptors(closing);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

/* Closing can write a cache out or free a deleted file's blocks, but the claim should end at once. */
void local_file_close(struct local_file *file, bool dirty)
{
    struct local_file *closing = xcalloc(1, sizeof *closing);
    *closing = *file;
    if (!file->device)
        flock(file->fd, LOCK_UN);
    if (file->device && (file->direct || !dirty))
        close_descriptors(closing);
    else
        close_in_background(closing);
}
