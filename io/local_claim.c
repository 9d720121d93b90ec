#include "io/local_claim.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/file.h>
#include <unistd.h>

/* Marks are shared record locks on single bytes, far past the end because SMB's would keep writes out. */
#define WRITING_MARK ((off_t)1 << 62)
#define ALIVE_MARK (WRITING_MARK + 2)

static struct flock lock_at(short type, off_t start, off_t length)
{
    return (struct flock){.l_type = type, .l_whence = SEEK_SET, .l_start = start, .l_len = length};
}

static bool conflicts(int fd, struct flock lock)
{
    return fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK;
}

static int set_lock(int fd, struct flock lock)
{
    return fcntl(fd, F_OFD_SETLK, &lock) ? errno : 0;
}

static int judge_marks(int fd)
{
    if (!conflicts(fd, lock_at(F_WRLCK, WRITING_MARK, 1)))
        return 0;
    return conflicts(fd, lock_at(F_WRLCK, ALIVE_MARK, 1)) ? EBUSY : EINPROGRESS;
}

static int lock_file(int fd, bool writing)
{
    /* qemu and others mark their images with record locks, which flock does not see. */
    if (conflicts(fd, lock_at(writing ? F_WRLCK : F_RDLCK, 0, WRITING_MARK)))
        return EBUSY;
    if (flock(fd, (writing ? LOCK_EX : LOCK_SH) | LOCK_NB) == 0)
        return 0;
    return errno == EWOULDBLOCK ? EBUSY : errno;
}

static int why_device_is_busy(const char *path)
{
    const int fd = open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    if (fd < 0)
        return EBUSY;
    const int errnum = judge_marks(fd);
    close(fd);
    return errnum ? errnum : EBUSY;
}

int claim_open(const char *path, bool device, enum disk_access access, int *fd)
{
    const bool claiming = access != DISK_INSPECT;
    const int flags = access == DISK_READ_WRITE ? O_RDWR : O_RDONLY;
    *fd = open(path, flags | O_CLOEXEC | O_NOCTTY | (claiming && device ? O_EXCL : 0));
    if (*fd < 0)
        return errno == EBUSY && device ? why_device_is_busy(path) : errno;
    int errnum = claiming ? judge_marks(*fd) : 0;
    if (!errnum && claiming && !device)
        errnum = lock_file(*fd, access == DISK_READ_WRITE);
    if (errnum)
        close(*fd);
    return errnum;
}

int claim_mark_alive(int idle_fd)
{
    return set_lock(idle_fd, lock_at(F_RDLCK, ALIVE_MARK, 1));
}

int claim_mark_writing(int fd)
{
    return set_lock(fd, lock_at(F_RDLCK, WRITING_MARK, 1));
}

void claim_release(int fd, bool device)
{
    set_lock(fd, lock_at(F_UNLCK, WRITING_MARK, 0));
    if (!device)
        flock(fd, LOCK_UN);
}
