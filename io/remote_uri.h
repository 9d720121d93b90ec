/* The parts of an NBD URI. Every result is allocated. */
#pragma once

/* Decoded; or NULL if the query has no such parameter. */
char *remote_uri_parameter(const char *uri, const char *name);

/* HOST:PORT, or a socket's path. */
char *remote_uri_server(const char *uri);

/* The same for the usual spellings of one export. */
char *remote_canonical_name(const char *uri);
