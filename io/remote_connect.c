#include "io/remote_connect.h"

#include "io/probe.h"
#include "io/remote_tls.h"
#include "io/tcp.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define PROBED_END_BYTES (2 * MIB)
#define PROBE_READ_BYTES (256 * KIB)

struct attempt {
    struct remote_connection *connection;
    struct disk_opening *opening;
    uint64_t deadline;
};

static uint64_t monotonic(void)
{
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return (uint64_t)time.tv_sec * SECOND + (uint64_t)time.tv_nsec;
}

static int library_failed(struct disk_opening *opening)
{
    const char *text = nbd_get_error() ? nbd_get_error() : "the server closed the connection";
    const char *after_function = strncmp(text, "nbd_", 4) == 0 ? strstr(text, ": ") : NULL;
    const int errnum = nbd_get_errno();
    const char *const tls_remedy = remote_tls_remedy(opening->path);
    return fail(&opening->error, errnum ? errnum : EIO,
                tls_remedy ? tls_remedy : "check the URI, and that the server runs and offers that export",
                "cannot use %s: %s", opening->path, after_function ? after_function + 2 : text);
}

static int wait_for_server(const struct attempt *attempt)
{
    const uint64_t time = monotonic();
    if (time >= attempt->deadline)
        return fail(&attempt->opening->error, ETIMEDOUT,
                    "check the server and the network, and that the server accepts another client",
                    "%s does not answer", attempt->opening->path);
    const int milliseconds = (int)min_u64(div_round_up(attempt->deadline - time, MILLISECOND), 60000);
    return nbd_poll(attempt->connection->handle, milliseconds) < 0 ? library_failed(attempt->opening) : 0;
}

static int shake_hands(const struct attempt *attempt)
{
    struct nbd_handle *handle = attempt->connection->handle;
    nbd_set_uri_allow_local_file(handle, true); /* keys and certificates */
    nbd_set_pread_initialize(handle, false);
    int result = nbd_aio_connect_uri(handle, attempt->opening->path) ? library_failed(attempt->opening) : 0;
    while (result == 0 && nbd_aio_is_connecting(handle))
        result = wait_for_server(attempt);
    return result == 0 && !nbd_aio_is_ready(handle) ? library_failed(attempt->opening) : result;
}

static int check_export(struct remote_connection *connection, struct disk_opening *opening)
{
    struct nbd_handle *handle = connection->handle;
    const int64_t size = nbd_get_size(handle);
    if (size < 0)
        return library_failed(opening);
    const int64_t least = nbd_get_block_size(handle, LIBNBD_SIZE_MINIMUM);
    const int64_t most = nbd_get_block_size(handle, LIBNBD_SIZE_MAXIMUM);
    connection->size_bytes = (uint64_t)size / DISK_ALIGNMENT * DISK_ALIGNMENT;
    connection->most_bytes = most > 0 ? min_u64((uint64_t)most, DISK_MAX_TRANSFER) : DISK_MAX_TRANSFER;
    connection->can_flush = nbd_can_flush(handle) > 0;
    connection->can_fua = nbd_can_fua(handle) > 0;
    connection->can_trim = nbd_can_trim(handle) > 0;
    connection->rotational = nbd_is_rotational(handle) > 0;

    if (least > DISK_ALIGNMENT)
        return fail(&opening->error, EINVAL, "export it with a minimum block size of 4096 or less",
                    "%s takes nothing smaller than %lld bytes", opening->path, (long long)least);
    if (opening->access != DISK_READ_WRITE)
        return 0;
    if (nbd_is_read_only(handle) > 0)
        return fail(&opening->error, EROFS, "export it writable, or serve with --read-only",
                    "%s is read-only", opening->path);
    if (!connection->can_flush)
        return fail(&opening->error, ENOTSUP, "use a server that supports FLUSH",
                    "%s cannot flush, so no write to it is known to be durable", opening->path);
    return 0;
}

static int read_range(const struct attempt *attempt, uint8_t *buffer, uint64_t offset, uint64_t length)
{
    struct nbd_handle *handle = attempt->connection->handle;
    const int64_t cookie = nbd_aio_pread(handle, buffer, length, offset, NBD_NULL_COMPLETION, 0);
    int completed = cookie < 0 ? -1 : 0;
    while (completed == 0 && (completed = nbd_aio_command_completed(handle, (uint64_t)cookie)) == 0)
        if (wait_for_server(attempt) < 0)
            return -attempt->opening->error.errnum;
    return completed < 0 ? library_failed(attempt->opening) : 0;
}

static int no_room_to_probe(struct disk_opening *opening)
{
    return fail(&opening->error, errno, "free some memory, or raise the limit on open files",
                "cannot tell what %s holds: %s", opening->path, strerror(errno));
}

/* Leaves zeroes as holes, so that probing many empty disks takes no memory. */
static int copy_range(const struct attempt *attempt, int copy, uint64_t offset, uint64_t end)
{
    const uint64_t step = min_u64(PROBE_READ_BYTES, attempt->connection->most_bytes);
    SCOPED uint8_t *buffer = xcalloc(1, step);
    for (; offset < end; offset += step) {
        const uint64_t length = min_u64(step, end - offset);
        if (read_range(attempt, buffer, offset, length) < 0)
            return -attempt->opening->error.errnum;
        const bool zero = buffer[0] == 0 && memcmp(buffer, buffer + 1, length - 1) == 0;
        if (!zero && pwrite(copy, buffer, length, (off_t)offset) != (ssize_t)length)
            return no_room_to_probe(attempt->opening);
    }
    return 0;
}

/* libblkid wants a descriptor, and signatures lie at the two ends. */
static int probe_ends(const struct attempt *attempt)
{
    const uint64_t size = (uint64_t)nbd_get_size(attempt->connection->handle);
    const uint64_t head = min_u64(size, PROBED_END_BYTES);
    const uint64_t tail = max_u64(head, (size - head) / DISK_ALIGNMENT * DISK_ALIGNMENT);
    const int copy = memfd_create("kirkman-probe", MFD_CLOEXEC);
    if (copy < 0)
        return no_room_to_probe(attempt->opening);
    int result = ftruncate(copy, (off_t)size) ? no_room_to_probe(attempt->opening) : 0;
    if (result == 0)
        result = copy_range(attempt, copy, 0, head);
    if (result == 0)
        result = copy_range(attempt, copy, tail, size);
    if (result == 0)
        result = probe_contents(copy, attempt->opening);
    close(copy);
    return result;
}

int remote_connect(struct remote_connection *connection, struct disk_opening *opening)
{
    *connection = (struct remote_connection){.handle = nbd_create()};
    if (!connection->handle)
        return library_failed(opening);
    const struct attempt attempt = {connection, opening, monotonic() + opening->timeout};
    int result = remote_tls_prepare(connection->handle, opening->path, &opening->error);
    if (result == 0)
        result = shake_hands(&attempt);
    if (result == 0)
        result = check_export(connection, opening);
    if (result == 0 && opening->probe && connection->size_bytes)
        result = probe_ends(&attempt);
    if (result == 0)
        tcp_limit_silence(nbd_aio_get_fd(connection->handle), max_u64(TCP_PATIENCE, 2 * opening->timeout));
    else
        nbd_close(connection->handle);
    return result;
}
