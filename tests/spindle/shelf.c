#include "tests/spindle/shelf.h"

#include "tests/sim/clock.h"
#include "tests/spindle/content.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define BUS_TIME (50 * MICROSECOND)

struct bay {
    struct shelf *shelf;
    struct hard_disk *model;
    struct content content;
    struct timer next_event;
};

struct shelf {
    struct disk_source source;
    struct shelf_options options;
    bool timing;
    uint64_t timed_from;
    uint32_t count;
    struct bay bays[];
};

struct handle {
    struct disk disk;
    struct bay *bay;
};

struct transfer {
    struct command command;
    struct timer reply;
    struct disk_io *io;
    struct bay *bay;
    uint64_t submitted;
};

/* An answer to `open` or `identify`. */
struct errand {
    struct timer reply;
    struct disk_opening *opening;
    struct disk_query *query;
};

static void print_transfer(const struct transfer *transfer)
{
    static const char *const names[] = {"read", "write", "write-through", "flush"};
    const struct command *const command = &transfer->command;
    fprintf(stderr, "%10.3f ms %-13s at %13.3f MiB %5" PRIu64 " KiB took %8.3f ms\n",
            (double)(int64_t)(transfer->submitted - transfer->bay->shelf->timed_from) / MILLISECOND,
            names[command->kind], (double)command->offset / MIB, command->length / KIB,
            (double)(clock_now() - transfer->submitted) / MILLISECOND);
}

static void move_bytes(struct content *content, const struct disk_io *io)
{
    uint64_t block = io->offset / CONTENT_BLOCK;
    for (const struct iovec *segment = io->segments; segment < io->segments + io->segment_count; segment++)
        for (size_t at = 0; at < segment->iov_len; at += CONTENT_BLOCK)
            if (io->op == DISK_READ)
                content_read(content, block++, (uint8_t *)segment->iov_base + at);
            else
                content_write(content, block++, (const uint8_t *)segment->iov_base + at);
}

static void reply(struct timer *timer)
{
    struct transfer *const transfer = CONTAINER_OF(timer, struct transfer, reply);
    const struct shelf *const shelf = transfer->bay->shelf;
    struct disk_io *const io = transfer->io;
    if (io->op == DISK_READ || io->op == DISK_WRITE)
        move_bytes(&transfer->bay->content, io);
    if (shelf->timing && io->op != DISK_DISCARD && transfer->bay - shelf->bays == shelf->options.traced)
        print_transfer(transfer);
    free(transfer);
    io->result = 0;
    io->done(io);
}

static void on_command_done(struct command *command)
{
    clock_arm(&CONTAINER_OF(command, struct transfer, command)->reply, BUS_TIME);
}

static void await_model(struct bay *bay)
{
    const uint64_t next = hard_disk_next_event(bay->model);
    if (next == HARD_DISK_IDLE)
        clock_disarm(&bay->next_event);
    else
        clock_arm(&bay->next_event, next - clock_now());
}

static void advance_model(struct timer *timer)
{
    struct bay *const bay = CONTAINER_OF(timer, struct bay, next_event);
    hard_disk_advance(bay->model, clock_now());
    await_model(bay);
}

static enum command_kind kind_of(const struct disk_io *io)
{
    if (io->op == DISK_WRITE)
        return io->durable ? COMMAND_WRITE_THROUGH : COMMAND_WRITE;
    return io->op == DISK_READ ? COMMAND_READ : COMMAND_FLUSH;
}

static void submit(struct disk *disk, struct disk_io *io)
{
    struct bay *const bay = CONTAINER_OF(disk, struct handle, disk)->bay;
    struct transfer *const transfer = xcalloc(1, sizeof *transfer);
    *transfer = (struct transfer){
        .command = {.kind = kind_of(io), .offset = io->offset, .length = io->length, .done = on_command_done},
        .reply.fire = reply,
        .io = io,
        .bay = bay,
        .submitted = clock_now(),
    };
    if (!bay->shelf->timing || io->op == DISK_DISCARD) {
        on_command_done(&transfer->command);
        return;
    }
    hard_disk_submit(bay->model, &transfer->command, clock_now());
    await_model(bay);
}

static void close_handle(struct disk *disk)
{
    free(CONTAINER_OF(disk, struct handle, disk));
}

static void finish_errand(struct timer *timer)
{
    SCOPED struct errand *errand = CONTAINER_OF(timer, struct errand, reply);
    if (errand->opening)
        errand->opening->done(errand->opening);
    else
        errand->query->done(errand->query);
}

static void answer_later(struct disk_opening *opening, struct disk_query *query)
{
    struct errand *const errand = xcalloc(1, sizeof *errand);
    *errand = (struct errand){.reply.fire = finish_errand, .opening = opening, .query = query};
    clock_arm(&errand->reply, BUS_TIME);
}

static void open_disk(struct disk_source *source, struct disk_opening *opening)
{
    struct shelf *const shelf = CONTAINER_OF(source, struct shelf, source);
    const uint64_t number = strtoull(opening->path, NULL, 10);
    REQUIRE(number < shelf->count);
    struct handle *const handle = xcalloc(1, sizeof *handle);
    handle->bay = &shelf->bays[number];
    handle->disk = (struct disk){
        .size_bytes = shelf->options.traits.capacity_bytes,
        .durable_writes = true,
        .rotational = true,
        .exclusive = shelf->options.local,
        .submit = submit,
        .close = close_handle,
    };
    opening->disk = &handle->disk;
    snprintf(opening->identity, sizeof opening->identity, "%s", opening->path);
    answer_later(opening, NULL);
}

static void identify(struct disk_source *source, struct disk_query *query)
{
    (void)source;
    query->answered = true;
    snprintf(query->identity, sizeof query->identity, "%s", query->path);
    answer_later(NULL, query);
}

struct shelf *shelf_new(const struct shelf_options *options, uint32_t count)
{
    struct shelf *const shelf = xcalloc(1, sizeof *shelf + count * sizeof *shelf->bays);
    shelf->source = (struct disk_source){.open = open_disk, .identify = identify, .unmake = identify};
    shelf->options = *options;
    shelf->count = count;
    for (struct bay *bay = shelf->bays; bay < shelf->bays + count; bay++) {
        *bay = (struct bay){
            .shelf = shelf, .model = hard_disk_new(&options->traits), .next_event.fire = advance_model};
        content_init(&bay->content);
    }
    return shelf;
}

void shelf_free(struct shelf *shelf)
{
    for (struct bay *bay = shelf->bays; bay < shelf->bays + shelf->count; bay++) {
        hard_disk_free(bay->model);
        content_clear(&bay->content);
    }
    free(shelf);
}

struct disk_source *shelf_source(struct shelf *shelf)
{
    return &shelf->source;
}

void shelf_set_timing(struct shelf *shelf, bool on)
{
    shelf->timing = on;
    shelf->timed_from = clock_now();
}

bool shelf_idle(const struct shelf *shelf)
{
    for (const struct bay *bay = shelf->bays; bay < shelf->bays + shelf->count; bay++)
        if (hard_disk_next_event(bay->model) != HARD_DISK_IDLE)
            return false;
    return true;
}

struct hard_disk_counts shelf_take_counts(struct shelf *shelf, uint32_t disk)
{
    return hard_disk_take_counts(shelf->bays[disk].model);
}
