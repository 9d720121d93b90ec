/* A device gets one connection and no request timeout. The kernel then resends a request only once its
 * socket is dead, so a first copy can never land on top of a newer write. */
#include "daemon/host/kernel_nbd.h"

#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <glob.h>
#include <libnbd.h>
#include <linux/nbd-netlink.h>
#include <linux/nbd.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define DEVICE_FOLDER "/sys/block/nbd"

/* What other clients assume, so that a partition table means the same to all of them. */
enum { SECTOR_BYTES = 512 };

/* Linux acts on this flag from 6.12 on. Older kernels ignore it, and their headers lack it. */
enum { FLAG_SEND_WRITE_ZEROES = 1 << 6 };

static uint16_t transmission_flags(struct nbd_handle *handle)
{
    return NBD_FLAG_HAS_FLAGS | (nbd_is_read_only(handle) == 1 ? NBD_FLAG_READ_ONLY : 0) |
           (nbd_can_flush(handle) == 1 ? NBD_FLAG_SEND_FLUSH : 0) |
           (nbd_can_fua(handle) == 1 ? NBD_FLAG_SEND_FUA : 0) |
           (nbd_can_trim(handle) == 1 ? NBD_FLAG_SEND_TRIM : 0) |
           (nbd_can_zero(handle) == 1 ? FLAG_SEND_WRITE_ZEROES : 0);
}

static int negotiate(struct nbd_handle *handle, const char *socket_path, struct kernel_link *link,
                     struct error *error)
{
    if (!handle || nbd_set_request_structured_replies(handle, false) < 0 ||
        nbd_connect_unix(handle, socket_path) < 0)
        return fail(error, ENOTCONN, "see the daemon's log", "cannot connect to %s: %s", socket_path,
                    nbd_get_error());
    *link = (struct kernel_link){.socket = fcntl(nbd_aio_get_fd(handle), F_DUPFD_CLOEXEC, STDERR_FILENO + 1),
                                 .size = (uint64_t)nbd_get_size(handle),
                                 .flags = transmission_flags(handle)};
    if (link->socket < 0)
        return fail(error, errno, "raise the limit on open files", "cannot keep the connection: %s",
                    strerror(errno));
    return 0;
}

int kernel_link_open(const char *socket_path, struct kernel_link *link, struct error *error)
{
    struct nbd_handle *const handle = nbd_create();
    const int result = negotiate(handle, socket_path, link, error);
    nbd_close(handle); /* says nothing to the server */
    return result;
}

static bool driver_loaded(void)
{
    return access("/sys/module/nbd", F_OK) == 0;
}

int kernel_nbd_require(struct error *error)
{
    char *const arguments[] = {(char[]){"modprobe"}, (char[]){"--quiet"}, (char[]){"nbd"}, NULL};
    pid_t child;
    if (!driver_loaded() && posix_spawn(&child, "/sbin/modprobe", NULL, NULL, arguments, environ) == 0)
        waitpid(child, NULL, 0);
    if (driver_loaded())
        return 0;
    return fail(error, ENODEV, "run `modprobe nbd` as root; on a kernel without that module, use nbdfuse(1)",
                "the kernel's nbd driver is not loaded");
}

static bool file_starts_with(const char *path, const char *prefix)
{
    char text[256] = "";
    const int file = open(path, O_RDONLY | O_CLOEXEC);
    if (file < 0)
        return false;
    const ssize_t length = read(file, text, sizeof text - 1);
    close(file);
    return length > 0 && strncmp(text, prefix, strlen(prefix)) == 0;
}

int kernel_nbd_find(const char *identity_prefix)
{
    glob_t found;
    if (glob(DEVICE_FOLDER "*/backend", 0, NULL, &found) != 0)
        return -1;
    int index = -1;
    for (size_t i = 0; i < found.gl_pathc && index < 0; i++) {
        if (file_starts_with(found.gl_pathv[i], identity_prefix))
            index = (int)strtol(found.gl_pathv[i] + strlen(DEVICE_FOLDER), NULL, 10);
    }
    globfree(&found);
    return index;
}

static void set_attribute(int index, const char *name, const char *value)
{
    SCOPED char *path = xasprintf(DEVICE_FOLDER "%d/%s", index, name);
    const int file = open(path, O_WRONLY | O_CLOEXEC);
    if (file < 0 || write(file, value, strlen(value)) < 0)
        log_warning("cannot write %s: %s", path, strerror(errno));
    if (file >= 0)
        close(file);
}

struct request {
    uint8_t command;
    int index; /* the kernel fills in KERNEL_NBD_ANY */
    const char *identity;
    const struct kernel_link *link; /* or NULL */
    uint64_t patience_seconds;
    uint64_t size; /* 0 leaves it as it is */
    int errnum;
};

static void put_socket(struct nl_msg *message, int socket)
{
    struct nlattr *const list = nla_nest_start(message, NBD_ATTR_SOCKETS);
    struct nlattr *const item = nla_nest_start(message, NBD_SOCK_ITEM);
    REQUIRE(list && item && nla_put_u32(message, NBD_SOCK_FD, (uint32_t)socket) == 0);
    nla_nest_end(message, item);
    nla_nest_end(message, list);
}

/* A message has a page of room, far more than these attributes need. */
static struct nl_msg *compose(int family, const struct request *request)
{
    struct nl_msg *const message = nlmsg_alloc();
    REQUIRE(message);
    genlmsg_put(message, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, request->command, NBD_GENL_VERSION);
    if (request->index != KERNEL_NBD_ANY)
        nla_put_u32(message, NBD_ATTR_INDEX, (uint32_t)request->index);
    if (request->identity)
        nla_put_string(message, NBD_ATTR_BACKEND_IDENTIFIER, request->identity);
    if (request->size) {
        nla_put_u64(message, NBD_ATTR_SIZE_BYTES, request->size);
        nla_put_u64(message, NBD_ATTR_BLOCK_SIZE_BYTES, SECTOR_BYTES);
    }
    if (request->link) {
        nla_put_u64(message, NBD_ATTR_SERVER_FLAGS, request->link->flags);
        nla_put_u64(message, NBD_ATTR_DEAD_CONN_TIMEOUT, request->patience_seconds);
        put_socket(message, request->link->socket);
    }
    return message;
}

static int on_reply(struct nl_msg *message, void *context)
{
    struct request *const request = context;
    const struct nlattr *const index = nlmsg_find_attr(nlmsg_hdr(message), GENL_HDRLEN, NBD_ATTR_INDEX);
    if (index)
        request->index = (int)nla_get_u32(index);
    return NL_OK;
}

static int on_refusal(struct sockaddr_nl *sender, struct nlmsgerr *refusal, void *context)
{
    (void)sender;
    struct request *const request = context;
    request->errnum = -refusal->error;
    return NL_STOP;
}

/* Returns one of libnl's error numbers, negated. */
static int exchange(struct nl_sock *netlink, struct request *request)
{
    const int connected = genl_connect(netlink);
    if (connected < 0)
        return connected;
    const int family = genl_ctrl_resolve(netlink, NBD_GENL_FAMILY_NAME);
    if (family < 0)
        return family;
    nl_socket_modify_cb(netlink, NL_CB_VALID, NL_CB_CUSTOM, on_reply, request);
    nl_socket_modify_err_cb(netlink, NL_CB_CUSTOM, on_refusal, request);
    return nl_send_sync(netlink, compose(family, request));
}

static int ask_kernel(struct request *request, const char *verb, struct error *error)
{
    struct nl_sock *const netlink = nl_socket_alloc();
    REQUIRE(netlink);
    const int result = exchange(netlink, request);
    nl_socket_free(netlink);
    if (result >= 0)
        return 0;
    if (request->errnum == EBUSY)
        return fail(error, EBUSY, "name another device, or none to take a free one", "/dev/nbd%d is in use",
                    request->index);
    return fail(error, request->errnum ? request->errnum : EIO,
                request->errnum == EPERM ? "run this as root" : "see the kernel's log",
                "the kernel would not %s the device: %s", verb,
                request->errnum ? strerror(request->errnum) : nl_geterror(result));
}

int kernel_nbd_connect(int index, const char *identity, const struct kernel_link *link,
                       uint64_t patience_seconds, struct error *error)
{
    struct request request = {NBD_CMD_CONNECT, index, identity, link, patience_seconds, link->size, 0};
    const int result = ask_kernel(&request, "connect", error);
    if (result < 0)
        return result;
    /* In milliseconds: how often the kernel looks for requests that went down with an old socket. */
    set_attribute(request.index, "queue/io_timeout", "5000");
    /* The kernel announces the device before it shows the identity, which udev needs. */
    set_attribute(request.index, "uevent", "change");
    return request.index;
}

int kernel_nbd_reconnect(int index, const char *identity, const struct kernel_link *link,
                         uint64_t patience_seconds, struct error *error)
{
    struct request request = {NBD_CMD_RECONFIGURE, index, identity, link, patience_seconds, 0, 0};
    return ask_kernel(&request, "reconnect", error);
}

int kernel_nbd_resize(int index, const char *identity, uint64_t size, struct error *error)
{
    struct request request = {
        .command = NBD_CMD_RECONFIGURE, .index = index, .identity = identity, .size = size};
    return ask_kernel(&request, "resize", error);
}

int kernel_nbd_disconnect(int index, struct error *error)
{
    struct request request = {.command = NBD_CMD_DISCONNECT, .index = index};
    return ask_kernel(&request, "disconnect", error);
}
