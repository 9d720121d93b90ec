/* attach and detach. The kernel cannot reconnect by itself, so attach stays behind as the device's keeper
 * and hands it a new socket whenever the daemon comes back, and a new size whenever the export has one. */
#include "common/log.h"
#include "daemon/cli/base/client.h"
#include "daemon/cli/running/attachment.h"
#include "daemon/control/socket.h"
#include "daemon/host/kernel_nbd.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

enum {
    MOST_DEVICES = 1 << 15,
    RETRY_MILLISECONDS = 100,
    OFFER_MILLISECONDS = 5000,
    LINK_WAIT_MILLISECONDS = 5000,
};

struct keeper {
    struct client client;
    const char *socket_path;
    char alias[sizeof "kirkman/" + ARRAY_NAME_MAX]; /* the device's link, below /dev */
    char identity[IDENTITY_BYTES];
    uint64_t patience_seconds;
    int index;
    struct kernel_link link;
    uint64_t size; /* as last passed on; 0 at first */
};

static void pause_briefly(void)
{
    poll(NULL, 0, RETRY_MILLISECONDS);
}

static int choose_socket(struct keeper *keeper)
{
    const struct config *const config = keeper->client.config;
    for (size_t i = 0; i < config->listen.count; i++) {
        if (strncmp(config->listen.paths[i], "unix:", strlen("unix:")) == 0) {
            keeper->socket_path = config->listen.paths[i] + strlen("unix:");
            return 0;
        }
    }
    return fail(&keeper->client.error, EINVAL, "add \"unix:PATH\" to export.listen, and restart the daemon",
                "%s listens on no Unix socket, and attach needs one", config->name);
}

static void choose_alias(struct keeper *keeper)
{
    SCOPED char *name = xstrdup(keeper->client.config->name);
    for (char *letter = name; *letter; letter++) {
        if (!isalnum((unsigned char)*letter) && *letter != '-' && (*letter != '.' || letter == name))
            *letter = '_';
    }
    snprintf(keeper->alias, sizeof keeper->alias, "kirkman/%s", name);
}

/* The first call learns the array's identity. */
static bool is_same_array(struct keeper *keeper, const struct json_object *status)
{
    SCOPED char *identity = xasprintf("%s/%.36s", keeper->alias, json_get_text(status, "uuid"));
    if (!*keeper->identity)
        snprintf(keeper->identity, sizeof keeper->identity, "%s", identity);
    return strcmp(identity, keeper->identity) == 0;
}

static int reach_daemon(struct keeper *keeper)
{
    struct error *const error = &keeper->client.error;
    SCOPED_JSON struct json_object *status = client_ask(&keeper->client, request_new("status"));
    if (!status)
        return -ENOTCONN;
    if (!is_same_array(keeper, status))
        return fail(error, ESTALE, "detach the device", "the daemon now serves another array");
    return kernel_link_open(keeper->socket_path, &keeper->link, error);
}

/* Returns the record's descriptor, which holds the lock. */
static int lock_record(const struct config *config, struct error *error)
{
    if (path_make_private_directory(config->runtime_directory, error) < 0)
        return -error->errnum;
    SCOPED char *path = attachment_path(config);
    const int record = open(path, O_RDWR | O_CREAT | O_CLOEXEC | O_NOFOLLOW, 0600);
    if (record < 0)
        return fail(error, errno, "run this as root", "cannot open %s: %s", path, strerror(errno));
    if (fcntl(record, F_SETLK, &(struct flock){.l_type = F_WRLCK}) == 0)
        return record;
    close(record);
    return fail(error, EBUSY, "use the device that it has, or detach it first", "%s is already attached",
                config->name);
}

static int offer_link(struct keeper *keeper)
{
    return kernel_nbd_reconnect(keeper->index, keeper->identity, &keeper->link, keeper->patience_seconds,
                                &keeper->client.error);
}

/* Connects a device, or takes over the one that an earlier keeper left. */
static int claim_device(struct keeper *keeper, int record)
{
    struct error *const error = &keeper->client.error;
    SCOPED char *any_namesake = xasprintf("%s/", keeper->alias);
    const int taken = kernel_nbd_find(any_namesake);
    if (taken >= 0 && taken != kernel_nbd_find(keeper->identity))
        return fail(error, EBUSY, "detach that one first",
                    DEVICE_PREFIX "%d belongs to another array of the same name", taken);
    if (taken >= 0 && keeper->index != KERNEL_NBD_ANY && keeper->index != taken)
        return fail(error, EBUSY, "use that device, or detach it first",
                    "the array is already attached, as " DEVICE_PREFIX "%d", taken);
    if (pwrite(record, keeper->identity, IDENTITY_BYTES, 0) != IDENTITY_BYTES)
        return fail(error, ENOSPC, "make room in the runtime folder", "cannot record the attachment");
    if (taken >= 0) {
        keeper->index = taken;
        return offer_link(keeper);
    }
    keeper->index =
        kernel_nbd_connect(keeper->index, keeper->identity, &keeper->link, keeper->patience_seconds, error);
    return keeper->index;
}

/* So that the next command typed can use the link. An installed array comes with udev's rule for it. */
static void await_alias(const struct keeper *keeper)
{
    if (!keeper->client.config->system_wide || access("/run/udev/control", F_OK) < 0)
        return;
    SCOPED char *path = xasprintf("/dev/%s", keeper->alias);
    for (int waited = 0; waited < LINK_WAIT_MILLISECONDS && access(path, F_OK) < 0;
         waited += RETRY_MILLISECONDS)
        pause_briefly();
}

static int attach(struct keeper *keeper)
{
    struct error *const error = &keeper->client.error;
    choose_alias(keeper);
    if (choose_socket(keeper) < 0 || reach_daemon(keeper) < 0 || kernel_nbd_require(error) < 0)
        return -1;
    const int record = lock_record(keeper->client.config, error);
    if (record < 0 || claim_device(keeper, record) < 0)
        return -1;
    await_alias(keeper);
    return 0;
}

static bool still_attached(const struct keeper *keeper)
{
    return kernel_nbd_find(keeper->identity) == keeper->index;
}

/* A connection on which the daemon writes whenever something has happened; or a negative number. */
static int follow_events(const struct config *config)
{
    static const char request[] = "{\"command\":\"events\"}\n";
    const int events = control_connect(config->control_socket);
    if (events < 0 || send(events, request, strlen(request), MSG_NOSIGNAL) > 0)
        return events;
    close(events);
    return -1;
}

/* Empties the connection, and closes it if it has ended. */
static void skip_events(int *events)
{
    char ignored[1 << 16];
    pause_briefly(); /* so that a flood of them costs only a few looks at the status */
    if (recv(*events, ignored, sizeof ignored, MSG_DONTWAIT) > 0)
        return;
    close(*events);
    *events = -1;
}

static void pass_on_size(struct keeper *keeper)
{
    struct client *const client = &keeper->client;
    SCOPED_JSON struct json_object *status = client_ask(client, request_new("status"));
    if (!status && client->error.errnum == ECONNRESET) /* the daemon closes connections that are idle */
        status = client_ask(client, request_new("status"));
    if (!status || !is_same_array(keeper, status) || json_get_number(status, "size") == keeper->size)
        return;
    keeper->size = json_get_number(status, "size");
    if (kernel_nbd_resize(keeper->index, keeper->identity, keeper->size, &client->error) < 0)
        log_warning(DEVICE_PREFIX "%d may have the wrong size: %s", keeper->index, client->error.cause);
}

/* The kernel drops an offer made before it has noticed that its own socket is dead, so offers repeat. */
static void await_hangup(struct keeper *keeper)
{
    struct pollfd watches[] = {{.fd = keeper->link.socket, .events = POLLRDHUP},
                               {.fd = follow_events(keeper->client.config), .events = POLLIN}};
    struct pollfd *const link = &watches[0], *const events = &watches[1];

    for (poll(watches, 2, OFFER_MILLISECONDS); !link->revents && still_attached(keeper);
         poll(watches, 2, OFFER_MILLISECONDS)) {
        offer_link(keeper);
        if (events->revents) {
            skip_events(&events->fd);
            pass_on_size(keeper);
        } else if (events->fd < 0) {
            events->fd = follow_events(keeper->client.config);
        }
    }
    if (events->fd >= 0)
        close(events->fd);
    close(keeper->link.socket);
}

/* False once somebody has disconnected the device. */
static bool reconnect(struct keeper *keeper)
{
    const struct error *const error = &keeper->client.error;
    int reported = 0;
    for (pause_briefly(); still_attached(keeper); pause_briefly()) {
        if (reach_daemon(keeper) == 0) {
            if (offer_link(keeper) == 0)
                return true;
            close(keeper->link.socket);
        }
        if (error->errnum != reported)
            log_warning(DEVICE_PREFIX "%d is waiting: %s", keeper->index, error->cause);
        reported = error->errnum;
    }
    return false;
}

static void keep(struct keeper *keeper)
{
    /* Writeback to the device may be waiting for us, so we must never wait for it. */
    prctl(PR_SET_IO_FLUSHER, 1, 0, 0, 0);
    mlockall(MCL_CURRENT | MCL_ONFAULT);
    for (await_hangup(keeper); reconnect(keeper); await_hangup(keeper))
        log_info(DEVICE_PREFIX "%d is connected again", keeper->index);
}

/* Returns in a child, with a descriptor for leave_terminal. The parent exits as the attachment turns out. */
static int fork_keeper(void)
{
    int ends[2];
    const pid_t child = pipe2(ends, O_CLOEXEC) == 0 ? fork() : -1;
    if (child < 0) {
        log_error("cannot go into the background: %s", strerror(errno));
        exit(EXIT_FAILURE);
    }
    close(ends[child ? 1 : 0]);
    if (!child)
        return ends[1];
    char attached;
    int status = 0;
    if (read(ends[0], &attached, 1) == 1)
        _exit(EXIT_SUCCESS);
    waitpid(child, &status, 0);
    _exit(WIFEXITED(status) ? WEXITSTATUS(status) : EXIT_FAILURE);
}

static void leave_terminal(int parent)
{
    const int null = open("/dev/null", O_RDWR);
    for (int stream = STDIN_FILENO; stream <= STDERR_FILENO; stream++)
        dup2(null, stream);
    setsid();
    if (chdir("/") < 0 || write(parent, "", 1) < 0)
        log_warning("cannot leave the terminal: %s", strerror(errno));
    close(parent);
}

static void announce(const struct keeper *keeper, bool json)
{
    SCOPED char *device = xasprintf(DEVICE_PREFIX "%d", keeper->index);
    if (json) {
        SCOPED_JSON struct json_object *report = json_object_new_object();
        json_set_text(report, "device", device);
        cli_print_json(report);
    } else {
        cli_print("%s", device);
    }
    fflush(stdout);
    sd_notifyf(0, "READY=1\nSTATUS=%s", device);
}

static bool parse_device(const char *text, int *index)
{
    const char *const digits = text + strnlen(text, strlen(DEVICE_PREFIX));
    uint64_t number;
    if (strncmp(text, DEVICE_PREFIX, strlen(DEVICE_PREFIX)) != 0 || digits[strspn(digits, "0123456789")] ||
        !parse_number(digits, &number) || number >= MOST_DEVICES)
        return false;
    *index = (int)number;
    return true;
}

int command_attach(int argc, char **argv)
{
    bool foreground = false, json = false;
    uint64_t patience = 600 * SECOND;
    const struct cli_option options[] = {
        {"reconnect-timeout", "TIME", "how long I/O waits for a daemon that is gone (default: 10min)",
         .time = &patience},
        {"foreground", NULL, "do not go into the background", .flag = &foreground},
        {"json", NULL, "print JSON", .flag = &json},
        {0}};
    const struct cli_usage usage = {
        "CONFIG [DEVICE]",
        "Connects a served array to a block device, /dev/nbdN (default: a free one), and prints its name.\n"
        "Stays in the background, to connect it again whenever the daemon restarts, and to\n"
        "resize it when the array grows.",
        1, 2, options};
    const int operands = cli_parse(argc, argv, &usage);

    struct keeper keeper = {.index = KERNEL_NBD_ANY,
                            .patience_seconds = min_u64(div_round_up(patience, SECOND), INT32_MAX / 1000)};
    if (operands == 2 && !parse_device(argv[2], &keeper.index))
        return cli_usage_error(argv[0], "\"%s\" is not a device such as " DEVICE_PREFIX "0", argv[2]);

    signal(SIGPIPE, SIG_IGN);
    const int parent = foreground ? -1 : fork_keeper();
    int status = EXIT_SUCCESS;
    if (client_open(&keeper.client, argv[1]) && attach(&keeper) == 0) {
        announce(&keeper, json);
        if (parent >= 0)
            leave_terminal(parent);
        keep(&keeper);
    } else {
        status = client_failure(&keeper.client);
    }
    client_close(&keeper.client);
    return status;
}

/* Returns a descriptor that keeps others from mounting the device, once all its writes are durable. */
static int quiesce(int index, struct error *error)
{
    SCOPED char *path = xasprintf(DEVICE_PREFIX "%d", index);
    const int device = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);
    if (device < 0 && errno == EBUSY)
        return fail(error, EBUSY, "unmount it first; --force cuts it off, and loses what is not yet written",
                    "%s is in use", path);
    if (device < 0)
        return fail(error, errno, "run this as root", "cannot open %s: %s", path, strerror(errno));
    if (fsync(device) == 0)
        return device;
    const int errnum = errno;
    close(device);
    return fail(error, errnum, "bring the daemon back; --force detaches anyway", "cannot flush %s: %s", path,
                strerror(errnum));
}

/* The keeper goes first, or it would connect the device again. */
static void dismiss_keeper(int record)
{
    struct flock holder = {.l_type = F_WRLCK};
    if (fcntl(record, F_GETLK, &holder) == 0 && holder.l_type != F_UNLCK && holder.l_pid > 0 &&
        kill(holder.l_pid, SIGTERM) == 0)
        fcntl(record, F_SETLKW, &(struct flock){.l_type = F_WRLCK});
}

static int disconnect(int index, int record, bool force, struct error *error)
{
    const int device = force ? -1 : quiesce(index, error);
    if (!force && device < 0)
        return device;
    dismiss_keeper(record);
    const int result = kernel_nbd_disconnect(index, error);
    if (device >= 0)
        close(device);
    return result;
}

static int detach(const struct config *config, bool force, struct error *error)
{
    struct attachment attachment;
    int result = attachment_find(config, &attachment, error);
    if (result < 0)
        return result;
    if (attachment.index >= 0)
        result = disconnect(attachment.index, attachment.record, force, error);
    else
        cli_print("%s is not attached", config->name);
    if (attachment.record >= 0)
        close(attachment.record);
    return result;
}

int command_detach(int argc, char **argv)
{
    bool force = false;
    const struct cli_option options[] = {
        {"force", NULL, "even if the device is in use or cannot be flushed", .flag = &force}, {0}};
    const struct cli_usage usage = {"CONFIG", "Flushes and disconnects the block device that attach made.", 1,
                                    1, options};
    cli_parse(argc, argv, &usage);

    SCOPED_CLIENT struct client client = {0};
    if (!client_open(&client, argv[1]) || detach(client.config, force, &client.error) < 0)
        return client_failure(&client);
    return EXIT_SUCCESS;
}
