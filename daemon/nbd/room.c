/* Shares memory between connections, and takes it back from those that sit on it.
 *
 * Each connection may hold an equal share of a pool, or one part if that is more, so a pool seldom fills.
 * A client is dropped only while it holds room that another is waiting for. */
#include "daemon/nbd/internal.h"

static void wake_first_waiter(struct pool *pool)
{
    struct connection *first = list_first(&pool->waiters, struct connection, pool_link);
    if (first)
        connection_wake(first);
}

static bool within_share(const struct connection *connection, uint32_t bytes)
{
    const uint64_t held = connection->held[POOL_SHORT] + connection->held[POOL_LONG];
    /* One share is kept for whoever connects next. */
    return held == 0 || (held + bytes) * (connection->server->slots_used + 1) <= NBD_POOL_BYTES;
}

bool room_take(struct connection *connection, enum pool_kind kind, uint32_t bytes)
{
    struct pool *pool = &connection->server->pools[kind];
    const bool queued = !list_empty(&connection->pool_link);
    if (!queued && !within_share(connection, bytes))
        return false;
    const bool first = list_empty(&pool->waiters) || pool->waiters.next == &connection->pool_link;
    if (!first || pool->used + bytes > NBD_POOL_BYTES) {
        if (!queued)
            list_append(&pool->waiters, &connection->pool_link);
        room_watch(connection->server);
        return false;
    }
    pool->used += bytes;
    connection->held[kind] += bytes;
    room_stop_waiting(connection);
    return true;
}

void room_give_back(struct connection *connection, enum pool_kind kind, uint32_t bytes)
{
    connection->held[kind] -= bytes;
    connection->server->pools[kind].used -= bytes;
    wake_first_waiter(&connection->server->pools[kind]);
}

void room_stop_waiting(struct connection *connection)
{
    if (list_empty(&connection->pool_link))
        return;
    list_remove(&connection->pool_link);
    for (size_t kind = 0; kind < POOL_KINDS; kind++)
        wake_first_waiter(&connection->server->pools[kind]);
}

void room_watch(struct nbd_server *server)
{
    if (!server->beat.armed)
        server->runtime->arm(server->runtime, &server->beat, NBD_BEAT);
}

static bool keeps_others_waiting(const struct connection *connection)
{
    for (size_t kind = 0; kind < POOL_KINDS; kind++) {
        const struct list *waiters = &connection->server->pools[kind].waiters;
        const bool only_itself =
            waiters->next == &connection->pool_link && waiters->previous == waiters->next;
        if (connection->held[kind] > 0 && !list_empty(waiters) && !only_itself)
            return true;
    }
    return false;
}

static void police_replies(struct connection *connection)
{
    if (!connection->stream.sending || !keeps_others_waiting(connection))
        return;
    if (++connection->stall_beats >= NBD_STALL_BEATS || ++connection->trickle_beats >= NBD_TRICKLE_BEATS)
        connection_drop(connection, "it is not reading its replies, and others need the memory");
}

static bool payload_is_arriving(const struct connection *connection)
{
    return connection->phase == PHASE_TRANSMISSION && connection->payload.part &&
           connection->stream.receiving;
}

/* Returns false if the payload ought to leave the stage, and has nowhere to go. */
static bool spill_if_slow(struct connection *connection)
{
    struct payload *payload = &connection->payload;
    if (++payload->beats < NBD_SPILL_BEATS || payload->spill_granted)
        return true;
    const uint64_t length = payload->part->request.length;
    if (connection->server->spilled_bytes + length > NBD_SPILL_BYTES)
        return false;
    connection->server->spilled_bytes += length;
    payload->spill_granted = true;
    stream_interrupt(&connection->stream);
    return true;
}

/* Returns true while there is a payload to keep an eye on. */
static bool police_payloads(struct nbd_server *server)
{
    bool arriving = false;
    bool stage_wanted = false;
    bool stage_blocked = false;
    list_for_each (connection, &server->connections, struct connection, link) {
        stage_wanted |= connection->payload.awaiting_stage;
        if (payload_is_arriving(connection)) {
            arriving = true;
            stage_blocked |= !spill_if_slow(connection);
        }
    }
    if (stage_wanted && stage_blocked) {
        list_for_each (connection, &server->connections, struct connection, link)
            if (payload_is_arriving(connection) && connection->payload.beats >= NBD_STALL_BEATS)
                connection_drop(connection, "it stalled in the middle of a write, and others need the room");
    }
    return arriving;
}

void room_beat(struct timer *timer)
{
    struct nbd_server *server = CONTAINER_OF(timer, struct nbd_server, beat);
    const bool overdue = server->stopping && ++server->stop_beats >= NBD_STOP_BEATS;
    list_for_each (connection, &server->connections, struct connection, link) {
        police_replies(connection);
        if (overdue && connection->submitted == 0)
            connection_close(connection);
    }
    bool needed = police_payloads(server) || server->stopping;
    for (size_t kind = 0; kind < POOL_KINDS; kind++)
        needed |= !list_empty(&server->pools[kind].waiters);
    if (needed)
        room_watch(server);
    server_check_stopped(server);
}
