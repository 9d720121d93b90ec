/* The server's TLS keys, and sessions that use them. */
#pragma once

#include "daemon/nbd/server.h"

#include <gnutls/gnutls.h>

struct tls_keys {
    gnutls_certificate_credentials_t certificates; /* or NULL */
    gnutls_psk_server_credentials_t shared;        /* or NULL */
    bool verify_peer;
};

/* Whatever the outcome, end with tls_keys_free. */
int tls_keys_load(struct tls_keys *keys, const struct nbd_tls_options *options, struct error *error);
void tls_keys_free(struct tls_keys *keys);

/* Returns 0 or a GnuTLS error. A session that is not NULL must be freed, even on error. */
int tls_session_new(const struct tls_keys *keys, gnutls_session_t *session);
