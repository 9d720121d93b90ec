/* What the server's files share.
 *
 * A connection turns each request into a *command*, and each command into one or more *parts*, which are
 * requests to the engine. A part that has something to tell the client then serves as the reply; if it
 * has read both holes and data, it is the last of several chunks, and those before it borrow its memory.
 * Completions only record their result and wake the connection, which does all its work once a turn:
 * one receive brings many requests, and one send takes many replies. */
#pragma once

#include "daemon/nbd/address.h"
#include "daemon/nbd/bounds.h"
#include "daemon/nbd/handshake.h"
#include "daemon/nbd/protocol.h"
#include "daemon/nbd/stream.h"
#include "daemon/nbd/tls_worker.h"

enum { REPLY_SEGMENTS = 256 };

/* Memory for read data, shared by every connection. */
struct pool {
    uint64_t used;
    struct list waiters; /* connections, first come first served */
};

/* Long reads that cannot be cut up have their own pool, so that they never delay the others. */
enum pool_kind { POOL_SHORT, POOL_LONG, POOL_KINDS };

struct nbd_server {
    struct loop *loop;
    struct runtime *runtime;
    struct array *array;
    struct nbd_options options;
    struct tls_worker *tls;
    struct address_range *allowed;
    char *uri;
    struct list listeners, connections;
    struct nbd_counters counters;
    uint32_t slots_used; /* connections, with closed ones whose requests the engine still has */

    struct pool pools[POOL_KINDS];
    uint64_t spilled_bytes;
    struct timer beat;
    struct list unused_commands, unused_parts;

    uint64_t complaints_since;
    uint32_t complaints;

    bool stopping;
    uint32_t stop_beats;
    struct timer finish;
    void (*stopped)(void *context);
    void *stopped_context;
};

struct command {
    struct list link; /* while unused */
    uint64_t cookie;
    uint16_t type, flags;
    uint64_t offset; /* of what has not been made into parts yet */
    uint32_t left;
    uint32_t parts; /* unfinished */
    bool issued;    /* no more parts will be made */
    enum nbd_error error;
};

struct part {
    struct list link; /* among the replies, or the unused */
    struct connection *connection;
    struct command *command; /* until the part is finished */
    struct array_request request;
    bool in_engine; /* `request` must be released */
    enum pool_kind pool;
    uint32_t charge;

    uint8_t header[NBD_CHUNK_HEADER_BYTES + 12];
    uint32_t header_bytes, body_bytes;
    uint8_t *body;
    bool owns_body;
    bool borrowed; /* it is only a chunk of a later part */
};

/* The part of a write that is arriving. */
struct payload {
    struct part *part; /* or NULL */
    uint32_t received;
    bool awaiting_stage;
    uint8_t *spill; /* holds the bytes instead of the stage, if the client is slow */
    bool spill_granted;
    uint32_t beats;
};

enum phase {
    PHASE_HANDSHAKE,
    PHASE_TRANSMISSION,
    PHASE_DRAINING, /* no more requests; closes when all are answered */
    PHASE_CLOSED,
};

/* What is known of a client that has hung up. */
enum farewell { FAREWELL_NONE, FAREWELL_ORDERLY, FAREWELL_ABRUPT };

struct connection {
    struct list link;
    struct nbd_server *server;
    struct stream stream;
    char peer[ADDRESS_TEXT_BYTES];
    enum phase phase;
    enum farewell farewell;
    struct timer wake, deadline;

    struct handshake handshake;
    enum handshake_step step; /* taken when the handshake's output has gone */

    uint8_t *input;
    size_t input_start, input_end;
    size_t direct_bytes; /* how much of the receive under way goes to the payload */
    bool bulk;           /* the last request had a long payload, so the next probably has one too */
    struct iovec receive_segments[2];

    struct command *command; /* being made into parts; or NULL */
    struct payload payload;
    uint32_t parts, submitted;

    struct list pool_link;
    uint64_t held[POOL_KINDS];

    struct list replies;
    size_t sent_bytes; /* of the first reply, or of the handshake's output */
    uint32_t stall_beats, trickle_beats;
    struct iovec send_segments[REPLY_SEGMENTS];
};

/* server.c */
void server_admit(struct nbd_server *server, int fd, const struct address *peer);
void server_complain(struct nbd_server *server, const char *peer, const char *problem);
void server_check_stopped(struct nbd_server *server);

/* connection.c. A connection is freed only by its own wake timer, so these are safe anywhere. */
void connection_open(struct nbd_server *server, int fd, const char *peer, bool tls_required);
void connection_wake(struct connection *connection);
void connection_close(struct connection *connection);
void connection_drop(struct connection *connection, const char *problem); /* closes, and logs why */

/* Receives into `direct` first, if it has a length, and then into the input buffer. */
void connection_receive(struct connection *connection, struct iovec direct);

static inline size_t input_length(const struct connection *connection)
{
    return connection->input_end - connection->input_start;
}

/* command.c */
void commands_advance(struct connection *connection);
void commands_abandon(struct connection *connection); /* drops what has not started */
void commands_free_unused(struct nbd_server *server);
uint32_t command_next_length(const struct command *command, uint32_t most);
struct part *part_new(struct connection *connection, enum array_op op, uint32_t length);
struct part *part_borrow(struct connection *connection);
void part_submit(struct part *part);
void part_finish(struct part *part);
void part_free(struct part *part);

/* payload.c. payload_advance returns false when it has to wait. */
bool payload_advance(struct connection *connection);
void payload_abandon(struct connection *connection);

/* reply.c */
void reply_queue(struct part *part, const struct command *command, bool last);
void replies_send(struct connection *connection);
void replies_sent(struct connection *connection, size_t bytes);
void replies_discard(struct connection *connection);

/* room.c. If room_take refuses, the connection is woken when it should ask again. */
bool room_take(struct connection *connection, enum pool_kind kind, uint32_t bytes);
void room_give_back(struct connection *connection, enum pool_kind kind, uint32_t bytes);
void room_stop_waiting(struct connection *connection);
void room_watch(struct nbd_server *server); /* keeps the beat going while anything depends on it */
void room_beat(struct timer *timer);
