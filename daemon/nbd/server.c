/* Starts and stops the server, and decides who may connect. */
#include "daemon/nbd/internal.h"
#include "daemon/nbd/listener.h"

#include <stdlib.h>
#include <unistd.h>

enum { COMPLAINTS_A_MINUTE = 20 };

/* Anyone who can connect can cause these lines, so their rate is bounded. */
void server_complain(struct nbd_server *server, const char *peer, const char *problem)
{
    const uint64_t now = server->runtime->now(server->runtime);
    if (server->complaints == 0 || now - server->complaints_since >= 60 * SECOND) {
        server->complaints_since = now;
        server->complaints = 0;
    }
    if (server->complaints == COMPLAINTS_A_MINUTE)
        return;
    const bool last = ++server->complaints == COMPLAINTS_A_MINUTE;
    log_warning("disconnected NBD client %s: %s%s", peer, problem,
                last ? " (no more such lines this minute)" : "");
}

static bool is_allowed(const struct nbd_server *server, const struct address *peer)
{
    if (!address_is_tcp(peer))
        return true;
    for (size_t i = 0; i < server->options.allow_count; i++)
        if (address_range_holds(&server->allowed[i], peer))
            return true;
    return server->options.allow_count == 0;
}

void server_admit(struct nbd_server *server, int fd, const struct address *peer)
{
    const bool on_unix = peer->any.sa_family == AF_UNIX;
    char name[ADDRESS_TEXT_BYTES] = "on a Unix socket";
    if (!on_unix)
        address_format(peer, name);

    const char *problem = NULL;
    if (!is_allowed(server, peer))
        problem = "its address is not on the allow-list";
    else if (server->slots_used >= server->options.max_connections)
        problem = "the limit on connections has been reached";
    if (!problem) {
        connection_open(server, fd, name, server->options.tls.required && !on_unix);
        return;
    }
    server->counters.refused++;
    server_complain(server, name, problem);
    close(fd);
}

static void server_free(struct nbd_server *server)
{
    listeners_free(server);
    commands_free_unused(server);
    tls_worker_free(server->tls);
    free(server->allowed);
    free(server->uri);
    free(server);
}

static struct nbd_server *server_new(struct loop *loop, const struct nbd_options *options,
                                     struct error *error, int *status)
{
    struct nbd_server *server = xcalloc(1, sizeof *server);
    server->loop = loop;
    server->options = *options;
    if (options->max_connections == 0)
        server->options.max_connections = NBD_DEFAULT_CONNECTIONS;
    if (options->handshake_timeout == 0)
        server->options.handshake_timeout = NBD_DEFAULT_HANDSHAKE_TIMEOUT;
    list_init(&server->listeners);
    list_init(&server->connections);
    list_init(&server->unused_commands);
    list_init(&server->unused_parts);
    for (size_t kind = 0; kind < POOL_KINDS; kind++)
        list_init(&server->pools[kind].waiters);
    server->beat.fire = room_beat;

    server->allowed = xcalloc(options->allow_count + 1, sizeof *server->allowed);
    struct tls_keys keys;
    *status = tls_keys_load(&keys, &options->tls, error);
    server->tls = tls_worker_new(loop, &keys);
    for (size_t i = 0; i < options->allow_count && *status == 0; i++)
        *status = address_range_parse(options->allow[i], &server->allowed[i], error);
    if (*status == 0)
        *status = listeners_plan(server, error);
    return server;
}

int nbd_options_check(const struct nbd_options *options, struct error *error)
{
    int status = 0;
    server_free(server_new(NULL, options, error, &status));
    return status;
}

struct nbd_server *nbd_server_start(struct loop *loop, struct array *array, const struct nbd_options *options,
                                    struct error *error)
{
    int status = 0;
    struct nbd_server *server = server_new(loop, options, error, &status);
    server->runtime = loop_runtime(loop);
    server->array = array;
    if (status < 0 || listeners_start(server, error) < 0) {
        server_free(server);
        return NULL;
    }
    server->uri = listeners_uri(server);
    return server;
}

static void finish(struct timer *timer)
{
    struct nbd_server *server = CONTAINER_OF(timer, struct nbd_server, finish);
    void (*stopped)(void *) = server->stopped;
    void *context = server->stopped_context;
    server->runtime->disarm(server->runtime, &server->beat);
    server_free(server);
    stopped(context);
}

void server_check_stopped(struct nbd_server *server)
{
    const bool tls_settled = tls_worker_idle(server->tls) || server->stop_beats >= NBD_STOP_BEATS;
    if (server->stopping && list_empty(&server->connections) && listeners_idle(server) && tls_settled)
        server->runtime->arm(server->runtime, &server->finish, 0);
}

void nbd_server_stop(struct nbd_server *server, void (*stopped)(void *context), void *context)
{
    REQUIRE(!server->stopping);
    server->stopping = true;
    server->stopped = stopped;
    server->stopped_context = context;
    server->finish.fire = finish;
    listeners_stop(server);
    list_for_each (connection, &server->connections, struct connection, link)
        connection_wake(connection);
    room_watch(server);
    server_check_stopped(server);
}

const char *nbd_server_uri(const struct nbd_server *server)
{
    return server->uri;
}

struct nbd_counters nbd_server_counters(const struct nbd_server *server)
{
    return server->counters;
}
