/* The record of an attachment: a file in the runtime folder that names the device's identity,
 * kirkman/NAME/UUID. The device's keeper holds a lock on it, and it outlives the keeper. */
#pragma once

#include "daemon/config/config.h"

#define DEVICE_PREFIX "/dev/nbd"

enum { IDENTITY_BYTES = 128 };

struct attachment {
    int record; /* open, for the caller to close; or -1 */
    int index;  /* of the device; or -1 if there is none */
    char identity[IDENTITY_BYTES + 1];
};

char *attachment_path(const struct config *config); /* allocated */

int attachment_find(const struct config *config, struct attachment *attachment, struct error *error);

/* For a command that has changed the export's size. The keeper passes that on too, but perhaps only after the
 * next command of a script has looked at the device. */
void attachment_resize(const struct config *config, uint64_t size);
