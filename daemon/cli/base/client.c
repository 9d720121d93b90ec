#include "daemon/cli/base/client.h"

#include "daemon/control/socket.h"

#include <errno.h>
#include <poll.h>
#include <sys/socket.h>
#include <unistd.h>

#define ANSWER_TIMEOUT (10 * SECOND)

bool client_open(struct client *client, const char *config_argument)
{
    client->config = config_load(config_argument, &client->error);
    return client->config != NULL;
}

static void disconnect(struct client *client)
{
    if (client->connected)
        close(client->fd);
    client->connected = false;
    client->input.length = 0;
}

void client_close(struct client *client)
{
    disconnect(client);
    free(client->input.data);
    config_free(client->config);
}

static struct json_object *lose_daemon(struct client *client, int errnum)
{
    const struct config *const config = client->config;
    struct error *const error = &client->error;
    if (errnum == ENOENT || errnum == ECONNREFUSED) {
        fail(error, errnum, "", "%s is not being served: no daemon listens on %s", config->name,
             config->control_socket);
        error_remedy(error, "start it with: kirkman serve %s", config->path);
    } else if (errnum == ETIMEDOUT || errnum == EAGAIN) {
        fail(error, errnum, "see whether it is stopped, and read its log; the command may still take effect",
             "the daemon of %s does not answer on %s", config->name, config->control_socket);
    } else if (errnum == ECONNRESET || errnum == EPIPE) {
        fail(error, ECONNRESET, "read its log", "the daemon of %s closed the connection", config->name);
    } else {
        fail(error, errnum,
             errnum == EACCES ? "run this as the user that the daemon runs as" : "check control.socket",
             "cannot talk to the daemon on %s: %s", config->control_socket, strerror(errnum));
    }
    client->unreachable = true;
    disconnect(client);
    return NULL;
}

/* 0, or an errno. */
static int await_ready(int fd, short events, uint64_t timeout)
{
    struct pollfd wanted = {.fd = fd, .events = events};
    const int ready = poll(&wanted, 1, timeout == NO_TIMEOUT ? -1 : (int)(timeout / MILLISECOND));
    return ready > 0 ? 0 : ready == 0 ? ETIMEDOUT : errno;
}

static int send_line(int fd, const char *text)
{
    SCOPED char *line = xasprintf("%s\n", text);
    for (const char *rest = line; *rest;) {
        const int errnum = await_ready(fd, POLLOUT, ANSWER_TIMEOUT);
        const ssize_t sent = errnum ? 0 : send(fd, rest, strlen(rest), MSG_NOSIGNAL);
        if (errnum || sent < 0)
            return errnum ? errnum : errno;
        rest += sent;
    }
    return 0;
}

struct json_object *client_receive(struct client *client, uint64_t timeout)
{
    struct writer *const input = &client->input;
    uint8_t *newline = NULL;
    while (!input->length || !(newline = memchr(input->data, '\n', input->length))) {
        uint8_t part[1 << 16];
        const int errnum = await_ready(client->fd, POLLIN, timeout);
        const ssize_t got = errnum ? 0 : recv(client->fd, part, sizeof part, 0);
        if (got <= 0)
            return lose_daemon(client, errnum ? errnum : got < 0 ? errno : ECONNRESET);
        write_bytes(input, part, (size_t)got);
    }
    *newline = 0;
    struct json_object *const object = json_tokener_parse((const char *)input->data);
    input->length -= (size_t)(newline + 1 - input->data);
    memmove(input->data, newline + 1, input->length);
    return object ? object : lose_daemon(client, EPROTO);
}

struct json_object *request_new(const char *command)
{
    struct json_object *const request = json_object_new_object();
    json_set_text(request, "command", command);
    return request;
}

/* Changes wait for disks, perhaps several times over; questions are answered from memory. */
static uint64_t timeout_for(const struct client *client, const struct json_object *request)
{
    static const char *const questions[] = {"status", "events", "locate", "history", "iostat"};
    for (size_t i = 0; i < COUNT_OF(questions); i++) {
        if (strcmp(json_get_text(request, "command"), questions[i]) == 0)
            return ANSWER_TIMEOUT;
    }
    /* A shrink first reads the tables of all that it is to cut off. */
    if (json_get(request, "size"))
        return NO_TIMEOUT;
    return 120 * SECOND + 10 * client->config->tunables.disk_timeout;
}

static int errno_named(const char *name)
{
    for (int errnum = 1; errnum <= EHWPOISON; errnum++) {
        if (strerrorname_np(errnum) && strcmp(strerrorname_np(errnum), name) == 0)
            return errnum;
    }
    return EIO;
}

struct json_object *client_ask(struct client *client, struct json_object *request)
{
    SCOPED_JSON struct json_object *owned = request;
    client->unreachable = client->starting = false;
    if (!client->connected) {
        client->fd = control_connect(client->config->control_socket);
        if (client->fd < 0)
            return lose_daemon(client, -client->fd);
        client->connected = true;
    }
    const int errnum = send_line(client->fd, json_line(owned));
    if (errnum)
        return lose_daemon(client, errnum);
    SCOPED_JSON struct json_object *reply = client_receive(client, timeout_for(client, owned));
    const struct json_object *const refusal = json_get(reply, "error");
    if (!refusal)
        return json_object_get(reply);
    fail(&client->error, errno_named(json_get_text(refusal, "code")), json_get_text(refusal, "remedy"), "%s",
         json_get_text(refusal, "cause"));
    if (strncmp(client->error.cause, "unknown command", strlen("unknown command")) == 0)
        fail(&client->error, EINVAL, "restart it, so that it runs this release",
             "the daemon of %s is of an earlier release, which has no `%s`", client->config->name,
             json_get_text(owned, "command"));
    client->unreachable = json_get(reply, "phase") != NULL;
    client->starting = strcmp(json_get_text(reply, "phase"), "starting") == 0;
    return NULL;
}

bool client_found_none(const struct client *client)
{
    return client->unreachable && (client->error.errnum == ENOENT || client->error.errnum == ECONNREFUSED);
}

int client_failure(const struct client *client)
{
    cli_error(&client->error);
    return client->unreachable ? EXIT_UNREACHABLE : EXIT_FAILURE;
}
