/* A status, as people read it. */
#pragma once

#include "daemon/cli/base/cli.h"

/* A large array lists only its disks in trouble, unless `all` is set. */
void status_print(const struct json_object *status, bool all);

/* One line: "tank is degraded, and survives any 2 more failures." */
void status_print_brief(const struct json_object *status);
