/* The NBD server: one export, on any number of listening sockets. */
#pragma once

#include "daemon/array/array.h"

struct loop;
struct nbd_server;

struct nbd_tls_options {
    const char *certificates; /* a folder with ca-cert.pem, server-cert.pem and server-key.pem; or NULL */
    const char *psk_file;     /* or NULL */
    bool verify_peer;
    bool required; /* on TCP; Unix sockets are guarded by their mode */
};

/* Strings must outlive the server. */
struct nbd_options {
    const char *name;
    bool read_only;
    const char *const *listen; /* "unix:PATH", "HOST:PORT" or "[V6]:PORT" */
    size_t listen_count;
    const int *inherited; /* sockets that are listening already */
    size_t inherited_count;
    const char *const *allow; /* addresses or CIDR ranges; none allows all */
    size_t allow_count;
    bool allow_insecure; /* permits a listener beyond loopback that does not require TLS */
    struct nbd_tls_options tls;
    uint32_t max_connections;   /* 0 for the default */
    uint64_t handshake_timeout; /* 0 for the default */
};

struct nbd_counters {
    uint64_t connections, accepted, refused, protocol_errors;
};

/* Checks the options and loads the keys, binding nothing. */
int nbd_options_check(const struct nbd_options *options, struct error *error);

struct nbd_server *nbd_server_start(struct loop *loop, struct array *array, const struct nbd_options *options,
                                    struct error *error);

/* Finishes the requests in flight, closes every socket and frees the server. A stop makes no request fail:
 * new ones get no answer, so that a client sends them again to the next daemon. A client that does not read
 * cannot hold it up for more than a few seconds. */
void nbd_server_stop(struct nbd_server *server, void (*stopped)(void *context), void *context);

const char *nbd_server_uri(const struct nbd_server *server); /* of the first listener */
struct nbd_counters nbd_server_counters(const struct nbd_server *server);
