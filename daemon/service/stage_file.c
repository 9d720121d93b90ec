/* The file is a header of 4,096 bytes, then the engine's part. The header is written last, so a file
 * without one has never held a write. */
#include "daemon/service/stage_file.h"

#include "common/bytes.h"
#include "daemon/config/units.h"
#include "io/huge.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <systemd/sd-id128.h>
#include <unistd.h>

enum { AT_MAGIC = 0, AT_BOOT = 16, AT_BYTES = 32, AT_PID = 40, HEADER_USED = 48, HEADER_BYTES = 4096 };
enum { AT_INODE = HEADER_USED, AT_CONFIG = AT_INODE + 8 }; /* the signature */
static const char magic[AT_BOOT] = "kirkman stage 1";

/* A killed daemon's lock lasts until the kernel has finished with its memory and its I/O. */
enum { LOCK_PAUSE_MICROSECONDS = 10000, TRIES_IF_ALIVE = 100, TRIES_IF_DEAD = 3000 };

/* All zeroes if the file has none. */
static void read_header(int fd, uint8_t header[HEADER_USED])
{
    if (pread(fd, header, HEADER_USED, 0) != HEADER_USED)
        memset(header, 0, HEADER_USED);
}

static bool has_ended(pid_t process)
{
    return process > 0 && kill(process, 0) < 0 && errno == ESRCH;
}

static int await_lock(const struct stage_file *stage, struct error *error)
{
    for (int tries = 0; flock(stage->fd, (stage->snapshot ? LOCK_SH : LOCK_EX) | LOCK_NB) < 0; tries++) {
        if (errno != EWOULDBLOCK)
            return fail(error, errno, "put cache.directory on tmpfs", "cannot lock the stage %s: %s",
                        stage->path, strerror(errno));
        uint8_t header[HEADER_USED];
        read_header(stage->fd, header);
        const pid_t owner = (pid_t)get_le64(header + AT_PID);
        if (tries >= (has_ended(owner) ? TRIES_IF_DEAD : TRIES_IF_ALIVE))
            return fail(error, EBUSY, "stop that daemon first",
                        "the array is in use by another daemon (pid %d), which holds its stage %s", owner,
                        stage->path);
        usleep(LOCK_PAUSE_MICROSECONDS);
    }
    return 0;
}

static int check_file(const struct stage_file *stage, struct error *error)
{
    struct stat file;
    if (fstat(stage->fd, &file) < 0 || !S_ISREG(file.st_mode) || file.st_uid != geteuid() ||
        file.st_nlink > 1 || fchmod(stage->fd, 0600) < 0)
        return fail(error, EPERM, "start the array as the file's owner, or move the file away",
                    "the stage %s is not a plain file of this user", stage->path);
    return file.st_nlink ? 0 : -ENOENT; /* its last owner removed it while we waited */
}

static int open_locked(struct stage_file *stage, struct error *error)
{
    int result = -ENOENT;
    while (result == -ENOENT) {
        stage->fd = open(stage->path, O_RDWR | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);
        if (stage->fd < 0)
            return fail(error, errno, "set cache.directory to a folder that this user may write to",
                        "cannot open the stage %s: %s", stage->path, strerror(errno));
        result = await_lock(stage, error);
        result = result < 0 ? result : check_file(stage, error);
        if (result < 0)
            close(stage->fd);
    }
    return result;
}

/* Takes the size of a stage from this boot. */
static int inherit(struct stage_file *stage, const sd_id128_t *boot, struct error *error)
{
    uint8_t header[HEADER_USED];
    read_header(stage->fd, header);
    if (memcmp(header + AT_MAGIC, magic, sizeof magic) != 0)
        return 0;
    if (memcmp(header + AT_BOOT, boot->bytes, sizeof boot->bytes) != 0) {
        log_info("discarding the stage of an earlier boot; flushed writes are on the members");
        return 0;
    }
    stage->inherited = true;
    stage->bytes = get_le64(header + AT_BYTES);
    if (stage->bytes && (uint64_t)lseek(stage->fd, 0, SEEK_END) - HEADER_BYTES == stage->bytes)
        return 0;
    return fail(error, EUCLEAN, "remove it to start without it, which loses writes that were never flushed",
                "the stage %s is damaged: it is not of the size that it records", stage->path);
}

/* With the space reserved, a store into the mapping cannot raise SIGBUS. */
static int reserve_and_map(struct stage_file *stage, const sd_id128_t *boot, struct error *error)
{
    const size_t total = HEADER_BYTES + stage->bytes;
    int errnum = !stage->inherited && ftruncate(stage->fd, 0) < 0 ? errno : 0;
    errnum = errnum ? errnum : posix_fallocate(stage->fd, 0, (off_t)total);
    uint8_t *const mapping = errnum ? NULL : huge_map_file(stage->fd, total);
    if (!mapping) {
        errnum = errnum ? errnum : errno;
        return fail(error, errnum, "lower cache.size, or set cache.directory to a tmpfs with room",
                    "cannot reserve %s for the stage %s: %s", format_size(total).text, stage->path,
                    strerror(errnum));
    }
    madvise(mapping, total, MADV_DONTFORK);
    madvise(mapping, total, MADV_DONTDUMP);
    stage->memory = mapping + HEADER_BYTES;

    uint8_t header[HEADER_USED];
    memcpy(header + AT_MAGIC, magic, sizeof magic);
    memcpy(header + AT_BOOT, boot->bytes, sizeof boot->bytes);
    put_le64(header + AT_BYTES, stage->bytes);
    put_le64(header + AT_PID, (uint64_t)getpid());
    if (pwrite(stage->fd, header, sizeof header, 0) != sizeof header)
        return fail(error, EIO, "set cache.directory to a tmpfs with room", "cannot write to the stage %s",
                    stage->path);
    return 0;
}

static int read_boot(sd_id128_t *boot, struct error *error)
{
    const int result = sd_id128_get_boot(boot);
    return result < 0 ? fail(error, -result, "mount /proc", "cannot read the boot id: %s", strerror(-result))
                      : 0;
}

int stage_file_open(struct stage_file *stage, const char *path, size_t bytes, struct error *error)
{
    sd_id128_t boot;
    *stage = (struct stage_file){.path = xstrdup(path), .bytes = bytes};
    if (read_boot(&boot, error) < 0 || open_locked(stage, error) < 0) {
        stage->fd = -1;
        stage_file_close(stage, false);
        return -error->errnum;
    }
    if (inherit(stage, &boot, error) < 0 || reserve_and_map(stage, &boot, error) < 0) {
        stage_file_close(stage, !stage->inherited);
        return -error->errnum;
    }
    return 0;
}

static int copy_into_memory(struct stage_file *stage, struct error *error)
{
    uint8_t *const mapping = mmap(NULL, HEADER_BYTES + stage->bytes, PROT_READ | PROT_WRITE,
                                  MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    if (mapping == MAP_FAILED)
        return fail(error, errno, "lower cache.size", "cannot map a stage: %s", strerror(errno));
    stage->memory = mapping + HEADER_BYTES;
    for (size_t done = 0; stage->inherited && done < stage->bytes;) {
        const ssize_t got = pread(stage->fd, mapping + HEADER_BYTES + done, stage->bytes - done,
                                  (off_t)(HEADER_BYTES + done));
        if (got <= 0)
            return fail(error, EIO, "check cache.directory", "cannot read the stage %s", stage->path);
        done += (size_t)got;
    }
    return 0;
}

int stage_file_snapshot(struct stage_file *stage, const char *path, size_t bytes, struct error *error)
{
    sd_id128_t boot;
    *stage = (struct stage_file){.snapshot = true, .bytes = bytes};
    stage->fd = path ? open(path, O_RDONLY | O_NOFOLLOW | O_CLOEXEC) : -1;
    int result = 0;
    if (stage->fd >= 0) {
        stage->path = xstrdup(path);
        if (read_boot(&boot, error) < 0 || await_lock(stage, error) < 0 || inherit(stage, &boot, error) < 0)
            result = -error->errnum;
    }
    result = result < 0 ? result : copy_into_memory(stage, error);
    if (stage->fd >= 0)
        close(stage->fd);
    stage->fd = -1;
    if (result < 0)
        stage_file_close(stage, false);
    return result;
}

int stage_file_sign(const struct stage_file *stage, const char *config, struct error *error)
{
    uint8_t signature[HEADER_BYTES - AT_INODE] = {0};
    struct stat file;
    if (stage->snapshot)
        return 0;
    if (fstat(stage->fd, &file) == 0) {
        put_le64(signature, file.st_ino);
        snprintf((char *)signature + AT_CONFIG - AT_INODE, HEADER_BYTES - AT_CONFIG, "%s", config);
        if (pwrite(stage->fd, signature, sizeof signature, AT_INODE) == sizeof signature)
            return 0;
    }
    return fail(error, EIO, "set cache.directory to a tmpfs with room", "cannot write to the stage %s",
                stage->path);
}

void stage_file_close(struct stage_file *stage, bool remove)
{
    if (stage->memory)
        munmap((uint8_t *)stage->memory - HEADER_BYTES, HEADER_BYTES + stage->bytes);
    if (stage->path && stage->fd >= 0) {
        /* If the file has lost its name, that may be another's by now. */
        struct stat file;
        if (remove && fstat(stage->fd, &file) == 0 && file.st_nlink)
            unlink(stage->path);
        close(stage->fd);
    }
    free(stage->path);
    *stage = (struct stage_file){0};
}

static void glance_inside(struct stage_glance *glance, const uint8_t header[HEADER_BYTES],
                          const struct stat *file)
{
    sd_id128_t boot;
    if (read_boot(&boot, NULL) == 0 && memcmp(header + AT_BOOT, boot.bytes, sizeof boot.bytes) != 0)
        return;
    glance->bytes = get_le64(header + AT_BYTES);
    const bool whole =
        glance->bytes >= HEADER_BYTES && (uint64_t)file->st_size - HEADER_BYTES == glance->bytes;
    const uint8_t *const mapping =
        whole ? mmap(NULL, (size_t)file->st_size, PROT_READ, MAP_SHARED, glance->fd, 0) : MAP_FAILED;
    glance->memory = mapping == MAP_FAILED ? NULL : mapping + HEADER_BYTES;
    glance->holds_writes = !glance->memory || array_stage_holds_writes(glance->memory, glance->bytes);
}

bool stage_glance_begin(struct stage_glance *glance, const char *path)
{
    *glance = (struct stage_glance){.fd = open(path, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC)};
    if (glance->fd < 0)
        return false;
    glance->held = flock(glance->fd, LOCK_SH | LOCK_NB) < 0;
    struct stat file;
    if (fstat(glance->fd, &file) < 0 || !S_ISREG(file.st_mode) || file.st_uid != geteuid() ||
        file.st_nlink == 0) {
        close(glance->fd);
        return false;
    }
    glance->path = xstrdup(path);
    glance->changed_at = (uint64_t)file.st_mtim.tv_sec * SECOND + (uint64_t)file.st_mtim.tv_nsec;
    uint8_t header[HEADER_BYTES + 1] = {0};
    glance->started = pread(glance->fd, header, HEADER_BYTES, 0) >= HEADER_USED &&
                      memcmp(header + AT_MAGIC, magic, sizeof magic) == 0;
    glance->alive = glance->held && !has_ended((pid_t)get_le64(header + AT_PID));
    if (!glance->started)
        return true;
    glance->config = header[AT_CONFIG] ? xstrdup((const char *)header + AT_CONFIG) : NULL;
    glance->copied = glance->config && get_le64(header + AT_INODE) != file.st_ino;
    glance_inside(glance, header, &file);
    return true;
}

bool stage_glance_is_of_run(const struct stage_glance *glance, uint64_t token)
{
    return glance->memory && array_stage_is_of_run(glance->memory, token);
}

void stage_glance_end(struct stage_glance *glance)
{
    if (glance->memory)
        munmap((uint8_t *)glance->memory - HEADER_BYTES, HEADER_BYTES + glance->bytes);
    close(glance->fd);
    free(glance->path);
    free(glance->config);
}
