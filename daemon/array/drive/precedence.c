#include "daemon/array/drive/precedence.h"

enum { MOST_OVERTAKING = 16 };

#define STREAM_IN_FLIGHT MIB
#define NEARBY (8 * MIB)

bool io_is_urgent(const struct io *io)
{
    return io->purpose == IO_CLIENT_READ || io->purpose == IO_OWNER || io->purpose == IO_LOG;
}

static bool is_of_stream(const struct io *io)
{
    return io->purpose == IO_STREAM || io->purpose == IO_STREAM_LEAVES;
}

bool must_give_way(const struct drive *drive, const struct io *io)
{
    const struct precedence *const precedence = &drive->precedence;
    if (is_of_stream(io))
        return precedence->streams_yield || precedence->stream_disordered ||
               precedence->stream_bytes >= STREAM_IN_FLIGHT;
    return io->purpose == IO_BLOCKS && precedence->blocks_yield;
}

/* A stream's reads are asked for in about the order of their places, and go to the disk in exactly that. */
void precedence_enqueue(struct drive *drive, struct io *io)
{
    struct list *next = &drive->queued;
    while (is_of_stream(io) && next->previous != &drive->queued) {
        const struct io *const before = CONTAINER_OF(next->previous, struct io, link);
        if (!is_of_stream(before) || before->request.offset - io->request.offset > NEARBY)
            break;
        next = next->previous;
    }
    list_append(next, &io->link);
}

void precedence_note_launch(struct drive *drive, struct io *io)
{
    io->bulk_done = drive->precedence.bulk_done;
    drive->precedence.stream_bytes += is_of_stream(io) ? io->request.length : 0;
}

/* A disk that goes back for one request of a stream skips others as it returns, and so on for ever, unless
 * the stream is let run dry and started afresh. */
static void watch_stream_order(struct drive *drive, const struct io *io)
{
    struct precedence *const precedence = &drive->precedence;
    precedence->stream_bytes -= io->request.length;
    list_for_each (other, &drive->active, struct io, link)
        precedence->stream_disordered |=
            is_of_stream(other) && io->request.offset - other->request.offset < NEARBY;
    precedence->stream_disordered &= precedence->stream_bytes != 0;
}

void precedence_note_end(struct drive *drive, const struct io *io)
{
    struct precedence *const precedence = &drive->precedence;
    if (is_of_stream(io))
        watch_stream_order(drive, io);
    precedence->bulk_done += is_of_stream(io) || io->purpose == IO_BLOCKS;
    precedence->streams_yield = precedence->blocks_yield = false;
    if (!drive->seeks.believed)
        return;
    list_for_each (other, &drive->active, struct io, link) {
        if (precedence->bulk_done - other->bulk_done < MOST_OVERTAKING)
            break;
        const bool awaited = other->request.op != DISK_FLUSH && !other->lagging;
        precedence->blocks_yield |= awaited && io_is_urgent(other);
        precedence->streams_yield |= awaited && !is_of_stream(other);
    }
}
