/* The whole NBD server, with its limits shrunk, under a script that drives four clients, the engine's pace
 * and the clock. Whatever they do, memory stays within its bounds, replies are well formed, a fifth client is
 * served, and a stop leaves nothing behind. */
#include "tests/fuzz/target.h"
#include "tests/unit/nbd/rig.h"

#include <unistd.h>

enum {
    SIZE = NBD_MAX_PAYLOAD + 2 * NBD_BLOCK_BYTES,
    MAX_STEPS = 48,
    CLIENTS = 4,
    LONGEST_TRANSFER = 1 << 15
};

enum action { RAW, OPTION, REQUEST, FILLER, READ, WAIT, PACE, SWITCH, HANG_UP, STOP, ACTIONS };

struct client {
    int fd;       /* 0 until it is first used */
    bool checked; /* it has finished the handshake, and sent only requests that `requests` knows */
    bool structured;
    uint8_t header[NBD_CHUNK_HEADER_BYTES];
    size_t header_length;
    uint64_t body_left;
};

struct run {
    struct rig *rig;
    struct reader script;
    struct client clients[CLIENTS], *client;
    struct request_header requests[MAX_STEPS]; /* by cookie */
    bool answered[MAX_STEPS];
    uint64_t request_count;
};

static uint8_t contents[SIZE], scratch[LONGEST_TRANSFER], zeroes[LONGEST_TRANSFER];

static void send_raw(struct run *run, bool as_option)
{
    const uint8_t code = as_option ? read_u8(&run->script) : 0;
    uint8_t bytes[UINT8_MAX];
    const uint8_t wanted = read_u8(&run->script);
    const uint32_t length = (uint32_t)min_u64(wanted, run->script.left);
    read_bytes(&run->script, bytes, length);
    run->client->checked = false;
    if (as_option)
        rig_send_option(run->rig, run->client->fd, code, bytes, length);
    else
        rig_send(run->rig, run->client->fd, bytes, length);
}

/* Two bytes that reach every order of magnitude. */
static uint64_t read_scaled(struct reader *script)
{
    const uint64_t value = read_u8(script);
    const uint8_t scale = read_u8(script);
    return (value << (scale & 63)) - (scale >> 6);
}

static void send_request(struct run *run)
{
    struct request_header request = {.type = read_u8(&run->script), .cookie = run->request_count};
    request.flags = read_u8(&run->script);
    request.offset = read_scaled(&run->script);
    request.length = (uint32_t)read_scaled(&run->script);
    run->requests[run->request_count++] = request;
    uint8_t bytes[NBD_REQUEST_BYTES];
    rig_encode_request(bytes, request);
    /* A full socket may take a part, and what comes next then makes up some other request. */
    const size_t sent = rig_send(run->rig, run->client->fd, bytes, sizeof bytes);
    run->client->checked &= sent == 0 || sent == sizeof bytes;
}

static void check_header(struct run *run, struct client *client)
{
    const bool simple = get_be32(client->header) == NBD_MAGIC_SIMPLE_REPLY;
    REQUIRE(simple || (client->structured && get_be32(client->header) == NBD_MAGIC_CHUNK));
    if (!simple && client->header_length < NBD_CHUNK_HEADER_BYTES)
        return;
    client->header_length = 0;
    const uint64_t cookie = get_be64(client->header + 8);
    REQUIRE(cookie < run->request_count && !run->answered[cookie]);
    if (!simple) {
        run->answered[cookie] = get_be16(client->header + 4) & NBD_CHUNK_DONE;
        client->body_left = get_be32(client->header + 16);
        return;
    }
    const uint32_t error = get_be32(client->header + 4);
    const bool reads = run->requests[cookie].type == NBD_CMD_READ;
    REQUIRE(error != NBD_ESHUTDOWN && !(reads && client->structured));
    run->answered[cookie] = true;
    client->body_left = reads && !error ? run->requests[cookie].length : 0;
}

static void read_replies(struct run *run)
{
    struct client *client = run->client;
    const size_t length =
        rig_receive(run->rig, client->fd, scratch, min_u64(read_scaled(&run->script), sizeof scratch));
    for (size_t at = 0; client->checked && at < length;) {
        const size_t wanted =
            client->header_length < NBD_SIMPLE_REPLY_BYTES ? NBD_SIMPLE_REPLY_BYTES : NBD_CHUNK_HEADER_BYTES;
        const size_t taken =
            min_u64(client->body_left ? client->body_left : wanted - client->header_length, length - at);
        if (client->body_left) {
            client->body_left -= taken;
        } else {
            memcpy(client->header + client->header_length, scratch + at, taken);
            client->header_length += taken;
            if (client->header_length == wanted)
                check_header(run, client);
        }
        at += taken;
    }
}

/* Client 0 is left to make its own handshake. */
static void switch_client(struct run *run, size_t index)
{
    struct client *client = run->client = &run->clients[index];
    if (client->fd)
        return;
    if (run->rig->stopping) {
        run->client = &run->clients[0];
        return;
    }
    client->checked = index > 0;
    client->structured = index == 2;
    client->fd = index > 0 ? rig_connect(run->rig, client->structured) : rig_dial(run->rig);
}

static void require_bounds(const struct rig *rig)
{
    REQUIRE(rig->array.read_bytes_held <= (uint64_t)POOL_KINDS * NBD_POOL_BYTES);
    REQUIRE(rig->array.unreleased <= (uint64_t)CLIENTS * (NBD_MAX_PARTS + 1));
    REQUIRE(rig->stopped || rig->server->spilled_bytes <= NBD_SPILL_BYTES);
}

static void set_pace(struct run *run)
{
    const uint8_t pace = read_u8(&run->script);
    struct array *array = &run->rig->array;
    array->paused = pace & 1;
    array->stage_full = pace & 2;
    array->bad_start = pace & 4 ? NBD_READ_PART : 0;
    array->bad_end = pace & 8 ? NBD_READ_PART + 1 : 0;
    mock_array_resume(array);
    mock_loop_settle(&run->rig->loop);
}

static void act(struct run *run, enum action action)
{
    const int client = run->client->fd;
    switch (action) {
    case RAW:
    case OPTION:
        send_raw(run, action == OPTION);
        break;
    case REQUEST:
        send_request(run);
        break;
    case FILLER:
        rig_send(run->rig, client, zeroes, min_u64(read_scaled(&run->script), sizeof zeroes));
        break;
    case READ:
        read_replies(run);
        break;
    case WAIT:
        mock_loop_pass(&run->rig->loop, read_u8(&run->script) * NBD_BEAT);
        break;
    case PACE:
        set_pace(run);
        break;
    case SWITCH:
        switch_client(run, read_u8(&run->script) % CLIENTS);
        break;
    case HANG_UP:
        shutdown(client, read_u8(&run->script) % 3);
        mock_loop_settle(&run->rig->loop);
        break;
    default:
        rig_stop(run->rig);
    }
}

static void require_service(struct rig *rig)
{
    rig->array.paused = rig->array.stage_full = false;
    rig->array.bad_end = 0;
    mock_array_resume(&rig->array);
    const int fd = rig_connect(rig, false);
    const struct request_header request = {.type = NBD_CMD_READ, .length = 512, .cookie = 42};
    struct reply reply;
    rig_request(rig, fd, request);
    if (!list_empty(&rig->server->pools[POOL_SHORT].waiters))
        mock_loop_pass(&rig->loop, (uint64_t)CLIENTS * NBD_STALL_BEATS * NBD_BEAT);
    REQUIRE(rig_reply(rig, fd, request, scratch, &reply) && reply.cookie == 42 && reply.error == 0);
    close(fd);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct run run = {.script = {.data = data, .left = size}};
    const uint8_t setup = read_u8(&run.script);
    const bool read_only = setup & 1;
    run.rig = rig_new(contents, SIZE, read_only);
    switch_client(&run, 0);
    run.rig->loop.longest_transfer = setup & 4 ? 301 : 0;
    if (setup & 8)
        rig_send(run.rig, run.client->fd, "\0\0\0\1", 4);

    for (int step = 0; step < MAX_STEPS && run.script.left > 0; step++) {
        act(&run, read_u8(&run.script) % ACTIONS);
        require_bounds(run.rig);
    }

    if (!run.rig->stopping)
        require_service(run.rig);
    REQUIRE(!read_only || run.rig->array.writes == 0);
    rig_free(run.rig);
    for (size_t i = 0; i < CLIENTS; i++)
        if (run.clients[i].fd)
            close(run.clients[i].fd);
    memset(contents, 0, SIZE);
    return 0;
}
