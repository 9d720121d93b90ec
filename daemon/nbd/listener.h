/* The server's listening sockets. */
#pragma once

#include "daemon/nbd/server.h"

/* Resolves and vets every address, binding nothing. */
int listeners_plan(struct nbd_server *server, struct error *error);
int listeners_start(struct nbd_server *server, struct error *error);
char *listeners_uri(const struct nbd_server *server); /* allocated */

void listeners_stop(struct nbd_server *server);
bool listeners_idle(const struct nbd_server *server);
void listeners_free(struct nbd_server *server); /* idle, or never started */
