#pragma once

#include "daemon/cli/base/client.h"

/* For `grow`: adds the disks by a reshape, and follows that to its end. Returns the status, or NULL. */
struct json_object *grow_by_reshaping(struct client *client, const struct path_list *added, bool force);
