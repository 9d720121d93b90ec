/* An nbdkit plugin that serves modelled hard disks in real time, from memory. The export "N" is disk N.
 *
 * The export "control" is one block. Writing a number to it sets how many times slower than life the disks
 * run, or with 0 takes the timing off, as it is at first. A flush waits until they are all idle. A read gives
 * their counts since the last read, as JSON. */
#define NBDKIT_API_VERSION 2
#define THREAD_MODEL NBDKIT_THREAD_MODEL_PARALLEL

#include "tests/spindle/content.h"
#include "tests/spindle/hard_disk.h"

#include <errno.h>
#include <inttypes.h>
#include <nbdkit-plugin.h>
#include <pthread.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { DISKS = 32 };

struct served {
    pthread_mutex_t content_lock;
    struct content content;

    pthread_mutex_t lock; /* for the rest */
    pthread_cond_t changed, idle;
    struct hard_disk *model;
    bool timing;
    uint64_t slowdown;
    uint64_t real_base, model_base; /* one moment on both clocks */
};

struct waiter {
    struct command command;
    sem_t answered;
};

static struct served disks[DISKS];
static char control; /* its address is the handle of that export */

static uint64_t real_now(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static uint64_t model_now(const struct served *disk)
{
    return disk->model_base + (real_now() - disk->real_base) / disk->slowdown;
}

static void *keep_time(void *context)
{
    struct served *const disk = context;
    pthread_mutex_lock(&disk->lock);
    for (;;) {
        hard_disk_advance(disk->model, model_now(disk));
        const uint64_t next = hard_disk_next_event(disk->model);
        if (next == HARD_DISK_IDLE) {
            pthread_cond_broadcast(&disk->idle);
            pthread_cond_wait(&disk->changed, &disk->lock);
            continue;
        }
        const uint64_t due = disk->real_base + (next - disk->model_base) * disk->slowdown;
        const struct timespec until = {(time_t)(due / SECOND), (long)(due % SECOND)};
        pthread_cond_clockwait(&disk->changed, &disk->lock, CLOCK_MONOTONIC, &until);
    }
    return NULL;
}

static int start_disks(void)
{
    for (struct served *disk = disks; disk < disks + DISKS; disk++) {
        *disk = (struct served){.content_lock = PTHREAD_MUTEX_INITIALIZER,
                                .lock = PTHREAD_MUTEX_INITIALIZER,
                                .changed = PTHREAD_COND_INITIALIZER,
                                .idle = PTHREAD_COND_INITIALIZER,
                                .model = hard_disk_new(&usual_hard_disk),
                                .slowdown = 1,
                                .real_base = real_now()};
        content_init(&disk->content);
        pthread_t thread;
        if (pthread_create(&thread, NULL, keep_time, disk)) {
            nbdkit_error("cannot start a thread");
            return -1;
        }
    }
    return 0;
}

static void wake_waiter(struct command *command)
{
    sem_post(&CONTAINER_OF(command, struct waiter, command)->answered);
}

static void take_time(struct served *disk, enum command_kind kind, uint64_t offset, uint64_t length)
{
    struct waiter waiter = {
        .command = {.kind = kind, .offset = offset, .length = length, .done = wake_waiter}};
    pthread_mutex_lock(&disk->lock);
    sem_init(&waiter.answered, 0, !disk->timing);
    if (disk->timing) {
        const uint64_t next = hard_disk_next_event(disk->model);
        hard_disk_submit(disk->model, &waiter.command, model_now(disk));
        if (hard_disk_next_event(disk->model) != next)
            pthread_cond_signal(&disk->changed);
    }
    pthread_mutex_unlock(&disk->lock);
    while (sem_wait(&waiter.answered) < 0)
        continue;
    sem_destroy(&waiter.answered);
}

static void set_slowdown(uint64_t slowdown)
{
    for (struct served *disk = disks; disk < disks + DISKS; disk++) {
        pthread_mutex_lock(&disk->lock);
        disk->model_base = model_now(disk);
        disk->real_base = real_now();
        disk->slowdown = max_u64(slowdown, 1);
        disk->timing = slowdown != 0;
        pthread_cond_signal(&disk->changed);
        pthread_mutex_unlock(&disk->lock);
    }
}

static void await_idle(void)
{
    for (struct served *disk = disks; disk < disks + DISKS; disk++) {
        pthread_mutex_lock(&disk->lock);
        while (hard_disk_next_event(disk->model) != HARD_DISK_IDLE)
            pthread_cond_wait(&disk->idle, &disk->lock);
        pthread_mutex_unlock(&disk->lock);
    }
}

static void report(char text[CONTENT_BLOCK])
{
    uint64_t seeks = 0, bytes = 0;
    for (struct served *disk = disks; disk < disks + DISKS; disk++) {
        pthread_mutex_lock(&disk->lock);
        const struct hard_disk_counts counts = hard_disk_take_counts(disk->model);
        pthread_mutex_unlock(&disk->lock);
        seeks += counts.seeks;
        bytes += counts.read_bytes + counts.write_bytes;
    }
    memset(text, 0, CONTENT_BLOCK);
    snprintf(text, CONTENT_BLOCK, "{\"seeks\": %" PRIu64 ", \"bytes\": %" PRIu64 "}", seeks, bytes);
}

static void *open_export(int read_only)
{
    (void)read_only;
    const char *const name = nbdkit_export_name();
    unsigned number;
    if (name && strcmp(name, "control") == 0)
        return &control;
    if (name && nbdkit_parse_unsigned("the export's name", name, &number) == 0 && number < DISKS)
        return &disks[number];
    nbdkit_error("an export is \"control\", or a number below %d", DISKS);
    return NULL;
}

static int64_t size_of(void *handle)
{
    return (int64_t)(handle == &control ? CONTENT_BLOCK : usual_hard_disk.capacity_bytes);
}

static int block_sizes(void *handle, uint32_t *minimum, uint32_t *preferred, uint32_t *maximum)
{
    (void)handle;
    *minimum = *preferred = CONTENT_BLOCK;
    *maximum = 32 * MIB;
    return 0;
}

static int yes(void *handle)
{
    (void)handle;
    return 1;
}

static int native_fua(void *handle)
{
    (void)handle;
    return NBDKIT_FUA_NATIVE;
}

static bool whole_blocks(uint32_t count, uint64_t offset)
{
    if ((count | offset) % CONTENT_BLOCK == 0)
        return true;
    nbdkit_error("requests must be in whole blocks of %d bytes", CONTENT_BLOCK);
    nbdkit_set_error(EINVAL);
    return false;
}

static int read_blocks(void *handle, void *bytes, uint32_t count, uint64_t offset, uint32_t flags)
{
    (void)flags;
    if (!whole_blocks(count, offset))
        return -1;
    if (handle == &control) {
        report(bytes);
        return 0;
    }
    struct served *const disk = handle;
    take_time(disk, COMMAND_READ, offset, count);
    pthread_mutex_lock(&disk->content_lock);
    for (uint32_t at = 0; at < count; at += CONTENT_BLOCK)
        content_read(&disk->content, (offset + at) / CONTENT_BLOCK, (uint8_t *)bytes + at);
    pthread_mutex_unlock(&disk->content_lock);
    return 0;
}

static int write_blocks(void *handle, const void *bytes, uint32_t count, uint64_t offset, uint32_t flags)
{
    if (!whole_blocks(count, offset))
        return -1;
    if (handle == &control) {
        char digits[4] = {0};
        set_slowdown(strtoull(memcpy(digits, bytes, sizeof digits - 1), NULL, 10));
        return 0;
    }
    struct served *const disk = handle;
    take_time(disk, flags & NBDKIT_FLAG_FUA ? COMMAND_WRITE_THROUGH : COMMAND_WRITE, offset, count);
    pthread_mutex_lock(&disk->content_lock);
    for (uint32_t at = 0; at < count; at += CONTENT_BLOCK)
        content_write(&disk->content, (offset + at) / CONTENT_BLOCK, (const uint8_t *)bytes + at);
    pthread_mutex_unlock(&disk->content_lock);
    return 0;
}

static int flush(void *handle, uint32_t flags)
{
    (void)flags;
    if (handle == &control)
        await_idle();
    else
        take_time(handle, COMMAND_FLUSH, 0, 0);
    return 0;
}

static struct nbdkit_plugin plugin = {
    .name = "hard-disks",
    .after_fork = start_disks,
    .open = open_export,
    .get_size = size_of,
    .block_size = block_sizes,
    .is_rotational = yes,
    .can_fua = native_fua,
    .pread = read_blocks,
    .pwrite = write_blocks,
    .flush = flush,
};

struct nbdkit_plugin *plugin_init(void);
NBDKIT_REGISTER_PLUGIN(plugin)
