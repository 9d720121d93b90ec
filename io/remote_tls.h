/* TLS to a member verifies the server, or says that it does not. */
#pragma once

#include "common/error.h"

struct nbd_handle;

/* Call before connecting. Fails if the URI asks for a verification that cannot be made, and otherwise does
 * what remote_tls_warn does. It reads files, so it may block. */
int remote_tls_prepare(struct nbd_handle *handle, const char *uri, struct error *error);

/* Logs a warning, once for each server, if the URI looks secure and its server would not be verified. */
void remote_tls_warn(const char *uri);

/* What to check when connecting fails; NULL without TLS. */
const char *remote_tls_remedy(const char *uri);
