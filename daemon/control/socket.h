/* The control socket's file. Its folder's path may be of any length. */
#pragma once

#include "common/error.h"

/* Returns a non-blocking listener with mode 0600, or a negative errno. A socket left by a dead daemon is
 * replaced; one that a daemon holds is EADDRINUSE. Changes the umask briefly, so call it before threads. */
int control_listen(const char *path, struct error *error);

/* Returns a non-blocking connection, or a negative errno. */
int control_connect(const char *path);
