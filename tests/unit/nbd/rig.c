#include "tests/unit/nbd/rig.h"

#include "tests/unit/nbd/mock_socket.h"

#include <stdlib.h>

struct rig *rig_new(uint8_t *bytes, uint64_t size, bool read_only)
{
    log_set_level(LEVEL_SILENT);
    struct rig *rig = xcalloc(1, sizeof *rig);
    mock_loop_init(&rig->loop);
    mock_array_init(&rig->array, &rig->loop.runtime, bytes, size);
    const struct nbd_options options = {.name = "tank", .read_only = read_only};
    rig->server = nbd_server_start(&rig->loop, &rig->array, &options, NULL);
    REQUIRE(rig->server);
    return rig;
}

static void stopped(void *context)
{
    struct rig *rig = context;
    rig->stopped = true;
}

void rig_stop(struct rig *rig)
{
    if (!rig->stopping)
        nbd_server_stop(rig->server, stopped, rig);
    rig->stopping = true;
    mock_loop_settle(&rig->loop);
}

void rig_free(struct rig *rig)
{
    rig->array.paused = rig->array.stage_full = false;
    mock_array_resume(&rig->array);
    rig_stop(rig);
    mock_loop_pass(&rig->loop, 4 * SECOND);
    REQUIRE(rig->stopped && list_empty(&rig->loop.timers));
    REQUIRE(rig->array.unreleased == 0);
    free(rig);
}

int rig_dial(struct rig *rig)
{
    int ends[2];
    mock_socket_pair(ends);
    server_admit(rig->server, ends[0], &(struct address){.local.sun_family = AF_UNIX});
    return ends[1];
}

int rig_connect(struct rig *rig, bool structured)
{
    static const char contexts[] = "\0\0\0\0\0\0\0\1\0\0\0\017base:allocation";
    const int fd = rig_dial(rig);
    rig_send(rig, fd, "\0\0\0\3", 4);
    if (structured) {
        rig_send_option(rig, fd, NBD_OPT_STRUCTURED_REPLY, "", 0);
        rig_send_option(rig, fd, NBD_OPT_SET_META_CONTEXT, contexts, sizeof contexts - 1);
    }
    rig_send_option(rig, fd, NBD_OPT_EXPORT_NAME, "", 0);
    uint8_t answers[256];
    const size_t length = rig_receive(rig, fd, answers, sizeof answers);
    REQUIRE(length >= 10 && get_be64(answers + length - 10) == rig->array.size);
    return fd;
}

size_t rig_send(struct rig *rig, int fd, const void *bytes, size_t length)
{
    size_t moved = 0;
    for (ssize_t step = 1; step > 0 && moved<length; moved += step> 0 ? (size_t)step : 0) {
        step = send(fd, (const uint8_t *)bytes + moved, length - moved, MSG_NOSIGNAL);
        mock_loop_settle(&rig->loop);
    }
    return moved;
}

size_t rig_receive(struct rig *rig, int fd, void *bytes, size_t length)
{
    size_t moved = 0;
    mock_loop_settle(&rig->loop);
    for (ssize_t step = 1; step > 0 && moved<length; moved += step> 0 ? (size_t)step : 0) {
        step = recv(fd, (uint8_t *)bytes + moved, length - moved, 0);
        mock_loop_settle(&rig->loop);
    }
    return moved;
}

void rig_send_option(struct rig *rig, int fd, uint32_t code, const void *payload, uint32_t length)
{
    uint8_t header[NBD_OPTION_HEADER_BYTES];
    put_be32(put_be32(put_be64(header, NBD_MAGIC_OPTION), code), length);
    rig_send(rig, fd, header, sizeof header);
    rig_send(rig, fd, payload, length);
}

void rig_encode_request(uint8_t bytes[NBD_REQUEST_BYTES], struct request_header request)
{
    uint8_t *at = put_be16(put_be16(put_be32(bytes, NBD_MAGIC_REQUEST), request.flags), request.type);
    put_be32(put_be64(put_be64(at, request.cookie), request.offset), request.length);
}

void rig_request(struct rig *rig, int fd, struct request_header request)
{
    uint8_t bytes[NBD_REQUEST_BYTES];
    rig_encode_request(bytes, request);
    rig_send(rig, fd, bytes, sizeof bytes);
}

static bool take(struct rig *rig, int fd, void *bytes, size_t length)
{
    return rig_receive(rig, fd, bytes, length) == length;
}

static bool take_chunk(struct rig *rig, int fd, const uint8_t *header, struct request_header request,
                       uint8_t *data, struct reply *reply)
{
    uint8_t fields[12];
    if (!take(rig, fd, fields, 4))
        return false;
    const uint32_t length = get_be32(fields);
    reply->chunks++;
    if (get_be16(header + 6) == NBD_CHUNK_ERROR) {
        REQUIRE(length == 6 && take(rig, fd, fields, 6));
        reply->error = get_be32(fields);
        return true;
    }
    const bool hole = get_be16(header + 6) == NBD_CHUNK_HOLE;
    REQUIRE(hole ? length == 12 : get_be16(header + 6) == NBD_CHUNK_DATA && length > 8);
    REQUIRE(take(rig, fd, fields, hole ? 12 : 8));
    const uint64_t place = get_be64(fields) - request.offset,
                   bytes = hole ? get_be32(fields + 8) : length - 8;
    REQUIRE(place < request.length && bytes > 0 && bytes <= request.length - place);
    memset(data + place, 0, bytes);
    return hole || take(rig, fd, data + place, bytes);
}

bool rig_reply(struct rig *rig, int fd, struct request_header request, uint8_t *data, struct reply *reply)
{
    *reply = (struct reply){0};
    uint8_t header[NBD_SIMPLE_REPLY_BYTES];
    while (take(rig, fd, header, sizeof header)) {
        reply->cookie = get_be64(header + 8);
        if (get_be32(header) == NBD_MAGIC_SIMPLE_REPLY) {
            reply->error = get_be32(header + 4);
            return request.type != NBD_CMD_READ || reply->error || take(rig, fd, data, request.length);
        }
        REQUIRE(get_be32(header) == NBD_MAGIC_CHUNK);
        if (!take_chunk(rig, fd, header, request, data, reply))
            return false;
        if (get_be16(header + 4) & NBD_CHUNK_DONE)
            return true;
    }
    return false;
}
