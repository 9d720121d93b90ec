#include "daemon/nbd/address.h"

#include <arpa/inet.h>
#include <errno.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MAPPED_PREFIX_BITS = 96 };

static const char listen_forms[] = "write unix:PATH, HOST:PORT or [IPV6]:PORT, such as 127.0.0.1:10809";

static bool parse_number(const char *text, unsigned most, unsigned *number)
{
    const size_t digits = strspn(text, "0123456789");
    if (digits == 0 || digits > 5 || text[digits] != '\0')
        return false;
    *number = (unsigned)strtoul(text, NULL, 10);
    return *number <= most;
}

static int resolve_unix(const char *path, struct address *address, struct error *error)
{
    *address = (struct address){.local.sun_family = AF_UNIX};
    const size_t length = strlen(path);
    if (length == 0)
        return fail(error, EINVAL, listen_forms, "\"unix:\" names no socket");
    if (length >= sizeof address->local.sun_path)
        return fail(error, ENAMETOOLONG, "choose a shorter path",
                    "the socket path %s is %zu bytes long, and the kernel allows %zu", path, length,
                    sizeof address->local.sun_path - 1);
    memcpy(address->local.sun_path, path, length);
    address->length = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + length + 1);
    return 1;
}

static int resolve_host(const char *host, const char *port, struct address *found, struct error *error)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *results = NULL;
    const int status = getaddrinfo(host, port, &hints, &results);
    if (status != 0)
        return fail(error, EINVAL, "give an address of this host", "cannot look up %s: %s", host,
                    gai_strerror(status));
    int count = 0;
    for (const struct addrinfo *at = results; at && count < ADDRESS_MAX_RESOLVED; at = at->ai_next) {
        found[count] = (struct address){.length = at->ai_addrlen};
        memcpy(&found[count++].storage, at->ai_addr, at->ai_addrlen);
    }
    freeaddrinfo(results);
    return count;
}

int address_resolve(const char *text, struct address found[ADDRESS_MAX_RESOLVED], struct error *error)
{
    if (strncasecmp(text, "unix:", 5) == 0)
        return resolve_unix(text + 5, found, error);

    SCOPED char *copy = xstrdup(text);
    char *colon = strrchr(copy, ':');
    unsigned port = 0;
    if (!colon || !parse_number(colon + 1, UINT16_MAX, &port))
        return fail(error, EINVAL, listen_forms, "cannot listen on \"%s\": it needs a port up to 65535",
                    text);
    *colon = '\0';
    char *host = copy;
    const bool bracketed = host[0] == '[' && colon[-1] == ']';
    if (bracketed) {
        host++;
        colon[-1] = '\0';
    }
    if (host[0] == '\0' || strpbrk(host, bracketed ? "[]/ " : "[]/ :"))
        return fail(error, EINVAL, listen_forms, "cannot listen on \"%s\": the host is missing or malformed",
                    text);
    return resolve_host(host, colon + 1, found, error);
}

bool address_is_tcp(const struct address *address)
{
    return address->any.sa_family == AF_INET || address->any.sa_family == AF_INET6;
}

static struct in6_addr map_v4(struct in_addr v4)
{
    struct in6_addr mapped = {.s6_addr = {[10] = 0xff, [11] = 0xff}};
    memcpy(&mapped.s6_addr[12], &v4, sizeof v4);
    return mapped;
}

static struct in6_addr host_of(const struct address *address)
{
    return address->any.sa_family == AF_INET ? map_v4(address->v4.sin_addr) : address->v6.sin6_addr;
}

bool address_is_local(const struct address *address)
{
    if (!address_is_tcp(address))
        return address->any.sa_family == AF_UNIX;
    const struct in6_addr host = host_of(address);
    return IN6_IS_ADDR_LOOPBACK(&host) || (IN6_IS_ADDR_V4MAPPED(&host) && host.s6_addr[12] == IN_LOOPBACKNET);
}

void address_format(const struct address *address, char text[ADDRESS_TEXT_BYTES])
{
    char host[INET6_ADDRSTRLEN] = "";
    if (address->any.sa_family == AF_INET) {
        inet_ntop(AF_INET, &address->v4.sin_addr, host, sizeof host);
        snprintf(text, ADDRESS_TEXT_BYTES, "%s:%u", host, ntohs(address->v4.sin_port));
    } else if (address->any.sa_family == AF_INET6) {
        inet_ntop(AF_INET6, &address->v6.sin6_addr, host, sizeof host);
        snprintf(text, ADDRESS_TEXT_BYTES, "[%s]:%u", host, ntohs(address->v6.sin6_port));
    } else {
        snprintf(text, ADDRESS_TEXT_BYTES, "unix:%.108s", address->local.sun_path);
    }
}

int address_range_parse(const char *text, struct address_range *range, struct error *error)
{
    static const char forms[] =
        "write an address or a range, such as 192.0.2.7, 192.0.2.0/24 or 2001:db8::/32";
    SCOPED char *host = xstrdup(text);
    char *slash = strchr(host, '/');
    if (slash)
        *slash = '\0';

    struct in_addr v4;
    unsigned implied_bits = 0;
    if (inet_pton(AF_INET, host, &v4) == 1) {
        range->base = map_v4(v4);
        implied_bits = MAPPED_PREFIX_BITS;
    } else if (inet_pton(AF_INET6, host, &range->base) != 1) {
        return fail(error, EINVAL, forms, "cannot allow \"%s\": it is not an IP address", text);
    }

    const unsigned most = 128 - implied_bits;
    unsigned bits = most;
    if (slash && !parse_number(slash + 1, most, &bits))
        return fail(error, EINVAL, forms, "cannot allow \"%s\": the prefix length must be 0 to %u", text,
                    most);
    range->prefix_bits = implied_bits + bits;
    return 0;
}

bool address_range_holds(const struct address_range *range, const struct address *address)
{
    const struct in6_addr host = host_of(address);
    if (IN6_IS_ADDR_V4MAPPED(&host) && range->prefix_bits < MAPPED_PREFIX_BITS)
        return false; /* ::/0 means all of IPv6, and none of IPv4 */
    const unsigned bytes = range->prefix_bits / 8;
    const unsigned bits = range->prefix_bits % 8;
    return memcmp(&host, &range->base, bytes) == 0 &&
           (bits == 0 || (host.s6_addr[bytes] ^ range->base.s6_addr[bytes]) >> (8 - bits) == 0);
}
