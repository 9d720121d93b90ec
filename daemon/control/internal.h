/* Shared by server.c, which moves bytes, and commands.c, which answers requests. */
#pragma once

#include "common/bytes.h"
#include "daemon/array/admin.h"
#include "daemon/control/request.h"
#include "daemon/control/server.h"

/* Subscribers and calls together are fewer than the clients, so an idle one can always make room. */
enum { MOST_CLIENTS = 64, MOST_SUBSCRIBERS = 16, MOST_CALLS = 32, BACKLOG_EVENTS = 256 };

enum peer_state {
    PEER_IDLE,       /* reading a request, or sending a reply */
    PEER_CALLING,    /* the engine holds `call` */
    PEER_WAITING,    /* for background work to end */
    PEER_SUBSCRIBED, /* for good */
};

struct control_peer {
    struct control_server *server;
    struct list link;
    int fd;
    enum peer_state state;
    bool input_ended, closed;
    struct list turn_link; /* while its request waits to be run */
    bool has_asked;        /* a request of its has been run */

    struct loop_op receive, send;
    struct writer input;
    size_t scanned;                /* this much of the input holds no newline */
    struct writer sending, queued; /* the first must not move while a send is pending */
    size_t sent;

    struct array_call call;
    struct control_request pending; /* while the path that it names is looked up */
    int named_member;
    struct doubts doubts; /* of a dry run */
    struct timer timer;
    uint64_t deadline;
};

struct control_server {
    struct control_options options;
    struct runtime *runtime;
    struct array *array;
    const char *phase; /* "starting", "serving" or "stopping" */
    uint64_t started;

    struct loop_op accept;
    struct timer timer; /* retries accepting; ends the grace when stopping */
    struct list peers;  /* the least recently active first */
    struct list turns;  /* peers with a whole request, in the order in which they will be served */
    struct timer next_turn;

    char *backlog[BACKLOG_EVENTS]; /* a ring of lines */
    uint64_t published;

    void (*stopped)(void *context);
    void *stopped_context;
    bool stopping;
};

uint32_t peers_in_state(const struct control_server *server, enum peer_state state);

/* Queues a reply, taking it over. */
void peer_reply(struct control_peer *peer, struct json_object *reply);
/* Does whatever the peer can do next. It may free the peer. */
void peer_advance(struct control_peer *peer);
/* Queues the reply and the backlog, or fails. */
int peer_subscribe(struct control_peer *peer, struct error *error);

/* Queues a reply, or leaves the peer in a state that will bring one. */
void commands_run(struct control_peer *peer, const char *line, size_t length);
