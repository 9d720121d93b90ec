/* What other commands use of those that change the disks. */
#pragma once

#include "daemon/cli/base/client.h"

/* `disk` is an index or a path, as it was typed. Returns the exit status. */
int cancel_replacement(struct client *client, const char *disk, bool yes, bool json);
