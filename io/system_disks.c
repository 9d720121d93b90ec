/* Each use of a path runs on a thread, on its own copy of the request, so it can be given up at its timeout.
 */
#include "io/system_disks.h"

#include "io/backend.h"
#include "io/local_disk.h"
#include "io/remote_disk.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

#define DEFAULT_TIMEOUT (10 * SECOND)
#define LONGEST_TIMEOUT (86400 * SECOND)

struct system_disks {
    struct disk_source source;
    struct loop *loop;
    enum io_mode mode;
    struct list attempts, made_files;
};

struct made_file {
    char *path;
    struct list link;
};

struct attempt {
    struct system_disks *disks; /* NULL once that is freed */
    /* The caller has one of these, until it has been answered. */
    struct disk_opening *opening;
    struct disk_query *query;
    uint64_t patience;
    struct timer timeout;
    struct work work;
    struct list link;

    /* The thread's, until the work is done. */
    char *path;
    char identity[DISK_IDENTITY_BYTES];
    struct disk_opening copy;
    enum io_mode mode;
    int result;
    struct local_file file;
    struct remote_connection connection;
};

/* True if it was remembered. */
static bool forget_made_file(struct system_disks *disks, const char *path)
{
    list_for_each (made, &disks->made_files, struct made_file, link) {
        if (strcmp(made->path, path) != 0)
            continue;
        list_remove(&made->link);
        free(made->path);
        free(made);
        return true;
    }
    return false;
}

static char *local_canonical_name(const char *path)
{
    struct statx status;
    if (statx(AT_FDCWD, path, AT_STATX_DONT_SYNC, STATX_TYPE | STATX_INO | STATX_BTIME, &status) != 0) {
        SCOPED char *copy = xstrdup(path);
        SCOPED char *folder = realpath(dirname(copy), NULL);
        const char *slash = strrchr(path, '/');
        return folder ? xasprintf("new %s/%s", folder, slash ? slash + 1 : path) : xasprintf("new %s", path);
    }
    if (S_ISBLK(status.stx_mode))
        return xasprintf("device %u:%u", status.stx_rdev_major, status.stx_rdev_minor);
    /* Inode numbers are reused; the time of birth tells the files apart. */
    const struct statx_timestamp birth =
        status.stx_mask & STATX_BTIME ? status.stx_btime : (struct statx_timestamp){0};
    return xasprintf("file %u:%u %llu %lld.%u", status.stx_dev_major, status.stx_dev_minor,
                     (unsigned long long)status.stx_ino, (long long)birth.tv_sec, birth.tv_nsec);
}

static void digest(const char *name, char identity[DISK_IDENTITY_BYTES])
{
    const XXH128_hash_t hash = XXH3_128bits(name, strlen(name));
    memset(identity, 0, DISK_IDENTITY_BYTES);
    snprintf(identity, DISK_IDENTITY_BYTES, "%016" PRIx64 "%016" PRIx64, hash.high64, hash.low64);
}

static void run_identify(struct work *work)
{
    struct attempt *attempt = CONTAINER_OF(work, struct attempt, work);
    const char *path = attempt->path;
    SCOPED char *name = disk_path_is_uri(path) ? remote_canonical_name(path) : local_canonical_name(path);
    digest(name, attempt->identity);
}

static void run_open(struct work *work)
{
    struct attempt *attempt = CONTAINER_OF(work, struct attempt, work);
    if (disk_path_is_uri(attempt->path))
        attempt->result = remote_connect(&attempt->connection, &attempt->copy);
    else
        attempt->result = local_file_open(&attempt->file, &attempt->copy, attempt->mode);
    if (attempt->result == 0)
        run_identify(work);
}

static void run_unlink(struct work *work)
{
    unlink(CONTAINER_OF(work, struct attempt, work)->path);
}

static void run_nothing(struct work *work)
{
    (void)work;
}

static struct disk *adopt(struct attempt *attempt)
{
    struct system_disks *disks = attempt->disks;
    if (attempt->copy.access != DISK_INSPECT)
        local_disks_note_use(attempt->file.filesystem);
    if (disk_path_is_uri(attempt->path))
        return remote_disk_new(disks->loop, &attempt->connection);
    if (attempt->file.made) {
        struct made_file *made = xcalloc(1, sizeof *made);
        made->path = xstrdup(attempt->path);
        list_append(&disks->made_files, &made->link);
    }
    return local_disk_new(disks->loop, &attempt->file, attempt->copy.access != DISK_INSPECT);
}

static void attempt_free(struct attempt *attempt)
{
    list_remove(&attempt->link);
    free(attempt->path);
    free(attempt);
}

static void stop_timeout(struct attempt *attempt)
{
    struct runtime *runtime = loop_runtime(attempt->disks->loop);
    runtime->disarm(runtime, &attempt->timeout);
}

static void open_done(struct work *work)
{
    struct attempt *attempt = CONTAINER_OF(work, struct attempt, work);
    struct disk_opening *caller = attempt->opening;
    if (caller) {
        stop_timeout(attempt);
        caller->error = attempt->copy.error;
        memcpy(caller->identity, attempt->identity, sizeof caller->identity);
        memcpy(caller->contents, attempt->copy.contents, sizeof caller->contents);
        caller->start = attempt->copy.start;
        caller->disk = attempt->result == 0 ? adopt(attempt) : NULL;
    } else if (attempt->result == 0 && disk_path_is_uri(attempt->path)) {
        nbd_close(attempt->connection.handle);
    } else if (attempt->result == 0) {
        local_file_close(&attempt->file);
    }
    attempt_free(attempt);
    if (caller)
        caller->done(caller);
}

static void query_done(struct work *work)
{
    struct attempt *attempt = CONTAINER_OF(work, struct attempt, work);
    struct disk_query *caller = attempt->query;
    if (caller) {
        stop_timeout(attempt);
        caller->answered = true;
        memcpy(caller->identity, attempt->identity, sizeof caller->identity);
    }
    attempt_free(attempt);
    if (caller)
        caller->done(caller);
}

static void attempt_timed_out(struct timer *timer)
{
    struct attempt *attempt = CONTAINER_OF(timer, struct attempt, timeout);
    struct disk_opening *opening = attempt->opening;
    struct disk_query *query = attempt->query;
    attempt->opening = NULL;
    attempt->query = NULL;
    if (!attempt->work.run)
        attempt_free(attempt);
    if (opening) {
        fail(&opening->error, ETIMEDOUT, "check the disk and its connection, or raise disk_timeout",
             "%s does not answer", opening->path);
        opening->done(opening);
    } else {
        query->answered = false;
        digest(query->path, query->identity);
        query->done(query);
    }
}

/* A lookup that was given up sooner than this attempt would be says nothing about it. */
static bool is_hanging(const struct attempt *fresh)
{
    list_for_each (attempt, &fresh->disks->attempts, struct attempt, link)
        if (!attempt->opening && !attempt->query && strcmp(attempt->path, fresh->path) == 0 &&
            (attempt->work.run != run_identify || attempt->patience >= fresh->patience))
            return true;
    return false;
}

static struct attempt *attempt_new(struct disk_source *source, const char *path, uint64_t timeout)
{
    struct system_disks *disks = CONTAINER_OF(source, struct system_disks, source);
    struct attempt *attempt = xcalloc(1, sizeof *attempt);
    *attempt = (struct attempt){.disks = disks,
                                .patience = timeout ? min_u64(timeout, LONGEST_TIMEOUT) : DEFAULT_TIMEOUT,
                                .timeout = {.fire = attempt_timed_out},
                                .path = xstrdup(path),
                                .mode = disks->mode};
    return attempt;
}

static void attempt_start(struct attempt *attempt, enum work_class kind, struct work work)
{
    struct runtime *runtime = loop_runtime(attempt->disks->loop);
    /* Retries must not pile threads up behind a hung disk. */
    const bool hanging = is_hanging(attempt);
    list_append(&attempt->disks->attempts, &attempt->link);
    runtime->arm(runtime, &attempt->timeout, hanging ? 0 : attempt->patience);
    if (!hanging) {
        attempt->work = work;
        loop_offload(attempt->disks->loop, kind, &attempt->work);
    }
}

static void open_disk(struct disk_source *source, struct disk_opening *opening)
{
    opening->disk = NULL;
    opening->error = (struct error){0};
    opening->contents[0] = '\0';
    opening->start = START_BLANK;
    struct attempt *attempt = attempt_new(source, opening->path, opening->timeout);
    /* A file that is opened a second time may hold data, so `unmake` must leave it. */
    forget_made_file(attempt->disks, opening->path);
    attempt->opening = opening;
    attempt->copy = *opening;
    attempt->copy.path = attempt->path;
    /* The thread can say better what went wrong. */
    attempt->copy.timeout = attempt->patience - attempt->patience / 16;
    attempt_start(attempt, WORK_BLOCKING, (struct work){.run = run_open, .done = open_done});
}

static void identify(struct disk_source *source, struct disk_query *query)
{
    struct attempt *attempt = attempt_new(source, query->path, query->timeout);
    attempt->query = query;
    attempt_start(attempt, WORK_BRIEF, (struct work){.run = run_identify, .done = query_done});
}

static void unmake(struct disk_source *source, struct disk_query *query)
{
    struct attempt *attempt = attempt_new(source, query->path, query->timeout);
    attempt->query = query;
    const bool made = forget_made_file(attempt->disks, query->path);
    attempt_start(attempt, WORK_BLOCKING,
                  (struct work){.run = made ? run_unlink : run_nothing, .done = query_done});
}

struct disk_source *system_disks_new(struct loop *loop, enum io_mode mode)
{
    struct system_disks *disks = xcalloc(1, sizeof *disks);
    *disks = (struct system_disks){.source = {open_disk, identify, unmake}, .loop = loop, .mode = mode};
    list_init(&disks->attempts);
    list_init(&disks->made_files);
    return &disks->source;
}

bool system_disks_all_closed(uint64_t patience)
{
    return local_files_all_closed(patience);
}

void system_disks_free(struct disk_source *source)
{
    if (!source)
        return;
    struct system_disks *disks = CONTAINER_OF(source, struct system_disks, source);
    struct runtime *runtime = loop_runtime(disks->loop);
    list_for_each (attempt, &disks->attempts, struct attempt, link) {
        runtime->disarm(runtime, &attempt->timeout);
        attempt->disks = NULL;
        attempt->opening = NULL;
        attempt->query = NULL;
        list_remove(&attempt->link);
        if (!attempt->work.run)
            attempt_free(attempt);
    }
    list_for_each (made, &disks->made_files, struct made_file, link) {
        free(made->path);
        free(made);
    }
    free(disks);
}
