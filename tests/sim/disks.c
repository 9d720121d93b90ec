#include "tests/sim/disks.h"

#include "tests/sim/clock.h"
#include "tests/sim/report.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Delays are multiples of this, so that completions often arrive together. */
#define INSTANT (10 * MICROSECOND)

struct handle {
    struct disk opened;
    struct sim_disks *disks;
    struct sim_disk *disk;
    enum disk_access access;
    bool dead;
    struct list transfers, link;
};

struct transfer {
    struct timer timer;
    struct handle *handle;
    struct disk_io *io;
    uint64_t submitted;
    bool performed, troubled;
    int result;
    struct list link;
};

struct pending_open {
    struct timer timer;
    struct sim_disks *disks;
    struct disk_opening *opening;
};

struct pending_query {
    struct timer timer;
    struct disk_query *query;
};

struct page_cursor {
    const struct iovec *segment;
    size_t used;
};

static const char *const op_names[] = {"read", "write", "flush", "discard"};

static uint8_t *next_page(struct page_cursor *cursor)
{
    while (cursor->used == cursor->segment->iov_len)
        *cursor = (struct page_cursor){cursor->segment + 1, 0};
    cursor->used += PAGE_BYTES;
    return (uint8_t *)cursor->segment->iov_base + cursor->used - PAGE_BYTES;
}

static uint64_t draw_latency(const struct sim_disks *disks)
{
    return draw_scale(1, disks->latency / INSTANT) * INSTANT;
}

static int read_pages(const struct sim_disk *disk, const struct disk_io *io)
{
    struct page_cursor cursor = {io->segments, 0};
    bool readable = true;
    for (uint64_t at = io->offset; at < io->offset + io->length; at += PAGE_BYTES)
        readable &= medium_read(&disk->medium, at / PAGE_BYTES, next_page(&cursor));
    return readable ? 0 : -EIO;
}

static void write_pages(struct sim_disk *disk, const struct disk_io *io, uint64_t offset, bool torn,
                        uint64_t completion)
{
    struct page_cursor cursor = {io->segments, 0};
    for (uint64_t at = offset; at < min_u64(offset + io->length, disk->size_bytes); at += PAGE_BYTES) {
        const uint8_t *const bytes = next_page(&cursor);
        const unsigned sectors = torn && one_in(2) ? (unsigned)draw_below(ALL_SECTORS) : ALL_SECTORS;
        medium_write(&disk->medium, at / PAGE_BYTES, bytes, sectors, completion);
    }
}

/* What a write that fails, or is cut short, leaves behind. */
static void write_some_pages(struct sim_disk *disk, const struct disk_io *io)
{
    if (one_in(2))
        write_pages(disk, io, io->offset, one_in(2), clock_now());
}

static bool needs_new_pages(const struct sim_disk *disk, const struct disk_io *io)
{
    for (uint64_t at = io->offset; at < io->offset + io->length; at += PAGE_BYTES)
        if (!medium_allocated(&disk->medium, at / PAGE_BYTES))
            return true;
    return false;
}

static bool strikes(struct transfer *transfer, uint32_t odds, const char *name)
{
    if (!one_in(odds))
        return false;
    tally(name);
    transfer->troubled = true;
    return true;
}

static enum space space_under(const struct handle *handle)
{
    return handle->disks->space ? handle->disks->space : handle->disk->faults.space;
}

static int perform_write(struct transfer *transfer, uint64_t completion)
{
    struct sim_disk *const disk = transfer->handle->disk;
    const struct disk_io *const io = transfer->io;
    const enum space space = space_under(transfer->handle);
    if (space == SPACE_NO_WRITES || (space == SPACE_NO_NEW_PAGES && needs_new_pages(disk, io))) {
        if (one_in(4))
            write_some_pages(disk, io);
        return -ENOSPC;
    }
    if (strikes(transfer, disk->faults.write_error, "disk: failed write")) {
        write_some_pages(disk, io);
        return -EIO;
    }
    if (strikes(transfer, disk->faults.misdirected_write, "disk: misdirected write"))
        write_pages(disk, io, medium_draw_page(&disk->medium) * PAGE_BYTES, false, completion);
    else if (strikes(transfer, disk->faults.torn_write, "disk: torn write"))
        write_pages(disk, io, io->offset, true, completion);
    else if (!strikes(transfer, disk->faults.lost_write, "disk: lost write"))
        write_pages(disk, io, io->offset, false, completion);
    return 0;
}

/* A durable write that is still in flight goes down with the cache, and says so. */
static int fail_flush(struct handle *handle, int result)
{
    medium_lose_cache(&handle->disk->medium);
    list_for_each (transfer, &handle->transfers, struct transfer, link)
        if (transfer->performed && transfer->io->durable)
            transfer->result = result;
    return result;
}

static int perform_flush(struct transfer *transfer)
{
    struct sim_disk *const disk = transfer->handle->disk;
    if (space_under(transfer->handle) == SPACE_NO_FLUSHES && !list_empty(&disk->medium.dirty))
        return fail_flush(transfer->handle, -ENOSPC);
    if (strikes(transfer, disk->faults.flush_error, "disk: failed flush"))
        return fail_flush(transfer->handle, -EIO);
    medium_flush(&disk->medium, transfer->submitted);
    return 0;
}

static bool meets_bad_sector(const struct sim_disk *disk, const struct disk_io *io)
{
    for (uint64_t at = io->offset; io->op == DISK_READ && at < io->offset + io->length; at += PAGE_BYTES)
        if (medium_unreadable(&disk->medium, at / PAGE_BYTES))
            return true;
    return false;
}

static bool merged_with_bad_read(const struct transfer *transfer)
{
    const struct handle *const handle = transfer->handle;
    const struct disk_io *const io = transfer->io;
    list_for_each (other, &handle->transfers, struct transfer, link)
        if ((other->io->offset + other->io->length == io->offset ||
             io->offset + io->length == other->io->offset) &&
            meets_bad_sector(handle->disk, other->io))
            return true;
    return false;
}

static int perform_read(struct transfer *transfer)
{
    const struct handle *const handle = transfer->handle;
    if (strikes(transfer, handle->disk->faults.read_error, "disk: failed read"))
        return -EIO;
    if (handle->disks->merges && merged_with_bad_read(transfer)) {
        tally("disk: read failed with its neighbour");
        return -EIO;
    }
    return read_pages(handle->disk, transfer->io);
}

static uint64_t draw_recovery_time(struct transfer *transfer)
{
    const struct handle *const handle = transfer->handle;
    if (!handle->disks->recovery_time || !meets_bad_sector(handle->disk, transfer->io))
        return 0;
    tally("disk: read failed late");
    transfer->troubled |= handle->access != DISK_INSPECT;
    const uint64_t time = draw_between(handle->disks->recovery_time / 2, handle->disks->recovery_time);
    return handle->disk->faults.stubborn && one_in(2) ? 4 * time : time;
}

static int perform(struct transfer *transfer, uint64_t completion)
{
    struct sim_disk *const disk = transfer->handle->disk;
    const struct disk_io *const io = transfer->io;
    late_land_due(disk);
    switch (io->op) {
    case DISK_READ:
        return perform_read(transfer);
    case DISK_WRITE:
        return perform_write(transfer, completion);
    case DISK_FLUSH:
        return perform_flush(transfer);
    case DISK_DISCARD:
        medium_discard(&disk->medium, io->offset / PAGE_BYTES, io->length / PAGE_BYTES, completion);
        break;
    }
    return 0;
}

static void complete(struct transfer *transfer)
{
    struct disk_io *const io = transfer->io;
    if (transfer->troubled)
        transfer->handle->disk->troubled_at = clock_now();
    if (io->durable && !transfer->result)
        medium_flush_pages(&transfer->handle->disk->medium, io->offset / PAGE_BYTES, io->length / PAGE_BYTES);
    io->result = transfer->result;
    list_remove(&transfer->link);
    free(transfer);
    io->done(io);
}

static void advance_transfer(struct timer *timer)
{
    struct transfer *const transfer = CONTAINER_OF(timer, struct transfer, timer);
    const struct handle *const handle = transfer->handle;
    const struct disk_io *const io = transfer->io;
    if (transfer->performed) {
        complete(transfer);
    } else if (handle->disk->faults.hung) {
        transfer->troubled = true;
    } else {
        const uint64_t delay = draw_latency(handle->disks) + draw_recovery_time(transfer);
        transfer->result = perform(transfer, clock_now() + delay);
        transfer->performed = true;
        trace("    %s %s page %" PRIu64 "+%" PRIu64 ": %d", handle->disk->path, op_names[io->op],
              io->offset / PAGE_BYTES, io->length / PAGE_BYTES, transfer->result);
        clock_arm(timer, delay);
    }
}

static void abort_transfer(struct transfer *transfer)
{
    transfer->performed = true;
    transfer->result = -ENOTCONN;
    clock_arm(&transfer->timer, INSTANT);
}

static bool well_formed(const struct disk *opened, const struct disk_io *io)
{
    if (io->durable && (io->op != DISK_WRITE || !opened->durable_writes))
        return false;
    if (io->op == DISK_FLUSH)
        return true;
    if ((io->offset | io->length) % DISK_ALIGNMENT || io->offset + io->length > opened->size_bytes)
        return false;
    if (io->op == DISK_DISCARD)
        return true;
    uint64_t total = 0;
    for (uint32_t i = 0; i < io->segment_count; i++) {
        if (((uintptr_t)io->segments[i].iov_base | io->segments[i].iov_len) % DISK_ALIGNMENT)
            return false;
        total += io->segments[i].iov_len;
    }
    return total && total == io->length && total <= DISK_MAX_TRANSFER &&
           io->segment_count <= DISK_MAX_SEGMENTS;
}

static void check_io(const struct handle *handle, const struct disk_io *io)
{
    const char *const path = handle->disk->path;
    if (!well_formed(&handle->opened, io))
        violation("malformed %s of %s: %" PRIu64 "+%" PRIu64, op_names[io->op], path, io->offset, io->length);
    if (io->op != DISK_WRITE && io->op != DISK_DISCARD)
        return;
    if (io->op == DISK_DISCARD && io->offset >= MIB && handle->disks->forbid_discards)
        violation("discarded blocks of %s, whose space the client wanted kept", path);
    if (handle->disk->foreign)
        violation("wrote to %s, which is not the array's", path);
    if (handle->access != DISK_READ_WRITE || handle->disks->forbid_writes)
        violation("wrote to %s while read-only", path);
}

static uint64_t wake(struct sim_disk *disk)
{
    if (disk->spin_up && disk->awake_at <= clock_now())
        disk->awake_at = clock_now() + disk->spin_up;
    disk->spin_up = 0;
    return disk->awake_at - min_u64(disk->awake_at, clock_now());
}

static void handle_submit(struct disk *opened, struct disk_io *io)
{
    struct handle *const handle = CONTAINER_OF(opened, struct handle, opened);
    check_io(handle, io);
    struct transfer *const transfer = xcalloc(1, sizeof *transfer);
    *transfer = (struct transfer){
        .timer.fire = advance_transfer, .handle = handle, .io = io, .submitted = clock_now()};
    list_append(&handle->transfers, &transfer->link);
    const uint64_t delay = handle->disk->faults.delay;
    transfer->troubled = handle->dead || delay;
    if (handle->dead)
        abort_transfer(transfer);
    else
        clock_arm(&transfer->timer,
                  wake(handle->disk) + draw_latency(handle->disks) + (delay ? draw_below(delay) : 0));
}

static void handle_abandon(struct disk *opened)
{
    struct handle *const handle = CONTAINER_OF(opened, struct handle, opened);
    handle->dead = true;
    list_for_each (transfer, &handle->transfers, struct transfer, link) {
        if (!transfer->performed && transfer->io->op == DISK_WRITE)
            write_some_pages(handle->disk, transfer->io);
        abort_transfer(transfer);
    }
}

static bool handle_gone(struct disk *opened)
{
    return CONTAINER_OF(opened, struct handle, opened)->dead;
}

static bool handle_may_peek(const struct disk *opened)
{
    const struct handle *const handle = CONTAINER_OF(opened, const struct handle, opened);
    return handle->disks->cached && !handle->dead;
}

/* A miss may leave anything in the buffer. */
static bool handle_peek(const struct disk *opened, uint64_t offset, const struct iovec *to)
{
    const struct handle *const handle = CONTAINER_OF(opened, const struct handle, opened);
    const struct disk_io io = {
        .op = DISK_READ, .offset = offset, .length = to->iov_len, .segments = to, .segment_count = 1};
    check_io(handle, &io);
    const bool hit = !handle->dead && !one_in(8) && read_pages(handle->disk, &io) == 0;
    trace("    %s peek page %" PRIu64 "+%" PRIu64 ": %s", handle->disk->path, offset / PAGE_BYTES,
          io.length / PAGE_BYTES, hit ? "hit" : "miss");
    tally(hit ? "disk: read from the cache" : "disk: missed the cache");
    if (!hit)
        memset(to->iov_base, 0x5a, to->iov_len);
    return hit;
}

static void handle_close(struct disk *opened)
{
    struct handle *const handle = CONTAINER_OF(opened, struct handle, opened);
    if (!list_empty(&handle->transfers))
        violation("closed %s with I/O in flight", handle->disk->path);
    trace("    %s closed", handle->disk->path);
    handle->disks->open_handles--;
    list_remove(&handle->link);
    free(handle);
}

static struct disk *handle_new(struct sim_disks *disks, struct sim_disk *disk, enum disk_access access)
{
    struct handle *const handle = xcalloc(1, sizeof *handle);
    *handle = (struct handle){.disks = disks, .disk = disk, .access = access};
    handle->opened = (struct disk){
        .size_bytes = disk->size_bytes,
        .exclusive = disks->exclusive,
        .durable_writes = disks->durable_writes,
        .rotational = disks->rotational,
        .submit = handle_submit,
        .close = handle_close,
        .gone = disks->can_tell_gone ? handle_gone : NULL,
        .abandon = disks->can_abandon ? handle_abandon : NULL,
        .may_peek = handle_may_peek,
        .peek = handle_peek,
    };
    list_init(&handle->transfers);
    list_append(&disk->handles, &handle->link);
    disks->open_handles++;
    return &handle->opened;
}

static bool claimed(const struct sim_disk *disk, enum disk_access access)
{
    list_for_each (handle, &disk->handles, struct handle, link)
        if (!handle->dead && handle->access != DISK_INSPECT && access != DISK_INSPECT &&
            (handle->access == DISK_READ_WRITE || access == DISK_READ_WRITE))
            return true;
    return false;
}

static int open_disk(struct sim_disks *disks, struct disk_opening *opening)
{
    struct sim_disk *const disk = sim_disks_find(disks, opening->path);
    if (disks->cut)
        return ENOTCONN;
    if (disk && !disk->size_bytes)
        disk->size_bytes = opening->create_bytes;
    if (!disk || disk->unplugged || !disk->size_bytes)
        return ENOENT;
    if (disks->exclusive && claimed(disk, opening->access))
        return EBUSY;
    if (disks->exclusive && opening->access != DISK_INSPECT) {
        if (disk->faults.held)
            return EINPROGRESS;
        late_land_all(disk);
    }
    if (opening->probe && disk->foreign)
        snprintf(opening->contents, sizeof opening->contents, "an ext4 filesystem");
    snprintf(opening->identity, sizeof opening->identity, "%s", opening->path);
    opening->disk = handle_new(disks, disk, opening->access);
    return 0;
}

static void finish_open(struct timer *timer)
{
    SCOPED struct pending_open *pending = CONTAINER_OF(timer, struct pending_open, timer);
    struct disk_opening *const opening = pending->opening;
    opening->disk = NULL;
    opening->contents[0] = '\0';
    opening->error.errnum = open_disk(pending->disks, opening);
    trace("    %s open: %d", opening->path, -opening->error.errnum);
    if (opening->error.errnum)
        fail(&opening->error, opening->error.errnum, "", "cannot open %s", opening->path);
    opening->done(opening);
}

static void source_open(struct disk_source *source, struct disk_opening *opening)
{
    struct sim_disks *const disks = CONTAINER_OF(source, struct sim_disks, source);
    struct pending_open *const pending = xcalloc(1, sizeof *pending);
    *pending = (struct pending_open){.timer.fire = finish_open, .disks = disks, .opening = opening};
    clock_arm(&pending->timer, draw_latency(disks));
}

static void finish_query(struct timer *timer)
{
    SCOPED struct pending_query *pending = CONTAINER_OF(timer, struct pending_query, timer);
    pending->query->answered = true;
    snprintf(pending->query->identity, DISK_IDENTITY_BYTES, "%s", pending->query->path);
    pending->query->done(pending->query);
}

static void source_identify(struct disk_source *source, struct disk_query *query)
{
    (void)source;
    struct pending_query *const pending = xcalloc(1, sizeof *pending);
    *pending = (struct pending_query){.timer.fire = finish_query, .query = query};
    clock_arm(&pending->timer, INSTANT);
}

static void source_unmake(struct disk_source *source, struct disk_query *query)
{
    const struct sim_disks *const disks = CONTAINER_OF(source, struct sim_disks, source);
    struct sim_disk *const disk = sim_disks_find(disks, query->path);
    source_identify(source, query);
    if (disks->cut)
        return;
    medium_clear(&disk->medium);
    disk->size_bytes = 0;
}

void sim_disks_init(struct sim_disks *disks)
{
    *disks = (struct sim_disks){.source = {source_open, source_identify, source_unmake}};
}

void sim_disks_clear(struct sim_disks *disks)
{
    for (uint32_t i = 0; i < disks->count; i++) {
        late_land_all(disks->all[i]);
        medium_clear(&disks->all[i]->medium);
        free(disks->all[i]);
    }
    disks->count = 0;
}

struct sim_disk *sim_disks_add(struct sim_disks *disks, uint64_t size_bytes, enum sim_disk_role role)
{
    REQUIRE(disks->count < MAX_DISKS);
    struct sim_disk *const disk = xcalloc(1, sizeof *disk);
    *disk = (struct sim_disk){
        .number = disks->count, .size_bytes = size_bytes, .role = role, .member = NOT_A_MEMBER};
    snprintf(disk->path, sizeof disk->path, "/d%" PRIu32, disk->number);
    medium_init(&disk->medium, disks->blank);
    list_init(&disk->handles);
    disks->all[disks->count++] = disk;
    return disk;
}

struct sim_disk *sim_disks_find(const struct sim_disks *disks, const char *path)
{
    for (uint32_t i = 0; i < disks->count; i++)
        if (strcmp(disks->all[i]->path, path) == 0)
            return disks->all[i];
    return NULL;
}

void sim_disk_disconnect(struct sim_disk *disk)
{
    list_for_each (handle, &disk->handles, struct handle, link)
        if (!handle->dead)
            handle_abandon(&handle->opened);
}

void sim_disks_delay_writes(struct sim_disks *disks)
{
    for (uint32_t i = 0; i < disks->count; i++) {
        list_for_each (handle, &disks->all[i]->handles, struct handle, link) {
            list_for_each (transfer, &handle->transfers, struct transfer, link) {
                if (transfer->performed || transfer->io->op == DISK_READ || transfer->io->op == DISK_FLUSH)
                    continue;
                late_keep(handle->disk, transfer->io);
                abort_transfer(transfer);
            }
        }
    }
}

void sim_disks_cut(struct sim_disks *disks)
{
    disks->cut = true;
    for (uint32_t i = 0; i < disks->count; i++)
        sim_disk_disconnect(disks->all[i]);
}

void sim_disk_lift_faults(struct sim_disk *disk)
{
    if (!sim_disk_sound(disk))
        disk->troubled_at = clock_now();
    disk->faults = (struct sim_disk_faults){0};
    disk->spin_up = 0;
    list_for_each (handle, &disk->handles, struct handle, link)
        list_for_each (transfer, &handle->transfers, struct transfer, link)
            if (!transfer->timer.armed)
                clock_arm(&transfer->timer, draw_latency(handle->disks));
}

bool sim_disk_sound(const struct sim_disk *disk)
{
    const struct sim_disk_faults *const faults = &disk->faults;
    if (disk->unplugged || faults->read_error || faults->write_error || faults->flush_error ||
        faults->lost_write || faults->torn_write || faults->misdirected_write || faults->delay ||
        faults->hung || faults->held || faults->stubborn || faults->space || disk->spin_up ||
        disk->awake_at > clock_now())
        return false;
    list_for_each (handle, &disk->handles, struct handle, link) {
        if (handle->dead)
            return false;
        list_for_each (transfer, &handle->transfers, struct transfer, link)
            if (transfer->troubled)
                return false;
    }
    return true;
}
