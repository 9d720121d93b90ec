#include "tests/unit/io/disks.h"

#include "common/rng.h"
#include "io/segments.h"

#include <errno.h>
#include <ftw.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

struct disk_source *source;
struct disk_opening opened;
static pid_t running_server;
static char folder[] = "/var/tmp/kirkman-io-XXXXXX"; /* /tmp may be tmpfs, which has no direct I/O */

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

void remove_folder(void)
{
    if (running_server)
        kill_server(running_server);
    nftw(folder, remove_entry, 8, FTW_DEPTH | FTW_PHYS);
}

void start_disks(enum io_mode mode)
{
    cr_assert(mkdtemp(folder) && chdir(folder) == 0);
    source = system_disks_new(loop, mode);
}

static pid_t spawn(const char *format, va_list arguments) PRINTF_LIKE(1, 0);
static pid_t spawn(const char *format, va_list arguments)
{
    char command[1024];
    vsnprintf(command, sizeof command, format, arguments);
    char script[1200];
    snprintf(script, sizeof script, "PATH=$PATH:/usr/sbin:/sbin; exec %s", command);
    const pid_t child = fork();
    if (child == 0) {
        prctl(PR_SET_PDEATHSIG, SIGKILL);
        execl("/bin/sh", "sh", "-c", script, NULL);
        _exit(127);
    }
    cr_assert_gt(child, 0);
    return child;
}

void shell(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    const pid_t child = spawn(format, arguments);
    va_end(arguments);
    int status = -1;
    while (waitpid(child, &status, 0) < 0 && errno == EINTR)
        continue;
    cr_assert_eq(status, 0, "failed: %s", format);
}

pid_t start_server(const char *format, ...)
{
    unlink("pid");
    va_list arguments;
    va_start(arguments, format);
    const pid_t child = spawn(format, arguments);
    va_end(arguments);
    while (access("pid", F_OK) != 0) {
        cr_assert_eq(waitpid(child, NULL, WNOHANG), 0, "failed: %s", format);
        usleep(2000);
    }
    running_server = child;
    return child;
}

void kill_server(pid_t server)
{
    kill(server, SIGKILL);
    waitpid(server, NULL, 0);
    running_server = 0;
}

static void opening_done(struct disk_opening *opening)
{
    opening->done = NULL;
    loop_stop(loop);
}

struct disk *open_as(struct disk_opening opening)
{
    opened = opening;
    opened.timeout = opening.timeout ? opening.timeout : 60 * SECOND;
    opened.done = opening_done;
    source->open(source, &opened);
    cr_assert_not_null(opened.done);
    RUN_UNTIL(!opened.done);
    return opened.disk;
}

struct disk *open_disk(const char *path)
{
    open_as((struct disk_opening){
        .path = path, .access = DISK_READ_WRITE, .create_bytes = DISK_BYTES, .probe = true});
    cr_assert_not_null(opened.disk, "%s", opened.error.cause);
    return opened.disk;
}

void expect_refusal(struct disk_opening opening, int errnum, const char *words)
{
    cr_assert_null(open_as(opening), "%s was opened", opening.path);
    cr_assert(!errnum || opened.error.errnum == errnum, "%d: %s", opened.error.errnum, opened.error.cause);
    cr_assert(opened.error.errnum && strstr(opened.error.cause, words), "%s", opened.error.cause);
    cr_assert_str_not_empty(opened.error.remedy);
}

static void query_done(struct disk_query *query)
{
    query->done = NULL;
    loop_stop(loop);
}

struct disk_query ask(void (*call)(struct disk_source *, struct disk_query *), const char *path)
{
    struct disk_query query = {.path = path, .timeout = 60 * SECOND, .done = query_done};
    call(source, &query);
    cr_assert_not_null(query.done);
    RUN_UNTIL(!query.done);
    cr_assert(query.answered);
    return query;
}

bool same_identity(const char *one, const char *other)
{
    return strcmp(ask(source->identify, one).identity, ask(source->identify, other).identity) == 0;
}

static void io_done(struct disk_io *io)
{
    struct pending *pending = CONTAINER_OF(io, struct pending, io);
    REQUIRE(!pending->done);
    pending->done = true;
    loop_stop(loop);
}

struct pending *submit_io(struct disk *disk, enum disk_op op, uint64_t offset, uint64_t length, uint8_t fill)
{
    struct pending *pending = xcalloc(1, sizeof *pending);
    pending->io = (struct disk_io){.op = op, .offset = offset, .length = length, .done = io_done};
    if (op == DISK_READ || op == DISK_WRITE) {
        pending->buffer = (struct iovec){memset(disk_buffer_new(length), fill, length), length};
        pending->io.segments = &pending->buffer;
        pending->io.segment_count = 1;
    }
    disk->submit(disk, &pending->io);
    REQUIRE(!pending->done);
    return pending;
}

int await_io(struct pending *pending)
{
    RUN_UNTIL(pending->done);
    const int result = pending->io.result;
    free(pending->buffer.iov_base);
    free(pending);
    return result;
}

int do_io(struct disk *disk, enum disk_op op, uint64_t offset, uint64_t length, uint8_t fill)
{
    return await_io(submit_io(disk, op, offset, length, fill));
}

int write_durably(struct disk *disk, uint64_t offset, uint8_t fill)
{
    cr_assert(disk->durable_writes);
    SCOPED uint8_t *bytes = memset(disk_buffer_new(BLOCK), fill, BLOCK);
    struct pending pending = {.buffer = {bytes, BLOCK}};
    pending.io = (struct disk_io){.op = DISK_WRITE,
                                  .durable = true,
                                  .offset = offset,
                                  .length = BLOCK,
                                  .segments = &pending.buffer,
                                  .segment_count = 1,
                                  .done = io_done};
    disk->submit(disk, &pending.io);
    RUN_UNTIL(pending.done);
    return pending.io.result;
}

static uint64_t await_count(struct pending *read, uint8_t value)
{
    RUN_UNTIL(read->done);
    uint64_t count = 0;
    for (size_t i = 0; i < read->buffer.iov_len; i++)
        count += ((const uint8_t *)read->buffer.iov_base)[i] == value;
    REQUIRE(await_io(read) == 0);
    return count;
}

uint64_t count_bytes(struct disk *disk, uint64_t offset, uint64_t length, uint8_t value)
{
    return await_count(submit_io(disk, DISK_READ, offset, length, (uint8_t)~value), value);
}

/* The segments run backwards through the buffer, so a disk that ignores them is found out. */
static void transfer_segments(struct disk *disk, enum disk_op op, void *buffer)
{
    const size_t each = DISK_MAX_TRANSFER / DISK_MAX_SEGMENTS;
    struct iovec segments[DISK_MAX_SEGMENTS];
    for (size_t i = 0; i < DISK_MAX_SEGMENTS; i++)
        segments[i] = (struct iovec){(uint8_t *)buffer + (DISK_MAX_SEGMENTS - 1 - i) * each, each};
    struct pending pending = {.io = {.op = op,
                                     .offset = BLOCK,
                                     .length = DISK_MAX_TRANSFER,
                                     .segments = segments,
                                     .segment_count = DISK_MAX_SEGMENTS,
                                     .done = io_done}};
    disk->submit(disk, &pending.io);
    RUN_UNTIL(pending.done);
    cr_assert_eq(pending.io.result, 0);
}

static void exercise_segments(struct disk *disk)
{
    SCOPED uint8_t *written = disk_buffer_new(DISK_MAX_TRANSFER);
    SCOPED uint8_t *read = disk_buffer_new(DISK_MAX_TRANSFER);
    for (size_t block = 0; block < DISK_MAX_TRANSFER / BLOCK; block++)
        memset(written + block * BLOCK, (uint8_t)mix64(block), BLOCK);
    transfer_segments(disk, DISK_WRITE, written);
    transfer_segments(disk, DISK_READ, read);
    cr_assert_eq(memcmp(written, read, DISK_MAX_TRANSFER), 0);
    cr_assert_eq(count_bytes(disk, BLOCK, BLOCK, written[DISK_MAX_TRANSFER - 4 * BLOCK]), BLOCK);
}

static void exercise_depth(struct disk *disk)
{
    static struct pending *ios[2000];
    for (size_t i = 0; i < COUNT_OF(ios); i++)
        ios[i] = submit_io(disk, DISK_WRITE, i * BLOCK, BLOCK, (uint8_t)(i % 251));
    for (size_t i = 0; i < COUNT_OF(ios); i++)
        REQUIRE(await_io(ios[i]) == 0);
    for (size_t i = 0; i < COUNT_OF(ios); i++)
        ios[i] = submit_io(disk, DISK_READ, i * BLOCK, BLOCK, 255);
    for (size_t i = 0; i < COUNT_OF(ios); i++)
        REQUIRE(await_count(ios[i], (uint8_t)(i % 251)) == BLOCK);
}

static struct disk *to_close;

static void close_when_done(struct disk_io *io)
{
    to_close->close(to_close);
    to_close = NULL;
    io_done(io);
}

void exercise_and_close(struct disk *disk)
{
    cr_assert_eq(disk->size_bytes, DISK_BYTES);
    exercise_segments(disk);
    exercise_depth(disk);
    cr_assert_eq(write_durably(disk, BLOCK, 99), 0);
    cr_assert_eq(count_bytes(disk, BLOCK, BLOCK, 99), BLOCK);
    cr_assert_eq(do_io(disk, DISK_DISCARD, 0, 7 * BLOCK, 0), 0);
    cr_assert_eq(count_bytes(disk, 7 * BLOCK, BLOCK, 7), BLOCK);
    cr_assert_eq(do_io(disk, DISK_WRITE, DISK_BYTES, BLOCK, 1), -EINVAL);
    cr_assert_eq(do_io(disk, DISK_FLUSH, 0, 0, 0), 0);
    cr_assert_not(disk->gone(disk));

    struct pending *last = submit_io(disk, DISK_WRITE, 0, BLOCK, 1);
    to_close = disk;
    last->io.done = close_when_done;
    cr_assert_eq(await_io(last), 0);
}
