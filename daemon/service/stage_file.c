/* The file is a header of 4,096 bytes, then the engine's part. The header is written last, so a file
 * without one has never held a write. */
#include "daemon/service/stage_file.h"

#include "common/bytes.h"
#include "daemon/config/units.h"
#include "daemon/control/report.h"
#include "io/huge.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <linux/magic.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/vfs.h>
#include <systemd/sd-id128.h>
#include <unistd.h>

enum { AT_MAGIC = 0, AT_BOOT = 16, AT_BYTES = 32, AT_PID = 40, HEADER_USED = 48, HEADER_BYTES = 4096 };
static const char magic[AT_BOOT] = "kirkman stage 1";

/* A killed daemon's lock lasts until the kernel has finished with its memory and its I/O. */
enum { LOCK_PAUSE_MICROSECONDS = 10000, TRIES_IF_ALIVE = 100, TRIES_IF_DEAD = 3000 };

static bool is_tmpfs_with_room(const char *directory, uint64_t bytes)
{
    struct statfs found;
    return statfs(directory, &found) == 0 && found.f_type == TMPFS_MAGIC &&
           (uint64_t)found.f_bavail * (uint64_t)found.f_bsize >= bytes;
}

/* A stage that exists wins, wherever the room is now. */
static char *default_path(const struct config *config, const char *uuid, uint64_t bytes, struct error *error)
{
    SCOPED char *shared_memory = xasprintf("/dev/shm/kirkman-%ju", (uintmax_t)geteuid());
    const char *const own = config->system_wide ? config->runtime_directory : config->runtime_base;
    const char *const folders[] = {config->system_wide ? own : shared_memory,
                                   config->system_wide ? shared_memory : own};
    SCOPED char *name = xasprintf("%s-%08" PRIx32 ".stage", uuid, config_hash(config->directory));
    for (size_t i = 0; !config->runtime_chosen && i < 2 * COUNT_OF(folders); i++) {
        const char *const folder = folders[i % COUNT_OF(folders)];
        SCOPED char *path = xasprintf("%s/%s", folder, name);
        const bool first_pass = i < COUNT_OF(folders);
        if (first_pass && access(path, F_OK) < 0)
            continue;
        if (path_make_private_directory(folder, error) == 0 &&
            (first_pass || is_tmpfs_with_room(folder, bytes)))
            return xstrdup(path);
    }
    if (path_make_private_directory(own, error) < 0)
        return NULL;
    if (!config->runtime_chosen)
        log_warning(
            "no tmpfs has room for the stage, so it goes in %s; cache.directory can choose a better place",
            own);
    return xasprintf("%s/%s", own, name);
}

static char *choose_path(const struct config *config, const char *uuid, uint64_t bytes, struct error *error)
{
    if (!config->cache_directory)
        return default_path(config, uuid, bytes, error);
    if (path_make_directory(config->cache_directory, error) < 0)
        return NULL;
    return xasprintf("%s/%s.stage", config->cache_directory, uuid);
}

/* All zeroes if the file has none. */
static void read_header(int fd, uint8_t header[HEADER_USED])
{
    if (pread(fd, header, HEADER_USED, 0) != HEADER_USED)
        memset(header, 0, HEADER_USED);
}

static int await_lock(const struct stage_file *stage, struct error *error)
{
    for (int tries = 0; flock(stage->fd, LOCK_EX | LOCK_NB) < 0; tries++) {
        if (errno != EWOULDBLOCK)
            return fail(error, errno, "put cache.directory on tmpfs", "cannot lock the stage %s: %s",
                        stage->path, strerror(errno));
        uint8_t header[HEADER_USED];
        read_header(stage->fd, header);
        const pid_t owner = (pid_t)get_le64(header + AT_PID);
        const bool dead = owner > 0 && kill(owner, 0) < 0 && errno == ESRCH;
        if (tries >= (dead ? TRIES_IF_DEAD : TRIES_IF_ALIVE))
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

static int claim(struct stage_file *stage, bool force, struct error *error)
{
    const int result = open_locked(stage, error);
    if (result != -EBUSY || !force)
        return result;
    stage->displaces = stage->path;
    stage->path = xasprintf("%s.new", stage->displaces);
    return open_locked(stage, error);
}

int stage_file_open(struct stage_file *stage, const struct config *config, const uint8_t uuid[UUID_BYTES],
                    bool force, struct error *error)
{
    sd_id128_t boot;
    const int unknown = sd_id128_get_boot(&boot);
    if (unknown < 0)
        return fail(error, -unknown, "mount /proc", "cannot read the boot id: %s", strerror(-unknown));
    stage->bytes = array_stage_bytes(config->cache_bytes);
    stage->path = choose_path(config, format_uuid(uuid).text, HEADER_BYTES + stage->bytes, error);
    if (!stage->path || claim(stage, force, error) < 0) {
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

int stage_file_settle(struct stage_file *stage, struct error *error)
{
    if (!stage->displaces)
        return 0;
    if (rename(stage->path, stage->displaces) < 0)
        return fail(error, errno, "check the folder's permissions", "cannot rename the stage %s: %s",
                    stage->path, strerror(errno));
    free(stage->path);
    stage->path = stage->displaces;
    stage->displaces = NULL;
    return 0;
}

void stage_file_close(struct stage_file *stage, bool remove)
{
    if (stage->memory)
        munmap((uint8_t *)stage->memory - HEADER_BYTES, HEADER_BYTES + stage->bytes);
    if (stage->path && stage->fd >= 0) {
        /* A file with no name has been displaced, and the name is another daemon's. */
        struct stat file;
        if (remove && fstat(stage->fd, &file) == 0 && file.st_nlink)
            unlink(stage->path);
        close(stage->fd);
    }
    free(stage->path);
    free(stage->displaces);
    *stage = (struct stage_file){0};
}
