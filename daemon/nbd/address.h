/* Socket addresses and ranges of them, as people write them. */
#pragma once

#include "common/error.h"

#include <netinet/in.h>
#include <sys/socket.h>
#include <sys/un.h>

enum { ADDRESS_TEXT_BYTES = 128, ADDRESS_MAX_RESOLVED = 8 };

struct address {
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
        struct sockaddr_un local;
        struct sockaddr_storage storage; /* longer than `local`, so a path is always terminated */
    };
    socklen_t length;
};

/* IPv4 ranges are held as IPv4-mapped IPv6. */
struct address_range {
    struct in6_addr base;
    unsigned prefix_bits;
};

/* Takes "unix:PATH", "HOST:PORT" or "[V6]:PORT". Returns how many addresses it gave, or a negative errno. */
int address_resolve(const char *text, struct address found[ADDRESS_MAX_RESOLVED], struct error *error);

bool address_is_tcp(const struct address *address);
bool address_is_local(const struct address *address); /* only this host can reach it */
void address_format(const struct address *address, char text[ADDRESS_TEXT_BYTES]);

int address_range_parse(const char *text, struct address_range *range, struct error *error);
bool address_range_holds(const struct address_range *range, const struct address *address);
