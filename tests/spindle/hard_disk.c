#include "tests/spindle/hard_disk.h"

#include <math.h>
#include <stdlib.h>

enum { LONGEST_DESTAGE = 1 << 20 };

#define STARVED (500 * MILLISECOND)
#define CACHED_TOO_LONG (2 * SECOND)
#define ANGLE_SLACK MICROSECOND /* for rounding: a sector that is this late is still caught */

const struct hard_disk_traits usual_hard_disk = {
    .capacity_bytes = 4 * TIB,
    .rpm = 7200,
    .bytes_per_second = 200000000,
    .settle_time = MILLISECOND,
    .stroke_time = 14 * MILLISECOND,
    .queue_depth = 32,
    .cache_bytes = 64 * MIB,
    .cache_runs = 64,
    .read_ahead_bytes = 2 * MIB,
};

struct hard_disk {
    struct hard_disk_traits traits;
    uint64_t turn_time, track_bytes;
    struct hard_disk_counts counts;

    struct list outside, queue; /* commands that wait for a place in the queue, and those that have one */
    struct list runs;           /* writes that have been answered, as commands of our own */
    uint64_t queued, run_count, cached_bytes;
    uint64_t epoch; /* rises at each flush, which waits for the runs of its own and earlier ones */

    struct command *serving;
    uint64_t serving_bytes, free_at;
    uint64_t head;
    uint64_t buffered_from, read_ahead_to; /* from the first to the head is in the read buffer */
};

struct hard_disk *hard_disk_new(const struct hard_disk_traits *traits)
{
    struct hard_disk *const disk = xcalloc(1, sizeof *disk);
    disk->traits = *traits;
    disk->turn_time = 60 * SECOND / traits->rpm;
    disk->track_bytes = traits->bytes_per_second * 60 / traits->rpm;
    list_init(&disk->outside);
    list_init(&disk->queue);
    list_init(&disk->runs);
    return disk;
}

void hard_disk_free(struct hard_disk *disk)
{
    REQUIRE(!disk->serving);
    free(disk);
}

static uint64_t transfer_time(const struct hard_disk *disk, uint64_t bytes)
{
    return (uint64_t)((unsigned __int128)bytes * SECOND / disk->traits.bytes_per_second);
}

/* The data is one spiral, so a byte passes under the head at the same moment of every turn. */
static uint64_t arrival_at(const struct hard_disk *disk, uint64_t offset, uint64_t now)
{
    const uint64_t distance = max_u64(offset, disk->head) - min_u64(offset, disk->head);
    if (offset < disk->head || distance >= disk->track_bytes)
        now += disk->traits.settle_time +
               (uint64_t)((double)disk->traits.stroke_time *
                          sqrt((double)distance / (double)disk->traits.capacity_bytes));
    const uint64_t turn = disk->turn_time;
    const uint64_t wait = (transfer_time(disk, offset) % turn + turn - now % turn) % turn;
    return now + (wait > turn - ANGLE_SLACK ? 0 : wait);
}

static bool starts_in_buffer(const struct hard_disk *disk, const struct command *command)
{
    return command->kind == COMMAND_READ && disk->buffered_from <= command->offset &&
           command->offset < disk->head;
}

static uint64_t start_of(const struct hard_disk *disk, const struct command *command, uint64_t now)
{
    if (!starts_in_buffer(disk, command))
        return arrival_at(disk, command->offset, now);
    return command->offset + command->length <= disk->head ? now : arrival_at(disk, disk->head, now);
}

static void answer(struct hard_disk *disk, struct command *command)
{
    list_remove(&command->link);
    disk->queued--;
    command->done(command);
}

static bool cache_write(struct hard_disk *disk, const struct command *write, uint64_t now)
{
    if (disk->cached_bytes && disk->cached_bytes + write->length > disk->traits.cache_bytes)
        return false;
    list_for_each (run, &disk->runs, struct command, link)
        if (run->epoch == disk->epoch && run->offset + run->length == write->offset) {
            run->length += write->length;
            disk->cached_bytes += write->length;
            return true;
        }
    if (disk->run_count == disk->traits.cache_runs)
        return false;
    struct command *const run = xcalloc(1, sizeof *run);
    *run = (struct command){.kind = COMMAND_WRITE,
                            .offset = write->offset,
                            .length = write->length,
                            .arrived = now,
                            .epoch = disk->epoch};
    list_append(&disk->runs, &run->link);
    disk->run_count++;
    disk->cached_bytes += write->length;
    return true;
}

/* Answers what needs no head, and fills the queue. */
static void admit(struct hard_disk *disk, uint64_t now)
{
    do {
        while (disk->queued < disk->traits.queue_depth && !list_empty(&disk->outside)) {
            struct command *const command = list_first(&disk->outside, struct command, link);
            list_remove(&command->link);
            list_append(&disk->queue, &command->link);
            disk->queued++;
            command->arrived = now;
            command->epoch = command->kind == COMMAND_FLUSH ? disk->epoch++ : 0;
        }
        bool room = true;
        list_for_each (command, &disk->queue, struct command, link) {
            const struct command *const oldest = list_first(&disk->runs, struct command, link);
            if (command->kind == COMMAND_WRITE)
                room = room && cache_write(disk, command, now);
            if ((command->kind == COMMAND_WRITE && room) ||
                (command->kind == COMMAND_FLUSH && (!oldest || oldest->epoch > command->epoch)))
                answer(disk, command);
        }
    } while (disk->queued < disk->traits.queue_depth && !list_empty(&disk->outside));
}

struct choice {
    struct command *command;
    uint64_t start;
    bool urgent;
};

static void consider(const struct hard_disk *disk, struct choice *best, struct command *command, uint64_t now)
{
    const bool awaited = command->kind == COMMAND_WRITE && command->epoch < disk->epoch;
    const bool urgent =
        awaited || now - command->arrived > (command->kind == COMMAND_WRITE ? CACHED_TOO_LONG : STARVED);
    const uint64_t start = start_of(disk, command, now);
    if (!best->command || (urgent != best->urgent ? urgent : start < best->start))
        *best = (struct choice){command, start, urgent};
}

static void serve_nearest(struct hard_disk *disk, uint64_t now)
{
    struct choice best = {0};
    list_for_each (command, &disk->queue, struct command, link)
        if (command->kind == COMMAND_READ || command->kind == COMMAND_WRITE_THROUGH)
            consider(disk, &best, command, now);
    list_for_each (run, &disk->runs, struct command, link)
        consider(disk, &best, run, now);
    struct command *const command = disk->serving = best.command;
    if (!command)
        return;

    disk->serving_bytes =
        command->kind == COMMAND_WRITE ? min_u64(command->length, LONGEST_DESTAGE) : command->length;
    const bool buffered = starts_in_buffer(disk, command);
    const uint64_t from = buffered ? disk->head : command->offset;
    const uint64_t to = max_u64(from, command->offset + disk->serving_bytes);
    const bool onward = from >= disk->head && from - disk->head < disk->track_bytes;
    disk->counts.seeks += !onward || best.start - now > disk->turn_time / 2;
    /* Rounding must not add up over a stream. */
    disk->free_at = best.start + transfer_time(disk, to) - transfer_time(disk, from);
    disk->counts.busy_time += disk->free_at - now;
    if (command->kind != COMMAND_READ)
        disk->buffered_from = to;
    else if (!buffered && from != disk->head)
        disk->buffered_from = from;
    disk->head = to;
    disk->buffered_from = max_u64(disk->buffered_from, to - min_u64(to, 2 * disk->traits.read_ahead_bytes));
    disk->read_ahead_to =
        command->kind == COMMAND_READ ? command->offset + command->length + disk->traits.read_ahead_bytes : 0;
}

static void finish_serving(struct hard_disk *disk)
{
    struct command *const command = disk->serving;
    if (command->kind != COMMAND_WRITE) {
        answer(disk, command);
        return;
    }
    disk->cached_bytes -= disk->serving_bytes;
    command->offset += disk->serving_bytes;
    command->length -= disk->serving_bytes;
    if (command->length)
        return;
    list_remove(&command->link);
    disk->run_count--;
    free(command);
}

void hard_disk_advance(struct hard_disk *disk, uint64_t now)
{
    while (disk->serving && disk->free_at <= now) {
        finish_serving(disk);
        admit(disk, disk->free_at);
        serve_nearest(disk, disk->free_at);
    }
}

static void read_ahead_while_idle(struct hard_disk *disk, uint64_t now)
{
    const uint64_t passed =
        (uint64_t)((unsigned __int128)(now - disk->free_at) * disk->traits.bytes_per_second / SECOND);
    disk->head = max_u64(disk->head, min_u64(disk->head + passed, disk->read_ahead_to));
    disk->free_at = now;
}

void hard_disk_submit(struct hard_disk *disk, struct command *command, uint64_t now)
{
    hard_disk_advance(disk, now);
    disk->counts.flushes += command->kind == COMMAND_FLUSH;
    if (command->kind == COMMAND_READ)
        disk->counts.read_bytes += command->length;
    else if (command->kind != COMMAND_FLUSH)
        disk->counts.write_bytes += command->length;
    list_append(&disk->outside, &command->link);
    admit(disk, now);
    if (!disk->serving) {
        read_ahead_while_idle(disk, now);
        serve_nearest(disk, now);
    }
}

uint64_t hard_disk_next_event(const struct hard_disk *disk)
{
    return disk->serving ? disk->free_at : HARD_DISK_IDLE;
}

struct hard_disk_counts hard_disk_take_counts(struct hard_disk *disk)
{
    const struct hard_disk_counts counts = disk->counts;
    disk->counts = (struct hard_disk_counts){0};
    return counts;
}

/* The root of the distance between two random points of a unit line is 8/15 on average. */
uint64_t hard_disk_mean_access(const struct hard_disk_traits *traits)
{
    return traits->settle_time + traits->stroke_time * 8 / 15 + 30 * SECOND / traits->rpm;
}
