/* Pairs of Unix stream sockets, in memory. The linker's --wrap makes close, shutdown, recv, send and
 * ioctl(FIONREAD) work on them, so no test of the server enters the kernel. They never block. */
#pragma once

#include <sys/types.h>
#include <sys/uio.h>

void mock_socket_pair(int ends[2]);

/* These return bytes, or a negative errno. */
ssize_t mock_socket_send(int fd, const struct iovec *segments, size_t count);
ssize_t mock_socket_receive(int fd, const struct iovec *segments, size_t count);

/* POLLRDHUP and POLLHUP, as far as they hold. */
short mock_socket_hangups(int fd);
