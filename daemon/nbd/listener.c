#include "daemon/nbd/listener.h"

#include "daemon/nbd/internal.h"
#include "io/tcp.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

enum {
    ACCEPTS_A_TURN = 32,
    /* io_uring keeps a killed process's listeners open for a moment after it has gone. */
    LINGER_MILLISECONDS = 2000,
    BIND_PAUSE_MILLISECONDS = 20,
    UNIX_SEND_BUFFER = 2 << 20, /* TCP sizes its own */
};

struct listener {
    struct list link;
    struct nbd_server *server;
    struct address address;
    char name[ADDRESS_TEXT_BYTES];
    int fd; /* -1 until bound */
    bool inherited, owns_file;
    struct stat file;
    struct loop_op poll;
    struct timer retry;
};

static void set_option(int fd, int level, int name, int value)
{
    (void)setsockopt(fd, level, name, &value, sizeof value);
}

static void tune(int fd, const struct address *peer)
{
    if (!address_is_tcp(peer)) {
        /* The first is capped by net.core.wmem_max; the second is not, and takes privilege. */
        set_option(fd, SOL_SOCKET, SO_SNDBUF, UNIX_SEND_BUFFER);
        set_option(fd, SOL_SOCKET, SO_SNDBUFFORCE, UNIX_SEND_BUFFER);
        return;
    }
    set_option(fd, IPPROTO_TCP, TCP_NODELAY, 1);
    tcp_limit_silence(fd, TCP_PATIENCE);
}

static void await_client(struct timer *retry)
{
    struct listener *listener = CONTAINER_OF(retry, struct listener, retry);
    loop_poll(listener->server->loop, &listener->poll, listener->fd, POLLIN);
}

static void accept_clients(struct loop_op *op, int events)
{
    (void)events;
    struct listener *listener = CONTAINER_OF(op, struct listener, poll);
    struct nbd_server *server = listener->server;
    if (server->stopping) {
        server_check_stopped(server);
        return;
    }
    for (int i = 0; i < ACCEPTS_A_TURN; i++) {
        struct address peer = {.length = sizeof peer.storage};
        const int fd = accept4(listener->fd, &peer.any, &peer.length, SOCK_NONBLOCK | SOCK_CLOEXEC);
        if (fd >= 0) {
            tune(fd, &peer);
            server_admit(server, fd, &peer);
        } else if (errno == EAGAIN) {
            break;
        } else if (errno != ECONNABORTED) {
            /* Out of descriptors, most likely. The socket stays readable, so polling it would spin. */
            server_complain(server, listener->name, strerror(errno));
            server->runtime->arm(server->runtime, &listener->retry, 100 * MILLISECOND);
            return;
        }
    }
    await_client(&listener->retry);
}

/* `fd` is an inherited socket, or -1. */
static int add_listener(struct nbd_server *server, const struct address *address, int fd, struct error *error)
{
    char name[ADDRESS_TEXT_BYTES];
    address_format(address, name);
    const struct nbd_options *options = &server->options;
    if (!address_is_local(address) && !options->tls.required && !options->allow_insecure)
        return fail(error, EPERM,
                    "require TLS with tls_certificates or tls_psk_file, listen on loopback, or set "
                    "allow_insecure = true under [export]",
                    "listening on %s without TLS would let the network read and write the array", name);

    /* A socket that was passed in is usually named in the configuration too. */
    list_for_each (other, &server->listeners, struct listener, link)
        if (fd < 0 && strcmp(other->name, name) == 0)
            return 0;

    struct listener *listener = xcalloc(1, sizeof *listener);
    *listener = (struct listener){
        .server = server,
        .address = *address,
        .fd = fd,
        .inherited = fd >= 0,
        .poll.done = accept_clients,
        .retry.fire = await_client,
    };
    memcpy(listener->name, name, sizeof name);
    list_append(&server->listeners, &listener->link);
    return 0;
}

static int plan_inherited(struct nbd_server *server, int fd, struct error *error)
{
    struct address address = {.length = sizeof address.storage};
    int listening = 0;
    socklen_t length = sizeof listening;
    if (getsockopt(fd, SOL_SOCKET, SO_ACCEPTCONN, &listening, &length) != 0 || !listening ||
        getsockname(fd, &address.any, &address.length) != 0 ||
        !(address_is_tcp(&address) || address.any.sa_family == AF_UNIX))
        return fail(error, EINVAL, "use ListenStream= and Accept=no in the socket unit",
                    "inherited descriptor %d is not a listening Unix or TCP socket", fd);
    return add_listener(server, &address, fd, error);
}

/* "localhost" stands for ::1 even on hosts where IPv6 is turned off. */
static bool lacks_ipv6_address(const struct address *address)
{
    if (address->any.sa_family != AF_INET6)
        return false;
    struct address any_port = *address;
    any_port.v6.sin6_port = 0;
    const int probe = socket(AF_INET6, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (probe < 0)
        return errno == EAFNOSUPPORT;
    const bool lacking = bind(probe, &any_port.any, any_port.length) != 0 && errno == EADDRNOTAVAIL;
    close(probe);
    return lacking;
}

static int plan_named(struct nbd_server *server, const char *text, struct error *error)
{
    struct address found[ADDRESS_MAX_RESOLVED];
    const int count = address_resolve(text, found, error);
    int status = count < 0 ? count : 0;
    bool has_ipv4 = false;
    for (int i = 0; i < count; i++)
        has_ipv4 |= found[i].any.sa_family == AF_INET;
    for (int i = 0; i < count && status == 0; i++)
        if (!has_ipv4 || !lacks_ipv6_address(&found[i]))
            status = add_listener(server, &found[i], -1, error);
    return status;
}

int listeners_plan(struct nbd_server *server, struct error *error)
{
    const struct nbd_options *options = &server->options;
    int status = 0;
    for (size_t i = 0; i < options->inherited_count && status == 0; i++)
        status = plan_inherited(server, options->inherited[i], error);
    for (size_t i = 0; i < options->listen_count && status == 0; i++)
        status = plan_named(server, options->listen[i], error);
    return status;
}

/* If a connection is made, waits this long for it to be greeted or reset. */
static bool is_dead(const struct address *address, int milliseconds)
{
    const int probe = socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    const bool connected = connect(probe, &address->any, address->length) == 0;
    const bool refused = !connected && errno == ECONNREFUSED;
    if (connected)
        poll(&(struct pollfd){.fd = probe, .events = POLLIN}, 1, milliseconds);
    close(probe);
    return refused;
}

/* Removes a socket file only if connecting to it proves that nobody listens there. */
static int remove_leftover(const struct address *address, struct error *error)
{
    const char *path = address->local.sun_path;
    struct stat status;
    if (lstat(path, &status) != 0)
        return 0;
    if (!S_ISSOCK(status.st_mode))
        return fail(error, EEXIST, "move it away, or choose another path", "%s exists and is not a socket",
                    path);
    if (!is_dead(address, LINGER_MILLISECONDS) && !is_dead(address, 0))
        return fail(error, EADDRINUSE, "stop that process, or choose another path",
                    "another process is listening on %s", path);
    unlink(path);
    return 0;
}

static int fail_to_listen(const struct listener *listener, struct error *error)
{
    const int cause = errno;
    const char *remedy = "check that its folder exists and that this user may write to it";
    if (cause == EADDRINUSE)
        remedy = "stop whatever listens there, or choose another address";
    else if (address_is_tcp(&listener->address))
        remedy = "give an address of this host, and a port that this user may use";
    return fail(error, cause, remedy, "cannot listen on %s: %s", listener->name, strerror(cause));
}

static bool bind_patiently(int fd, const struct address *address)
{
    for (int waited = 0; bind(fd, &address->any, address->length) != 0; waited += BIND_PAUSE_MILLISECONDS) {
        if (errno != EADDRINUSE || waited >= LINGER_MILLISECONDS)
            return false;
        poll(NULL, 0, BIND_PAUSE_MILLISECONDS);
    }
    return true;
}

static int bind_listener(struct listener *listener, struct error *error)
{
    struct address *address = &listener->address;
    const bool tcp = address_is_tcp(address);
    const int status = tcp ? 0 : remove_leftover(address, error);
    if (status < 0)
        return status;
    const int fd = socket(address->any.sa_family, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (fd < 0)
        return fail_to_listen(listener, error);
    listener->fd = fd;
    if (tcp)
        set_option(fd, SOL_SOCKET, SO_REUSEADDR, 1);
    if (address->any.sa_family == AF_INET6)
        set_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1);
    /* The file takes the socket's mode, so it is never open to others, even for a moment. */
    if ((!tcp && fchmod(fd, S_IRUSR | S_IWUSR) != 0) || !bind_patiently(fd, address))
        return fail_to_listen(listener, error);
    listener->owns_file = !tcp && lstat(address->local.sun_path, &listener->file) == 0;
    if (listen(fd, SOMAXCONN) != 0)
        return fail_to_listen(listener, error);
    if (tcp && getsockname(fd, &address->any, &address->length) == 0)
        address_format(address, listener->name); /* port 0 has become a real one */
    return 0;
}

int listeners_start(struct nbd_server *server, struct error *error)
{
    list_for_each (listener, &server->listeners, struct listener, link) {
        const int status = listener->inherited ? 0 : bind_listener(listener, error);
        if (status < 0)
            return status;
    }
    list_for_each (listener, &server->listeners, struct listener, link) {
        fcntl(listener->fd, F_SETFL, fcntl(listener->fd, F_GETFL) | O_NONBLOCK);
        fcntl(listener->fd, F_SETFD, FD_CLOEXEC);
        await_client(&listener->retry);
        const bool vetted = server->options.allow_count > 0 ||
                            (server->options.tls.required && tls_worker_keys(server->tls)->verify_peer);
        if (!vetted && !address_is_local(&listener->address))
            log_warning("anyone who can reach %s can use the array; see allow and tls_verify_peer",
                        listener->name);
    }
    return 0;
}

static char *percent_encode(const char *text)
{
    char *encoded = xcalloc(3 * strlen(text) + 1, 1);
    char *at = encoded;
    for (const unsigned char *c = (const unsigned char *)text; *c; c++) {
        const bool plain = *c < 0x80 && (isalnum(*c) || strchr("-._~/", *c));
        at += plain ? sprintf(at, "%c", *c) : sprintf(at, "%%%02X", *c);
    }
    return encoded;
}

char *listeners_uri(const struct nbd_server *server)
{
    const struct listener *first = list_first(&server->listeners, struct listener, link);
    if (!first)
        return xstrdup("");
    SCOPED char *name = percent_encode(server->options.name);
    if (address_is_tcp(&first->address))
        return xasprintf("%s://%s/%s", server->options.tls.required ? "nbds" : "nbd", first->name, name);
    SCOPED char *path = percent_encode(first->address.local.sun_path);
    return xasprintf("nbd+unix:///%s?socket=%s", name, path);
}

/* An inherited socket is left listening, so that clients queue on it for the next daemon. */
static void stop_listening(struct listener *listener)
{
    if (listener->inherited || listener->fd < 0)
        return;
    const char *path = listener->address.local.sun_path;
    struct stat now;
    if (listener->owns_file && lstat(path, &now) == 0 && now.st_dev == listener->file.st_dev &&
        now.st_ino == listener->file.st_ino)
        unlink(path);
    listener->owns_file = false;
    shutdown(listener->fd, SHUT_RDWR);
}

void listeners_stop(struct nbd_server *server)
{
    list_for_each (listener, &server->listeners, struct listener, link) {
        server->runtime->disarm(server->runtime, &listener->retry);
        if (listener->poll.pending)
            loop_cancel(server->loop, &listener->poll);
        stop_listening(listener);
    }
}

bool listeners_idle(const struct nbd_server *server)
{
    list_for_each (listener, &server->listeners, struct listener, link)
        if (listener->poll.pending)
            return false;
    return true;
}

void listeners_free(struct nbd_server *server)
{
    list_for_each (listener, &server->listeners, struct listener, link) {
        stop_listening(listener);
        /* A server that never started has not taken over what it inherited. */
        if (listener->fd >= 0 && (!listener->inherited || server->stopping))
            close(listener->fd);
        list_remove(&listener->link);
        free(listener);
    }
}
