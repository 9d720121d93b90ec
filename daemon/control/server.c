/* A peer's next request is read only when its last reply has been sent, so one that never reads holds
 * one reply. A subscriber that falls too far behind is dropped. One request is run in each turn of the loop,
 * since the status of a large array takes tens of milliseconds. */
#include "daemon/control/internal.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

enum { RECEIVE_BYTES = 4096, MOST_QUEUED_BYTES = 2 << 20 };
#define ACCEPT_RETRY (100 * MILLISECOND)
#define STOP_GRACE (500 * MILLISECOND)

uint32_t peers_in_state(const struct control_server *server, enum peer_state state)
{
    uint32_t count = 0;
    list_for_each (peer, &server->peers, struct control_peer, link)
        count += peer->state == state && (!peer->closed || state == PEER_CALLING);
    return count;
}

static void queue_line(struct control_peer *peer, const char *line)
{
    write_bytes(&peer->queued, line, strlen(line));
    write_u8(&peer->queued, '\n');
}

void peer_reply(struct control_peer *peer, struct json_object *reply)
{
    queue_line(peer, json_line(reply));
    json_object_put(reply);
}

static void free_peer(struct control_peer *peer)
{
    list_remove(&peer->link);
    close(peer->fd);
    free(peer->input.data);
    free(peer->sending.data);
    free(peer->queued.data);
    free(peer);
}

static void check_stopped(struct control_server *server)
{
    if (!server->stopped || server->accept.pending)
        return;
    list_for_each (peer, &server->peers, struct control_peer, link) {
        if (!peer->closed || peer->receive.pending || peer->send.pending)
            return;
    }
    void (*const stopped)(void *context) = server->stopped;
    server->stopped = NULL;
    server->runtime->disarm(server->runtime, &server->timer);
    stopped(server->stopped_context);
}

/* The memory goes once neither the loop nor the engine points to it. */
static void close_peer(struct control_peer *peer)
{
    struct control_server *const server = peer->server;
    peer->closed = true;
    list_remove(&peer->turn_link);
    server->runtime->disarm(server->runtime, &peer->timer);
    loop_cancel(server->options.loop, &peer->receive);
    loop_cancel(server->options.loop, &peer->send);
    if (!peer->receive.pending && !peer->send.pending && peer->state != PEER_CALLING)
        free_peer(peer);
    check_stopped(server);
}

/* False if there is nothing to send. */
static bool send_more(struct control_peer *peer)
{
    if (peer->send.pending)
        return true;
    if (peer->sent == peer->sending.length) {
        free(peer->sending.data);
        peer->sending = peer->queued;
        peer->queued = (struct writer){0};
        peer->sent = 0;
    }
    if (!peer->sending.length)
        return false;
    const struct iovec rest = {peer->sending.data + peer->sent, peer->sending.length - peer->sent};
    loop_send(peer->server->options.loop, &peer->send, peer->fd, &rest, 1);
    return true;
}

static void receive_more(struct control_peer *peer)
{
    struct writer *const input = &peer->input;
    if (input->capacity < input->length + RECEIVE_BYTES) {
        input->capacity = 2 * input->length + RECEIVE_BYTES;
        input->data = xrealloc(input->data, input->capacity, 1);
    }
    const struct iovec room = {input->data + input->length, RECEIVE_BYTES};
    loop_receive(peer->server->options.loop, &peer->receive, peer->fd, &room, 1);
}

/* An overlong line counts as whole, and ends the input. Leaves `scanned` at the line's end. */
static bool has_line(struct control_peer *peer)
{
    const struct writer *const input = &peer->input;
    if (!input->length)
        return false;
    const uint8_t *const newline = memchr(input->data + peer->scanned, '\n', input->length - peer->scanned);
    peer->scanned = newline ? (size_t)(newline - input->data) : input->length;
    peer->input_ended |= !newline && input->length > CONTROL_MAX_LINE;
    return newline || peer->input_ended;
}

static void run_line(struct control_peer *peer)
{
    struct writer *const input = &peer->input;
    char *const line = (char *)input->data;
    const size_t length = peer->scanned;
    if (length > 1 || (length == 1 && line[0] != '\r'))
        commands_run(peer, line, length);
    const size_t taken = min_u64(length + 1, input->length);
    input->length -= taken;
    memmove(line, line + taken, input->length);
    peer->scanned = 0;
}

static void arrange_turn(struct control_server *server)
{
    if (!list_empty(&server->turns) && !server->next_turn.armed)
        server->runtime->arm(server->runtime, &server->next_turn,
                             1); /* with no delay, it would be this turn */
}

static void take_turn(struct timer *timer)
{
    struct control_server *const server = CONTAINER_OF(timer, struct control_server, next_turn);
    struct control_peer *const peer = list_first(&server->turns, struct control_peer, turn_link);
    if (!peer)
        return;
    list_remove(&peer->turn_link);
    arrange_turn(server);
    peer->has_asked = true;
    run_line(peer);
    peer_advance(peer);
}

/* A newcomer goes first, or those behind it could push it out unheard. */
static void await_turn(struct control_peer *peer)
{
    struct list *const turns = &peer->server->turns;
    if (list_empty(&peer->turn_link))
        list_append(peer->has_asked ? turns : turns->next, &peer->turn_link);
    arrange_turn(peer->server);
}

/* False if the peer is finished with. */
static bool keep_going(struct control_peer *peer)
{
    if (send_more(peer))
        return true;
    if (peer->server->stopping && peer->state != PEER_WAITING)
        return false;
    if (peer->state != PEER_IDLE || peer->receive.pending)
        return true;
    if (has_line(peer))
        await_turn(peer);
    else if (peer->input_ended)
        return false;
    else
        receive_more(peer);
    return true;
}

void peer_advance(struct control_peer *peer)
{
    if (peer->closed || !keep_going(peer))
        close_peer(peer);
}

static void received(struct loop_op *op, int result)
{
    struct control_peer *const peer = CONTAINER_OF(op, struct control_peer, receive);
    peer->closed |= result < 0;
    peer->input_ended = result <= 0;
    peer->input.length += result > 0 ? (size_t)result : 0;
    list_remove(&peer->link);
    list_append(&peer->server->peers, &peer->link);
    peer_advance(peer);
}

static void sent(struct loop_op *op, int result)
{
    struct control_peer *const peer = CONTAINER_OF(op, struct control_peer, send);
    peer->closed |= result <= 0;
    peer->sent += result > 0 ? (size_t)result : 0;
    peer_advance(peer);
}

static void make_room(struct control_server *server)
{
    uint32_t open = 0;
    struct control_peer *idlest = NULL;
    list_for_each (peer, &server->peers, struct control_peer, link) {
        open += !peer->closed;
        if (!idlest && !peer->closed && (peer->state == PEER_IDLE || peer->state == PEER_WAITING))
            idlest = peer;
    }
    if (open >= MOST_CLIENTS)
        close_peer(idlest);
}

static void await_connection(struct timer *timer)
{
    struct control_server *const server = CONTAINER_OF(timer, struct control_server, timer);
    loop_poll(server->options.loop, &server->accept, server->options.listener, POLLIN);
}

/* One a turn, so that a newcomer is heard before a crowd behind it can push it out. */
static void accept_one(struct loop_op *op, int result)
{
    struct control_server *const server = CONTAINER_OF(op, struct control_server, accept);
    if (server->stopping) {
        check_stopped(server);
        return;
    }
    const int fd = accept4(server->options.listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);
    if (fd < 0 && (errno != EAGAIN || result < 0)) {
        server->runtime->arm(server->runtime, &server->timer, ACCEPT_RETRY);
        return;
    }
    await_connection(&server->timer);
    if (fd < 0)
        return;
    make_room(server);
    struct control_peer *const peer = xcalloc(1, sizeof *peer);
    *peer = (struct control_peer){.server = server, .fd = fd, .receive.done = received, .send.done = sent};
    list_init(&peer->turn_link);
    list_append(&server->peers, &peer->link);
    peer_advance(peer);
}

/* Nothing is read from a subscriber, so one that has left is noticed only here or at the next event. */
static void drop_departed_subscribers(struct control_server *server)
{
    list_for_each (peer, &server->peers, struct control_peer, link) {
        struct pollfd hangup = {.fd = peer->fd};
        if (peer->state == PEER_SUBSCRIBED && poll(&hangup, 1, 0) > 0)
            close_peer(peer);
    }
}

int peer_subscribe(struct control_peer *peer, struct error *error)
{
    struct control_server *const server = peer->server;
    drop_departed_subscribers(server);
    if (peers_in_state(server, PEER_SUBSCRIBED) >= MOST_SUBSCRIBERS)
        return fail(error, EBUSY, "end one of them",
                    "%d clients follow the events already, which is the limit", MOST_SUBSCRIBERS);
    const uint64_t kept = min_u64(server->published, BACKLOG_EVENTS);
    struct json_object *const reply = json_object_new_object();
    json_set_number(reply, "backlog", kept);
    peer_reply(peer, reply);
    for (uint64_t i = server->published - kept; i < server->published; i++)
        queue_line(peer, server->backlog[i % BACKLOG_EVENTS]);
    peer->state = PEER_SUBSCRIBED;
    return 0;
}

void control_server_publish(struct control_server *server, struct json_object *event)
{
    char **const line = &server->backlog[server->published++ % BACKLOG_EVENTS];
    free(*line);
    *line = xstrdup(json_line(event));
    list_for_each (peer, &server->peers, struct control_peer, link) {
        if (peer->state != PEER_SUBSCRIBED || peer->closed)
            continue;
        queue_line(peer, *line);
        peer->closed = peer->queued.length > MOST_QUEUED_BYTES;
        peer_advance(peer);
    }
}

struct control_server *control_server_start(const struct control_options *options)
{
    struct control_server *const server = xcalloc(1, sizeof *server);
    server->options = *options;
    server->runtime = loop_runtime(options->loop);
    server->phase = "starting";
    server->started = server->runtime->now(server->runtime);
    server->accept.done = accept_one;
    server->timer.fire = await_connection;
    server->next_turn.fire = take_turn;
    list_init(&server->peers);
    list_init(&server->turns);
    await_connection(&server->timer);
    return server;
}

void control_server_offer(struct control_server *server, struct array *array)
{
    server->array = array;
    server->phase = "serving";
}

void control_server_withdraw(struct control_server *server)
{
    server->array = NULL;
    server->phase = "stopping";
}

static void end_grace(struct timer *timer)
{
    struct control_server *const server = CONTAINER_OF(timer, struct control_server, timer);
    list_for_each (peer, &server->peers, struct control_peer, link)
        close_peer(peer);
    check_stopped(server);
}

void control_server_stop(struct control_server *server, void (*stopped)(void *context), void *context)
{
    server->stopping = true;
    loop_cancel(server->options.loop, &server->accept);
    list_for_each (peer, &server->peers, struct control_peer, link)
        peer_advance(peer);
    server->stopped = stopped;
    server->stopped_context = context;
    server->timer.fire = end_grace;
    server->runtime->arm(server->runtime, &server->timer, STOP_GRACE);
}

void control_server_free(struct control_server *server)
{
    server->runtime->disarm(server->runtime, &server->next_turn);
    list_for_each (peer, &server->peers, struct control_peer, link)
        free_peer(peer);
    for (size_t i = 0; i < BACKLOG_EVENTS; i++)
        free(server->backlog[i]);
    free(server);
}
