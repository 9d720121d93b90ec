/* What is hard to arrange with a real engine and a real clock. tests/e2e covers the protocol itself. */
#include "common/rng.h"
#include "tests/unit/nbd/rig.h"

#include <criterion/criterion.h>
#include <stdlib.h>
#include <unistd.h>

enum { SIZE = 40 << 20, MB = 1 << 20 };
#define REQUEST(...) ((struct request_header){.type = __VA_ARGS__})
#define AT(start, bytes) .offset = (start), .length = (bytes)

static struct rig *rig;
static uint8_t *noise, *scratch;

static void set_up(void)
{
    static uint8_t contents[SIZE];
    rig = rig_new(contents, SIZE, false);
    noise = xcalloc(8, MB);
    scratch = xcalloc(SIZE, 1);
    for (uint64_t i = 0; i < MB; i++)
        put_le64(noise + 8 * i, mix64(i) | 0x0101010101010101);
}

static void tear_down(void)
{
    rig_free(rig);
    free(noise);
    free(scratch);
}

TestSuite(server, .init = set_up, .fini = tear_down, .timeout = 120);

static struct reply expect_reply(int fd, struct request_header request)
{
    struct reply reply;
    cr_assert(rig_reply(rig, fd, request, scratch, &reply), "no reply to command %u", request.type);
    return reply;
}

static void send_write(int fd, struct request_header request, size_t payload_bytes)
{
    rig_request(rig, fd, request);
    cr_assert_eq(rig_send(rig, fd, noise, payload_bytes), payload_bytes);
}

static struct reply exchange(int fd, struct request_header request)
{
    send_write(fd, request, request.type == NBD_CMD_WRITE ? request.length : 0);
    return expect_reply(fd, request);
}

static uint64_t open_connections(void)
{
    return nbd_server_counters(rig->server).connections;
}

static void resume(void)
{
    rig->array.paused = rig->array.stage_full = false;
    mock_array_resume(&rig->array);
    mock_loop_settle(&rig->loop);
}

Test(server, random_requests_survive_any_cutting_of_the_stream)
{
    const uint64_t seed = 7;
    struct rng rng = {seed};
    const int clients[] = {rig_connect(rig, false), rig_connect(rig, true)};
    SCOPED uint8_t *model = xcalloc(SIZE, 1);
    for (int i = 0; i < 300; i++) {
        static const uint32_t longest[] = {100, 40000, 300000, 5 * MB};
        const uint32_t length = 1 + (uint32_t)rng_below(&rng, longest[rng_below(&rng, 4)]);
        const uint64_t offset = rng_below(&rng, 3 * MB);
        rig->loop.longest_transfer = rng_below(&rng, 2) ? 0 : 1 + length / 20;
        const uint16_t type = rng_below(&rng, 2) ? NBD_CMD_WRITE : NBD_CMD_READ;
        const struct reply reply =
            exchange(clients[rng_below(&rng, 2)], REQUEST(type, AT(offset, length), .cookie = i));
        cr_assert(reply.error == 0 && reply.cookie == (uint64_t)i, "seed %lu, request %d", seed, i);
        if (type == NBD_CMD_WRITE)
            memcpy(model + offset, noise, length);
        else
            cr_assert(memcmp(scratch, model + offset, length) == 0, "seed %lu, request %d", seed, i);
    }
}

Test(server, one_receive_brings_a_batch_and_one_send_answers_it_out_of_order)
{
    enum { DEPTH = 32 };
    const int fd = rig_connect(rig, true);
    uint8_t batch[DEPTH][NBD_REQUEST_BYTES];
    for (uint64_t i = 0; i < DEPTH; i++)
        rig_encode_request(batch[i], REQUEST(NBD_CMD_READ, AT(0, 512), .cookie = i));
    rig->loop.receives = rig->loop.sends = 0;
    rig_send(rig, fd, batch, sizeof batch);
    cr_assert_eq(rig->loop.receives, 1);
    cr_assert_eq(rig->loop.sends, 1);
    for (uint64_t i = DEPTH; i-- > 0;)
        cr_assert_eq(expect_reply(fd, REQUEST(NBD_CMD_READ, AT(0, 512))).cookie, i);
}

Test(server, a_long_write_is_cut_at_blocks_and_every_part_carries_fua)
{
    const int fd = rig_connect(rig, false);
    cr_assert_eq(exchange(fd, REQUEST(NBD_CMD_WRITE, AT(512, 3 * MB), .flags = NBD_CMD_FLAG_FUA)).error, 0);
    cr_assert_eq(rig->array.writes, 4);
    cr_assert_eq(rig->array.fua_writes, 4);
    cr_assert_eq(exchange(fd, REQUEST(NBD_CMD_FLUSH)).error, 0);
    cr_assert_eq(rig->array.flushes, 1);
}

Test(server, a_failure_in_any_part_fails_the_command_and_keeps_the_framing)
{
    for (int structured = 0; structured < 2; structured++) {
        const int fd = rig_connect(rig, structured);
        for (uint64_t bad = 0; bad < 6 * MB; bad += MB) {
            rig->array.bad_start = bad;
            rig->array.bad_end = bad + 1;
            cr_assert_eq(exchange(fd, REQUEST(NBD_CMD_WRITE, AT(0, 6 * MB))).error, NBD_ENOSPC);
            cr_assert_eq(exchange(fd, REQUEST(NBD_CMD_READ, AT(0, 6 * MB))).error, NBD_EIO);
            cr_assert_eq(exchange(fd, REQUEST(NBD_CMD_READ, AT(7 * MB, 10))).error, 0);
        }
    }
}

Test(server, long_reads_come_in_chunks_unless_the_client_forbids_it)
{
    const int fd = rig_connect(rig, true);
    cr_assert_eq(exchange(fd, REQUEST(NBD_CMD_READ, AT(0, 8 * MB))).chunks, 4);
    cr_assert_eq(exchange(fd, REQUEST(NBD_CMD_READ, AT(0, 8 * MB), .flags = NBD_CMD_FLAG_DF)).chunks, 1);
}

Test(server, requests_in_flight_are_bounded_and_reading_resumes)
{
    enum { COUNT = 1000 };
    const int fd = rig_connect(rig, false);
    rig->array.paused = true;
    static uint8_t batch[COUNT][NBD_REQUEST_BYTES];
    for (size_t i = 0; i < COUNT; i++)
        rig_encode_request(batch[i], REQUEST(NBD_CMD_FLUSH));
    rig_send(rig, fd, batch, sizeof batch);
    cr_assert_eq(rig->array.unreleased, NBD_MAX_PARTS);
    resume();
    for (size_t i = 0; i < COUNT; i++)
        cr_assert_eq(expect_reply(fd, REQUEST(NBD_CMD_FLUSH)).error, 0);
}

Test(server, requests_to_cache_are_bounded_across_connections)
{
    enum { CLIENTS = 40, EACH = 50 };
    int clients[CLIENTS];
    rig->array.paused = true;
    for (size_t i = 0; i < CLIENTS; i++) {
        clients[i] = rig_connect(rig, false);
        for (size_t j = 0; j < EACH; j++)
            rig_request(rig, clients[i], REQUEST(NBD_CMD_CACHE, AT(0, SIZE)));
    }
    cr_assert_eq(rig->array.unreleased, 64);
    resume();
    for (size_t i = 0; i < (size_t)CLIENTS * EACH; i++)
        cr_assert_eq(expect_reply(clients[i % CLIENTS], REQUEST(NBD_CMD_CACHE)).error, 0);
}

static void connect_deaf_readers(int count, uint32_t length)
{
    for (int i = 0; i < count; i++) {
        const int fd = rig_connect(rig, false);
        for (int j = 0; j < 40; j++)
            rig_request(rig, fd, REQUEST(NBD_CMD_READ, AT(0, length)));
    }
}

Test(server, a_client_that_does_not_read_is_left_alone_while_nobody_waits)
{
    const int honest = rig_connect(rig, true);
    connect_deaf_readers(1, 32 * MB);
    connect_deaf_readers(1, MB);
    mock_loop_pass(&rig->loop, 600 * SECOND);
    cr_assert_eq(exchange(honest, REQUEST(NBD_CMD_READ, AT(0, 32 * MB))).error, 0);
    cr_assert_eq(open_connections(), 3);
}

Test(server, clients_that_do_not_read_are_bounded_and_starve_nobody)
{
    connect_deaf_readers(4, 32 * MB);
    connect_deaf_readers(20, MB);
    const int honest = rig_connect(rig, false);
    rig_request(rig, honest, REQUEST(NBD_CMD_READ, AT(0, 4096)));
    mock_loop_pass(&rig->loop, 2500 * MILLISECOND);
    cr_assert_eq(expect_reply(honest, REQUEST(NBD_CMD_READ, AT(0, 4096))).error, 0);
    cr_assert_lt(open_connections(), 25);
    cr_assert_leq(rig->array.most_read_bytes_held, 129 * MIB);
}

Test(server, a_slow_payload_leaves_the_stage_and_still_lands)
{
    enum { SLOW = 6 };
    int slow[SLOW];
    for (int i = 0; i < SLOW; i++) {
        slow[i] = rig_connect(rig, false);
        send_write(slow[i], REQUEST(NBD_CMD_WRITE, AT((uint64_t)i * MB, MB)), 50000);
    }
    cr_assert_eq(rig->array.stage_used, MOCK_STAGE_BYTES);
    mock_loop_pass(&rig->loop, 300 * MILLISECOND);
    cr_assert_eq(rig->array.stage_used, 0);
    cr_assert_eq(exchange(rig_connect(rig, false), REQUEST(NBD_CMD_WRITE, AT(8 * MB, 4 * MB))).error, 0);

    mock_loop_pass(&rig->loop, 60 * SECOND);
    for (int i = 0; i < SLOW; i++) {
        rig_send(rig, slow[i], noise + 50000, MB - 50000);
        cr_assert_eq(expect_reply(slow[i], REQUEST(NBD_CMD_WRITE)).error, 0);
        cr_assert(memcmp(rig->array.bytes + (size_t)i * MB, noise, MB) == 0);
    }
    cr_assert_eq(rig->server->spilled_bytes, 0);
}

Test(server, a_slow_payload_that_cannot_return_to_the_stage_keeps_the_framing)
{
    const int fd = rig_connect(rig, false);
    send_write(fd, REQUEST(NBD_CMD_WRITE, AT(0, 2 * MB)), 50000);
    mock_loop_pass(&rig->loop, SECOND);
    rig->array.bad_end = 1;
    rig_send(rig, fd, noise, 2 * MB - 50000);
    cr_assert_eq(expect_reply(fd, REQUEST(NBD_CMD_WRITE)).error, NBD_ENOSPC);
    cr_assert_eq(exchange(fd, REQUEST(NBD_CMD_FLUSH)).error, 0);
}

Test(server, too_many_stalled_payloads_lose_their_connections)
{
    for (int i = 0; i < 50; i++)
        send_write(rig_connect(rig, false), REQUEST(NBD_CMD_WRITE, AT(0, MB)), 100);
    const int honest = rig_connect(rig, false);
    send_write(honest, REQUEST(NBD_CMD_WRITE, AT(MB, 4096)), 4096);
    mock_loop_pass(&rig->loop, 1900 * MILLISECOND);
    cr_assert_eq(rig->server->spilled_bytes, NBD_SPILL_BYTES);
    cr_assert_eq(open_connections(), 51);
    mock_loop_pass(&rig->loop, SECOND);
    cr_assert_eq(expect_reply(honest, REQUEST(NBD_CMD_WRITE)).error, 0);
    cr_assert_eq(rig->array.writes, 1);
}

/* Leaves one write waiting for the stage, and more behind it, in the input buffer and in the socket. */
static int queue_writes(void)
{
    const int fd = rig_connect(rig, false);
    rig->array.stage_full = true;
    send_write(fd, REQUEST(NBD_CMD_WRITE, AT(0, 4096)), 4096);
    send_write(fd, REQUEST(NBD_CMD_WRITE, AT(MB, 100000)), 100000);
    return fd;
}

Test(server, writes_that_a_dead_connection_had_not_started_never_land)
{
    close(queue_writes());
    shutdown(queue_writes(), SHUT_WR); /* all that TCP would show */
    mock_loop_settle(&rig->loop);
    cr_assert_eq(open_connections(), 0);
    resume();
    cr_assert_eq(rig->array.writes, 0);
}

Test(server, writes_before_a_disconnect_request_all_land)
{
    const int waits = queue_writes();
    const int leaves = queue_writes();
    rig_request(rig, waits, REQUEST(NBD_CMD_DISC));
    rig_request(rig, leaves, REQUEST(NBD_CMD_DISC));
    shutdown(waits, SHUT_WR);
    close(leaves);
    mock_loop_settle(&rig->loop);
    resume();
    cr_assert_eq(rig->array.writes, 4);
    for (int i = 0; i < 2; i++)
        cr_assert_eq(expect_reply(waits, REQUEST(NBD_CMD_WRITE)).error, 0);
    cr_assert_eq(open_connections(), 0);
}

Test(server, half_a_write_is_never_acknowledged)
{
    const int fd = rig_connect(rig, false);
    rig->array.paused = true;
    send_write(fd, REQUEST(NBD_CMD_WRITE, AT(0, 2 * MB)), MB + 50000);
    shutdown(fd, SHUT_WR);
    mock_loop_settle(&rig->loop);
    resume();
    cr_assert_eq(expect_reply(fd, REQUEST(NBD_CMD_WRITE)).error, NBD_EIO);
    cr_assert_eq(rig->array.bytes[MB], 0);
}

Test(server, stopping_finishes_what_has_started_and_nothing_more)
{
    static const uint16_t late[] = {NBD_CMD_READ,         NBD_CMD_WRITE, NBD_CMD_FLUSH,       NBD_CMD_TRIM,
                                    NBD_CMD_WRITE_ZEROES, NBD_CMD_CACHE, NBD_CMD_BLOCK_STATUS};
    int clients[2 * COUNT_OF(late)];
    rig->array.paused = true;
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        clients[i] = rig_connect(rig, i % 2);
        rig_request(rig, clients[i], REQUEST(NBD_CMD_READ, AT(0, 512), .cookie = 1));
    }
    rig_stop(rig);
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        const uint32_t length = late[i / 2] == NBD_CMD_FLUSH ? 0 : 512;
        send_write(clients[i], REQUEST(late[i / 2], AT(0, length), .cookie = 2),
                   late[i / 2] == NBD_CMD_WRITE ? length : 0);
    }
    mock_loop_pass(&rig->loop, 10 * SECOND);
    cr_assert_not(rig->stopped);
    resume();
    cr_assert(rig->stopped);
    cr_assert_eq(rig->array.writes + rig->array.flushes, 0);
    for (size_t i = 0; i < COUNT_OF(clients); i++) {
        const struct reply reply = expect_reply(clients[i], REQUEST(NBD_CMD_READ, AT(0, 512)));
        cr_assert(reply.cookie == 1 && reply.error == 0, "client %zu", i);
        cr_assert_eq(rig_receive(rig, clients[i], scratch, 1), 0, "client %zu", i);
    }
}

Test(server, a_command_that_a_stop_cuts_short_gets_no_error)
{
    int clients[4];
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        clients[i] = rig_connect(rig, i % 2);
    for (size_t i = 0; i < 2; i++)
        send_write(clients[i], REQUEST(NBD_CMD_WRITE, AT(0, 2 * MB)), MB + 50000);
    rig->array.stage_full = true;
    for (size_t i = 2; i < 4; i++)
        send_write(clients[i], REQUEST(NBD_CMD_WRITE, AT(0, 512)), 512);
    rig_stop(rig);
    mock_loop_pass(&rig->loop, 4 * SECOND);
    cr_assert(rig->stopped);
    for (size_t i = 0; i < COUNT_OF(clients); i++)
        cr_assert_eq(rig_receive(rig, clients[i], scratch, 1), 0, "client %zu", i);
}

Test(server, stalled_clients_delay_a_stop_by_three_seconds_at_most)
{
    connect_deaf_readers(1, MB);
    send_write(rig_connect(rig, true), REQUEST(NBD_CMD_WRITE, AT(0, MB)), 100);
    rig_dial(rig);
    rig_stop(rig);
    cr_assert_not(rig->stopped);
    mock_loop_pass(&rig->loop, 3 * SECOND);
    cr_assert(rig->stopped);
}

Test(server, only_the_handshake_has_a_deadline)
{
    rig_connect(rig, false);
    rig_send(rig, rig_dial(rig), "\0\0\0\3IHAVE", 9);
    mock_loop_pass(&rig->loop, 9 * SECOND);
    cr_assert_eq(open_connections(), 2);
    mock_loop_pass(&rig->loop, SECOND);
    cr_assert_eq(open_connections(), 1);
    mock_loop_pass(&rig->loop, 3600 * SECOND);
    cr_assert_eq(open_connections(), 1);
}
