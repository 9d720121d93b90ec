/* Keeps each member's model and serial in $STATE_DIRECTORY, for a start at which its disk is dead and its old
 * name leads to another. It is only an aid, so failures are silent. Both calls can block. */
#pragma once

#include "daemon/array/admin.h"
#include "daemon/host/device.h"

void serials_keep(const uint8_t uuid[UUID_BYTES], const struct device_facts *facts);

/* Has at most a model and a serial. */
struct device_facts serials_recall(const uint8_t uuid[UUID_BYTES]);
