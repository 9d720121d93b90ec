#include "daemon/array/drive/drive.h"

#include "daemon/array/drive/precedence.h"
#include "daemon/array/drive/unanswered.h"

#include <errno.h>
#include <stdlib.h>

enum {
    QUEUE_DEPTH = 64,   /* the deadline starts at the disk, so a long queue is not mistaken for a hang */
    FROM_THE_QUEUE = 8, /* that many may start however deep urgent I/O keeps the disk */
    WRITE_ATTEMPTS = 3,
    MOST_PATIENCE = 3, /* timeouts */

};

static uint64_t now(const struct drive *drive)
{
    return scheduler_now(drive->set->scheduler);
}

static void free_io(struct io *io)
{
    if (io->drive->retry == io)
        io->drive->retry = NULL;
    arena_release(io->memory);
    free(io);
}

static void tell(struct io *io, int result, bool settled)
{
    void (*const finish)(void *, int, bool) = io->finish;
    io->finish = NULL;
    if (finish)
        finish(io->context, result, settled);
}

static void free_if_drained(struct drive *drive)
{
    if (!drive->closed || drive->active_count || drive->holds)
        return;
    list_remove(&drive->link);
    drive->disk->close(drive->disk);
    arena_release(drive->kept);
    free(drive->path);
    free(drive);
}

struct drive *drive_hold(struct drive *drive)
{
    drive->holds++;
    return drive;
}

void drive_release(struct drive *drive)
{
    drive->holds--;
    free_if_drained(drive);
}

void drive_cancel_queued(struct drive *drive)
{
    list_for_each (io, &drive->queued, struct io, link) {
        if (io->request.op == DISK_READ && !drive->broken)
            continue;
        list_remove(&io->link);
        drive->queued_count--;
        tell(io, -ECANCELED, true);
        free_io(io);
    }
}

static void break_drive(struct drive *drive)
{
    if (drive->broken)
        return;
    drive->broken = true;
    drive->set->scheduler->runtime->disarm(drive->set->scheduler->runtime, &drive->deadline);
    drive_cancel_queued(drive);
    list_for_each (io, &drive->active, struct io, link)
        tell(io, -ENODEV, false);
    if (drive->active_count && drive->disk->abandon)
        drive->disk->abandon(drive->disk);
}

void drive_close(struct drive *drive)
{
    if (!drive || drive->closed)
        return;
    break_drive(drive);
    drive->closed = true;
    list_append(&drive->set->lingering, &drive->link);
    free_if_drained(drive);
}

void drive_report_fault(struct drive *drive, enum drive_fault fault)
{
    if (drive->hooks)
        drive->hooks->fault(drive, fault);
    else
        break_drive(drive);
}

static void arm_deadline(struct drive *drive, uint64_t due)
{
    const uint64_t time = now(drive);
    drive->deadline_due = max_u64(due, time + 1);
    drive->set->scheduler->runtime->arm(drive->set->scheduler->runtime, &drive->deadline,
                                        drive->deadline_due - time);
}

bool drive_overdue(const struct drive *drive, uint64_t age)
{
    const struct io *const oldest = list_first(&drive->active, struct io, link);
    return oldest && now(drive) - oldest->started >= age;
}

static bool in_place(enum io_purpose purpose)
{
    return purpose == IO_BLOCKS || purpose == IO_CLIENT_READ || purpose == IO_STREAM;
}

bool io_was_slow(const struct io *io)
{
    return io->attempts && now(io->drive) - io->started >= min_u64(SECOND, io->drive->set->timeout / 2);
}

static void report_unheard(struct drive *drive, const struct io *io)
{
    if (drive->hooks && io->request.op == DISK_READ && in_place(io->purpose))
        drive->hooks->unheard_error(drive, io->request.offset, io->request.length, io_was_slow(io));
}

static void check_deadline(struct timer *timer)
{
    struct drive *const drive = CONTAINER_OF(timer, struct drive, deadline);
    const struct io *const oldest = list_first(&drive->active, struct io, link);
    if (!oldest)
        return;
    const uint64_t timeout = drive->set->timeout;
    /* A timer this late means that we were stopped, and the disk is not to blame. */
    if (now(drive) > drive->deadline_due + timeout / 8)
        drive->excused_until = now(drive) + timeout / 2;
    const uint64_t due = max_u64(oldest->started + timeout, drive->excused_until);
    if (now(drive) < due) {
        arm_deadline(drive, min_u64(due, now(drive) + timeout / 4));
    } else if (drive->hooks && !drive_overdue(drive, MOST_PATIENCE * timeout) &&
               drive->hooks->patient(drive)) {
        arm_deadline(drive, now(drive) + timeout / 4);
    } else {
        drive->counters->timeouts++;
        report_unheard(drive, oldest); /* a disk may spend minutes on a bad sector */
        drive_report_fault(drive, DRIVE_HUNG);
    }
}

void add_traffic(struct member_counters *to, const struct member_counters *from)
{
    to->read_bytes += from->read_bytes;
    to->write_bytes += from->write_bytes;
    to->reads += from->reads;
    to->writes += from->writes;
    to->flushes += from->flushes;
    to->block_read_bytes += from->block_read_bytes;
    to->block_write_bytes += from->block_write_bytes;
    to->log_write_bytes += from->log_write_bytes;
    for (enum timed_op op = 0; op < TIMED_OPS; op++) {
        to->times[op].count += from->times[op].count;
        to->times[op].time += from->times[op].time;
    }
}

void drive_hand_over(struct drive *drive, void *owner, const struct drive_hooks *hooks,
                     struct member_counters *counters)
{
    add_traffic(counters, &drive->own_counters);
    drive->counters = counters;
    drive->hooks = hooks;
    drive->owner = owner;
}

void drive_count_read(const struct drive *drive, enum io_purpose purpose, uint64_t length)
{
    drive->counters->reads++;
    drive->counters->read_bytes += length;
    drive->counters->block_read_bytes += in_place(purpose) ? length : 0;
}

static void count(const struct drive *drive, const struct io *io)
{
    struct member_counters *const counters = drive->counters;
    const uint64_t length = io->request.length;
    if (io->request.op == DISK_READ) {
        drive_count_read(drive, io->purpose, length);
    } else if (io->request.op == DISK_WRITE) {
        counters->writes++;
        counters->write_bytes += length;
        counters->block_write_bytes += in_place(io->purpose) ? length : 0;
        counters->log_write_bytes += io->purpose == IO_LOG ? length : 0;
    } else if (io->request.op == DISK_FLUSH) {
        counters->flushes++;
    }
}

static void launch(struct drive *drive, struct io *io)
{
    io->started = now(drive);
    io->covers = drive->writes_done;
    precedence_note_launch(drive, io);
    io->attempts++;
    drive->flushing |= io->request.op == DISK_FLUSH;

    list_append(&drive->active, &io->link);
    drive->active_count++;
    if (!drive->deadline.armed)
        arm_deadline(drive, io->started + drive->set->timeout / 4);
    count(drive, io);
    unanswered_add(drive, io, 1);
    drive->disk->submit(drive->disk, &io->request);
}

static bool could_merge(const struct io *a, const struct io *b)
{
    return a->request.op == b->request.op && a->request.offset <= b->request.offset + b->request.length &&
           b->request.offset <= a->request.offset + a->request.length;
}

/* A retry keeps new neighbours back from the moment that its turn comes, and starts when the old ones have
 * ended. */
static bool read_held_back(struct drive *drive, const struct io *io)
{
    if (io->retry && !drive->retry)
        drive->retry = io;
    if (io != drive->retry)
        return drive->retry && (io->retry || could_merge(io, drive->retry));
    list_for_each (other, &drive->active, struct io, link)
        if (could_merge(io, other))
            return true;
    return false;
}

static bool held_back(struct drive *drive, const struct io *io)
{
    if (must_give_way(drive, io))
        return true;
    if (io->request.op == DISK_READ)
        return read_held_back(drive, io);
    /* The kernel reports a lost write to only one of two flushes, and the other might be believed first. */
    if (io->request.op == DISK_FLUSH)
        return drive->flushing;
    const bool changes_disk = io->request.op == DISK_WRITE || io->request.op == DISK_DISCARD;
    return changes_disk && io->purpose != IO_OWNER && drive->hooks && !drive->hooks->may_write(drive);
}

void drive_resume(struct drive *drive)
{
    list_for_each (io, &drive->queued, struct io, link) {
        if (drive->active_count >= QUEUE_DEPTH && drive->dequeued >= FROM_THE_QUEUE)
            return;
        if (held_back(drive, io))
            continue;
        list_remove(&io->link);
        drive->queued_count--;
        drive->dequeued++;
        io->dequeued = true;
        launch(drive, io);
    }
}

void drive_submit(struct drive *drive, struct io *io)
{
    if (drive->active_count < (io_is_urgent(io) ? 2 : 1) * QUEUE_DEPTH && !held_back(drive, io)) {
        launch(drive, io);
    } else {
        precedence_enqueue(drive, io);
        drive->queued_count++;
    }
}

static void note_read(struct drive *drive, const struct io *io)
{
    const uint64_t took = now(drive) - io->started;
    drive->latency = drive->latency ? (7 * drive->latency + took) / 8 : took;
    if (io->lagging) {
        drive->lagging--;
        drive->slow_until = now(drive) + min_u64(8 * took, 2 * SECOND);
    }
    drive->counters->read_errors += io->request.result < 0;
    if (io->lagging && io->request.result < 0)
        report_unheard(drive, io);
}

/* Returns whether the I/O has been sent again. A flush never is: the kernel may have dropped the pages. */
static bool handle_result(struct drive *drive, struct io *io)
{
    const int result = io->request.result;
    const enum disk_op op = io->request.op;
    if (op == DISK_READ)
        note_read(drive, io);
    if (op == DISK_WRITE && !io->request.durable)
        drive->writes_done++;
    if (op == DISK_FLUSH && result == 0)
        drive->writes_flushed = max_u64(drive->writes_flushed, io->covers);

    if (result == -ENOTCONN) {
        drive_report_fault(drive, DRIVE_GONE);
    } else if (result == 0 || op == DISK_READ || op == DISK_DISCARD) {
        return false;
    } else if (result == -ENOSPC) {
        if (drive->hooks)
            drive->hooks->no_space(drive);
    } else if (op == DISK_FLUSH || io->request.durable) {
        drive->counters->flush_errors++;
        drive->counters->write_errors += op == DISK_WRITE;
        drive_report_fault(drive, DRIVE_FLUSH_FAILED);
    } else {
        drive->counters->write_errors++;
        if (io->attempts < WRITE_ATTEMPTS) {
            drive_submit(drive, io);
            return true;
        }
        drive_report_fault(drive, DRIVE_WRITE_FAILED);
    }
    return false;
}

static void note_answer(struct drive *drive, const struct io *io)
{
    const uint64_t time = now(drive);
    const enum disk_op op = io->request.op;
    seeks_note_answer(&drive->seeks, &io->request, io->started, time);
    if (op == DISK_DISCARD)
        return;
    struct op_times *const times = &drive->counters->times[op == DISK_READ    ? TIMED_READ
                                                           : op == DISK_WRITE ? TIMED_WRITE
                                                                              : TIMED_FLUSH];
    times->count++;
    times->time += time - io->started;
}

static void complete(struct disk_io *request)
{
    struct io *const io = CONTAINER_OF(request, struct io, request);
    struct drive *const drive = io->drive;
    list_remove(&io->link);
    drive->active_count--;
    drive->dequeued -= io->dequeued;
    io->dequeued = false;
    unanswered_add(drive, io, -1);
    drive->flushing &= request->op != DISK_FLUSH;
    precedence_note_end(drive, io);
    if (!drive->broken)
        note_answer(drive, io);

    drive_hold(drive);
    if (drive->broken || !handle_result(drive, io)) {
        tell(io, request->result, true);
        free_io(io);
    }
    if (!drive->broken)
        drive_resume(drive);
    drive_release(drive);
}

struct io *drive_new_io(struct drive *drive, enum disk_op op, enum io_purpose purpose, struct arena *memory,
                        uint32_t segment_count)
{
    struct io *const io = xrealloc(NULL, 1, sizeof *io + segment_count * sizeof(struct iovec));
    *io = (struct io){
        .request = {.op = op, .segments = io->segments, .segment_count = segment_count, .done = complete},
        .drive = drive,
        .purpose = purpose,
        .memory = memory ? arena_hold(memory) : NULL,
    };
    return io;
}

static struct io *new_read(struct drive *drive, enum io_purpose purpose, struct arena *memory,
                           uint64_t offset, uint8_t *data, size_t length, void (*finish)(void *, int, bool),
                           void *context)
{
    struct io *const io = drive_new_io(drive, DISK_READ, purpose, memory, 1);
    io->request.offset = offset;
    io->request.length = length;
    io->segments[0].iov_base = data;
    io->segments[0].iov_len = length;
    io->finish = finish;
    io->context = context;
    return io;
}

struct io *drive_start_read(struct drive *drive, enum io_purpose purpose, struct arena *memory,
                            uint64_t offset, uint8_t *data, size_t length, void (*finish)(void *, int, bool),
                            void *context)
{
    struct io *const io = new_read(drive, purpose, memory, offset, data, length, finish, context);
    drive_submit(drive, io);
    return io;
}

struct io *drive_start_retry(struct drive *drive, enum io_purpose purpose, struct arena *memory,
                             uint64_t offset, uint8_t *data, void (*finish)(void *, int, bool), void *context)
{
    struct io *const io = new_read(drive, purpose, memory, offset, data, DISK_ALIGNMENT, finish, context);
    io->retry = true;
    drive_submit(drive, io);
    return io;
}

void drive_forsake(struct io *io)
{
    if (io->attempts == 0) {
        list_remove(&io->link);
        io->drive->queued_count--;
        io->drive->slow_until = now(io->drive) + 100 * MILLISECOND;
        free_io(io);
        return;
    }
    io->finish = NULL;
    io->lagging = true;
    io->drive->lagging++;
}

bool drive_slow(const struct drive *drive)
{
    return drive->lagging || (drive->slow_until && now(drive) < drive->slow_until);
}

uint64_t drive_latency(const struct drive *drive)
{
    return drive->latency;
}

bool drive_seeks(const struct drive *drive)
{
    return drive->seeks.believed;
}

uint64_t drive_seek_time(const struct drive *drive)
{
    return drive->seeks.time;
}

uint64_t drive_silence(const struct drive *drive)
{
    const struct io *const oldest = list_first(&drive->active, struct io, link);
    return oldest ? now(drive) - max_u64(oldest->started, drive->seeks.last_answer) : 0;
}

bool drive_wrote_within(const struct drive *drive, uint64_t time)
{
    return drive->seeks.last_write && now(drive) - drive->seeks.last_write < time;
}

uint32_t drive_backlog(const struct drive *drive)
{
    return drive->active_count + drive->queued_count;
}

struct pending_open {
    struct disk_opening opening;
    bool ended;
    struct signal ending;
};

static void opened(struct disk_opening *opening)
{
    struct pending_open *const pending = CONTAINER_OF(opening, struct pending_open, opening);
    pending->ended = true;
    signal_raise(&pending->ending);
}

struct drive *drive_open(struct drive_set *set, struct disk_opening *opening)
{
    struct pending_open pending = {.opening = *opening};
    pending.opening.timeout = set->timeout;
    pending.opening.done = opened;
    signal_init(&pending.ending);
    set->source->open(set->source, &pending.opening);
    while (!pending.ended)
        signal_wait(&pending.ending);
    *opening = pending.opening;
    if (!opening->disk)
        return NULL;

    struct drive *const drive = xcalloc(1, sizeof *drive);
    drive->set = set;
    drive->disk = opening->disk;
    drive->path = xstrdup(opening->path);
    drive->counters = &drive->own_counters;
    drive->deadline.fire = check_deadline;
    drive->writes_done = 1; /* a killed process may have left writes that are visible but not durable */
    memcpy(drive->identity, opening->identity, sizeof drive->identity);
    seeks_init(&drive->seeks, drive->disk);
    list_init(&drive->active);
    list_init(&drive->queued);
    list_init(&drive->link);
    return drive;
}

void drive_set_init(struct drive_set *set, struct scheduler *scheduler, struct disk_source *source,
                    uint64_t timeout)
{
    *set = (struct drive_set){.scheduler = scheduler, .source = source, .timeout = timeout};
    list_init(&set->lingering);
}

void drive_set_end(struct drive_set *set)
{
    list_for_each (drive, &set->lingering, struct drive, link) {
        list_remove(&drive->link);
        drive->set = NULL;
    }
}

void drive_set_keep(struct drive_set *set, struct arena *memory)
{
    list_for_each (drive, &set->lingering, struct drive, link)
        drive->kept = drive->kept ? drive->kept : arena_hold(memory);
}

bool drive_set_lingers(const struct drive_set *set, const char *identity)
{
    list_for_each (drive, &set->lingering, struct drive, link)
        if (strcmp(drive->identity, identity) == 0)
            return true;
    return false;
}

const char *drive_fault_text(enum drive_fault fault)
{
    static const char *const texts[] = {
        [DRIVE_GONE] = "it is unplugged or disconnected",
        [DRIVE_HUNG] = "it did not answer within disk_timeout",
        [DRIVE_WRITE_FAILED] = "a write failed three times",
        [DRIVE_FLUSH_FAILED] = "a flush failed",
        [DRIVE_UNREADABLE] = "nothing can be read from it",
        [DRIVE_FULL] = "there is no space left under it",
    };
    return texts[fault];
}
