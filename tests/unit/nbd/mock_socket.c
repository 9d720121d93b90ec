#include "tests/unit/nbd/mock_socket.h"

#include "daemon/nbd/bounds.h"

#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

enum { FIRST_FD = 1 << 24, ENDS = 256, BUFFER_BYTES = (256 << 10) / NBD_SHRINK };

/* An end and its peer differ in the last bit of their index. */
struct end {
    bool open;
    bool input_shut;
    bool reset; /* the peer closed with bytes unread, and nobody has been told */
    size_t start, length;
    uint8_t input[BUFFER_BYTES];
};

static struct end table[ENDS];

static bool is_mock(int fd)
{
    return fd >= FIRST_FD;
}

static struct end *end_of(int fd)
{
    REQUIRE(is_mock(fd) && fd < FIRST_FD + ENDS && table[fd - FIRST_FD].open);
    return &table[fd - FIRST_FD];
}

static struct end *peer_of(int fd)
{
    return &table[(end_of(fd) - table) ^ 1];
}

void mock_socket_pair(int ends[2])
{
    int first = 0;
    while (first < ENDS && (table[first].open || table[first + 1].open))
        first += 2;
    REQUIRE(first < ENDS);
    for (int i = 0; i < 2; i++) {
        memset(&table[first + i], 0, offsetof(struct end, input));
        table[first + i].open = true;
        ends[i] = FIRST_FD + first + i;
    }
}

ssize_t mock_socket_send(int fd, const struct iovec *segments, size_t count)
{
    struct end *peer = peer_of(fd);
    if (peer->input_shut)
        return -EPIPE;
    if (peer->length == BUFFER_BYTES)
        return -EAGAIN;
    memmove(peer->input, peer->input + peer->start, peer->start ? peer->length : 0);
    peer->start = 0;
    const size_t before = peer->length;
    for (size_t i = 0; i < count && peer->length < BUFFER_BYTES; i++) {
        const size_t length = min_u64(segments[i].iov_len, BUFFER_BYTES - peer->length);
        memcpy(peer->input + peer->length, segments[i].iov_base, length);
        peer->length += length;
    }
    return (ssize_t)(peer->length - before);
}

ssize_t mock_socket_receive(int fd, const struct iovec *segments, size_t count)
{
    struct end *end = end_of(fd);
    if (end->length == 0) {
        const bool reset = end->reset;
        end->reset = false;
        return reset ? -ECONNRESET : end->input_shut ? 0 : -EAGAIN;
    }
    const size_t before = end->length;
    for (size_t i = 0; i < count; i++) {
        const size_t length = min_u64(segments[i].iov_len, end->length);
        memcpy(segments[i].iov_base, end->input + end->start, length);
        end->start += length;
        end->length -= length;
    }
    return (ssize_t)(before - end->length);
}

short mock_socket_hangups(int fd)
{
    return (short)(!end_of(fd)->input_shut ? 0 : peer_of(fd)->input_shut ? POLLRDHUP | POLLHUP : POLLRDHUP);
}

static ssize_t as_libc(ssize_t result)
{
    if (result >= 0)
        return result;
    errno = (int)-result;
    return -1;
}

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp): the linker chooses these names */
int __real_close(int fd), __wrap_close(int fd);
int __real_shutdown(int fd, int how), __wrap_shutdown(int fd, int how);
int __real_ioctl(int fd, unsigned long request, ...), __wrap_ioctl(int fd, unsigned long request, ...);
ssize_t __real_recv(int fd, void *bytes, size_t length, int flags);
ssize_t __wrap_recv(int fd, void *bytes, size_t length, int flags);
ssize_t __real_send(int fd, const void *bytes, size_t length, int flags);
ssize_t __wrap_send(int fd, const void *bytes, size_t length, int flags);

int __wrap_shutdown(int fd, int how)
{
    if (!is_mock(fd))
        return __real_shutdown(fd, how);
    end_of(fd)->input_shut |= how != SHUT_WR;
    peer_of(fd)->input_shut |= how != SHUT_RD;
    return 0;
}

int __wrap_close(int fd)
{
    if (!is_mock(fd))
        return __real_close(fd);
    __wrap_shutdown(fd, SHUT_RDWR);
    peer_of(fd)->reset = end_of(fd)->length > 0;
    end_of(fd)->open = false;
    return 0;
}

int __wrap_ioctl(int fd, unsigned long request, ...)
{
    va_list arguments;
    va_start(arguments, request);
    void *argument = va_arg(arguments, void *);
    va_end(arguments);
    if (!is_mock(fd))
        return __real_ioctl(fd, request, argument);
    REQUIRE(request == FIONREAD);
    *(int *)argument = (int)end_of(fd)->length;
    return 0;
}

ssize_t __wrap_recv(int fd, void *bytes, size_t length, int flags)
{
    if (!is_mock(fd))
        return __real_recv(fd, bytes, length, flags);
    const ssize_t got = mock_socket_receive(fd, &(struct iovec){bytes, length}, 1);
    if (got > 0 && (flags & MSG_PEEK)) {
        end_of(fd)->start -= (size_t)got;
        end_of(fd)->length += (size_t)got;
    }
    return as_libc(got);
}

ssize_t __wrap_send(int fd, const void *bytes, size_t length, int flags)
{
    if (!is_mock(fd))
        return __real_send(fd, bytes, length, flags);
    return as_libc(mock_socket_send(fd, &(struct iovec){(void *)bytes, length}, 1));
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
