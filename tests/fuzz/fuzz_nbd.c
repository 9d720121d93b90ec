/* The whole NBD server, under a script that drives two clients, the engine's pace and the clock.
 * Whatever they do, a third client is served, and a stop leaves nothing behind. */
#include "tests/fuzz/target.h"
#include "tests/unit/nbd/rig.h"

#include <unistd.h>

enum { SIZE = 2400 << 10, MAX_STEPS = 48 };

enum action { RAW, OPTION, REQUEST, FILLER, READ, WAIT, PACE, SWITCH, HANG_UP, STOP, ACTIONS };

struct run {
    struct rig *rig;
    struct reader script;
    int client, other;
};

static uint8_t contents[SIZE], scratch[SIZE], zeroes[SIZE];

static void send_raw(struct run *run, bool as_option)
{
    const uint8_t code = as_option ? read_u8(&run->script) : 0;
    uint8_t bytes[UINT8_MAX];
    const uint8_t wanted = read_u8(&run->script);
    const uint32_t length = (uint32_t)min_u64(wanted, run->script.left);
    read_bytes(&run->script, bytes, length);
    if (as_option)
        rig_send_option(run->rig, run->client, code, bytes, length);
    else
        rig_send(run->rig, run->client, bytes, length);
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
    struct request_header request = {.type = read_u8(&run->script)};
    request.flags = read_u8(&run->script);
    request.offset = read_scaled(&run->script);
    request.length = (uint32_t)read_scaled(&run->script);
    rig_request(run->rig, run->client, request);
}

static void set_pace(struct run *run)
{
    const uint8_t pace = read_u8(&run->script);
    struct array *array = &run->rig->array;
    array->paused = pace & 1;
    array->stage_full = pace & 2;
    array->bad_start = pace & 4 ? MIB : 0;
    array->bad_end = pace & 8 ? MIB + 1 : 0;
    mock_array_resume(array);
    mock_loop_settle(&run->rig->loop);
}

static void act(struct run *run, enum action action)
{
    const int client = run->client;
    switch (action) {
    case RAW:
    case OPTION:
        send_raw(run, action == OPTION);
        break;
    case REQUEST:
        send_request(run);
        break;
    case FILLER:
        rig_send(run->rig, client, zeroes, min_u64(read_scaled(&run->script), SIZE));
        break;
    case READ:
        rig_receive(run->rig, client, scratch, min_u64(read_scaled(&run->script), SIZE));
        break;
    case WAIT:
        mock_loop_pass(&run->rig->loop, read_u8(&run->script) * NBD_TICK);
        break;
    case PACE:
        set_pace(run);
        break;
    case SWITCH:
        run->client = run->other;
        run->other = client;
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
    REQUIRE(rig_reply(rig, fd, request, scratch, &reply) && reply.cookie == 42 && reply.error == 0);
    close(fd);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct run run = {.script = {.data = data, .left = size}};
    const uint8_t setup = read_u8(&run.script);
    const bool read_only = setup & 1;
    run.rig = rig_new(memset(contents, 0, SIZE), SIZE, read_only);
    run.client = rig_dial(run.rig);
    run.other = rig_connect(run.rig, setup & 2);
    run.rig->loop.longest_transfer = setup & 4 ? 3001 : 0;
    if (setup & 8)
        rig_send(run.rig, run.client, "\0\0\0\1", 4);

    for (int step = 0; step < MAX_STEPS && run.script.left > 0; step++)
        act(&run, read_u8(&run.script) % ACTIONS);

    if (!run.rig->stopping)
        require_service(run.rig);
    REQUIRE(!read_only || run.rig->array.writes == 0);
    rig_free(run.rig);
    close(run.client);
    close(run.other);
    return 0;
}
