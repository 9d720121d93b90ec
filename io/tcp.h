/* What every TCP connection needs, to a client or to a member. */
#pragma once

#include "common/util.h"

#include <limits.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <sys/socket.h>

#define TCP_PATIENCE (120 * SECOND)

/* Ends the connection once the peer's host has been silent, or has accepted nothing, for `patience`.
 * Keepalive covers an idle connection alone: it does not run while data is unacknowledged. */
static inline void tcp_limit_silence(int fd, uint64_t patience)
{
    enum { IDLE_SECONDS = 30, INTERVAL_SECONDS = 10 };
    const int milliseconds = (int)min_u64(patience / MILLISECOND, INT_MAX);
    (void)setsockopt(fd, SOL_SOCKET, SO_KEEPALIVE, &(int){1}, sizeof(int));
    (void)setsockopt(fd, IPPROTO_TCP, TCP_KEEPIDLE, &(int){IDLE_SECONDS}, sizeof(int));
    (void)setsockopt(fd, IPPROTO_TCP, TCP_KEEPINTVL, &(int){INTERVAL_SECONDS}, sizeof(int));
    (void)setsockopt(fd, IPPROTO_TCP, TCP_USER_TIMEOUT, &milliseconds, sizeof milliseconds);
}
