/* Replies: queued as parts finish, and sent many at a time, with read data going straight from the
 * engine's buffers. Only data holds on to the engine's memory while it waits. */
#include "codec/codec.h"
#include "daemon/nbd/internal.h"

/* Returns where the chunk's fixed fields go; they are `field_bytes` long, and the body follows them. */
static uint8_t *begin_chunk(struct part *part, const struct command *command, uint16_t type, bool last,
                            uint32_t field_bytes)
{
    part->header_bytes = NBD_CHUNK_HEADER_BYTES + field_bytes;
    uint8_t *at = put_be32(part->header, NBD_MAGIC_CHUNK);
    at = put_be16(put_be16(at, last ? NBD_CHUNK_DONE : 0), type);
    return put_be32(put_be64(at, command->cookie), field_bytes + part->body_bytes);
}

static void encode_extents(struct part *part, const struct command *command)
{
    const struct array_request *request = &part->request;
    REQUIRE(request->extent_count > 0);
    const uint32_t count = command->flags & NBD_CMD_FLAG_REQ_ONE ? 1 : request->extent_count;
    part->body = xcalloc(count, 8);
    part->owns_body = true;
    uint8_t *at = part->body;
    uint64_t left = request->length;
    for (uint32_t i = 0; i < count && left > 0; i++) {
        const uint64_t length = min_u64(request->extents[i].length, left);
        at = put_be32(at, (uint32_t)length);
        at = put_be32(at, request->extents[i].zero ? NBD_STATE_HOLE | NBD_STATE_ZERO : 0);
        left -= length;
    }
    part->body_bytes = (uint32_t)(at - part->body);
    put_be32(begin_chunk(part, command, NBD_CHUNK_BLOCK_STATUS, true, 4), NBD_ALLOCATION_CONTEXT);
}

/* A range of the export, within what a part has read. */
struct run {
    uint64_t start, end;
    bool hole;
};

/* The first whole blocks of zeroes from `from` on that are worth a chunk. Without any, an empty run at the
 * part's end. */
static struct run next_hole(const struct array_request *request, uint64_t from)
{
    const uint64_t end = request->offset + request->length;
    const uint64_t least = clamp_u64(request->length, NBD_BLOCK_BYTES, NBD_LEAST_HOLE);
    struct run hole = {from, from, true};

    while (hole.end < end) {
        const uint64_t next = min_u64(round_up(hole.end + 1, NBD_BLOCK_BYTES), end);
        if (!codec_is_zero(request->data + (hole.end - request->offset), next - hole.end)) {
            if (hole.end - hole.start >= least)
                return hole;
            hole.start = next;
        }
        hole.end = next;
    }
    return hole.end - hole.start >= least ? hole : (struct run){end, end, true};
}

/* The run that ends the part goes in the part itself. Any other is queued here. */
static void encode_run(struct part *part, const struct command *command, bool last, struct run run)
{
    const struct array_request *request = &part->request;
    const bool ends_part = run.end == request->offset + request->length;
    const uint32_t length = (uint32_t)(run.end - run.start);
    if (length == 0)
        return;
    struct part *chunk = ends_part ? part : part_borrow(part->connection);
    chunk->body = request->data + (run.start - request->offset);
    chunk->body_bytes = run.hole ? 0 : length;
    if (run.hole)
        put_be32(put_be64(begin_chunk(chunk, command, NBD_CHUNK_HOLE, last && ends_part, 12), run.start),
                 length);
    else
        put_be64(begin_chunk(chunk, command, NBD_CHUNK_DATA, last && ends_part, 8), run.start);
    if (!ends_part)
        list_append(&part->connection->replies, &chunk->link);
}

static void encode_read(struct part *part, const struct command *command, bool last)
{
    const struct array_request *request = &part->request;
    const uint64_t end = request->offset + request->length;

    for (uint64_t at = request->offset; at < end;) {
        const struct run hole =
            command->flags & NBD_CMD_FLAG_DF ? (struct run){end, end, true} : next_hole(request, at);
        encode_run(part, command, last, (struct run){at, hole.start, false});
        encode_run(part, command, last, hole);
        at = hole.end;
    }
}

static void encode(struct part *part, const struct command *command, bool last)
{
    const bool in_chunks = part->connection->handshake.structured &&
                           (command->type == NBD_CMD_READ || command->type == NBD_CMD_BLOCK_STATUS);
    if (!in_chunks) {
        part->header_bytes = NBD_SIMPLE_REPLY_BYTES;
        put_be64(put_be32(put_be32(part->header, NBD_MAGIC_SIMPLE_REPLY), command->error), command->cookie);
    } else if (command->error != NBD_OK) {
        put_be16(put_be32(begin_chunk(part, command, NBD_CHUNK_ERROR, true, 6), command->error), 0);
    } else if (command->type == NBD_CMD_READ) {
        encode_read(part, command, last);
    } else {
        encode_extents(part, command);
    }
}

void reply_queue(struct part *part, const struct command *command, bool last)
{
    struct connection *connection = part->connection;
    const bool has_data = command->type == NBD_CMD_READ && command->error == NBD_OK;
    if (!last && !has_data) {
        part_free(part);
        return;
    }
    if (has_data) {
        part->body = part->request.data;
        part->body_bytes = (uint32_t)part->request.length;
    }
    encode(part, command, last);
    if (!has_data && part->in_engine) {
        array_release(connection->server->array, &part->request);
        part->in_engine = false;
    }
    list_append(&connection->replies, &part->link);
}

/* Adds what is left of the bytes after `*skip`, and returns the new count of segments. */
static size_t add_segment(struct iovec *segments, size_t count, struct iovec bytes, size_t *skip)
{
    const size_t skipped = min_u64(*skip, bytes.iov_len);
    *skip -= skipped;
    if (skipped < bytes.iov_len)
        segments[count++] = (struct iovec){(uint8_t *)bytes.iov_base + skipped, bytes.iov_len - skipped};
    return count;
}

void replies_send(struct connection *connection)
{
    if (connection->stream.sending || list_empty(&connection->replies))
        return;
    if (connection->stream.deaf) {
        replies_discard(connection);
        connection_wake(connection);
        return;
    }
    struct iovec *segments = connection->send_segments;
    size_t count = 0;
    size_t skip = connection->sent_bytes;
    list_for_each (part, &connection->replies, struct part, link) {
        if (count + 2 > REPLY_SEGMENTS)
            break;
        count = add_segment(segments, count, (struct iovec){part->header, part->header_bytes}, &skip);
        count = add_segment(segments, count, (struct iovec){part->body, part->body_bytes}, &skip);
    }
    stream_send(&connection->stream, segments, count);
}

void replies_sent(struct connection *connection, size_t bytes)
{
    connection->stall_beats = 0;
    connection->sent_bytes += bytes;
    list_for_each (part, &connection->replies, struct part, link) {
        const size_t length = (size_t)part->header_bytes + part->body_bytes;
        if (connection->sent_bytes < length)
            break;
        connection->sent_bytes -= length;
        if (!part->borrowed)
            connection->trickle_beats = 0;
        list_remove(&part->link);
        part_free(part);
    }
}

void replies_discard(struct connection *connection)
{
    connection->sent_bytes = 0;
    list_for_each (part, &connection->replies, struct part, link) {
        list_remove(&part->link);
        part_free(part);
    }
}
